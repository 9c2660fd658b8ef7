"""From a batch's runs to the kernel's inputs, and from its outputs back to each run."""
