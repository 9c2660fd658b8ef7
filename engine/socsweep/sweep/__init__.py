"""From a config to its computed chunks."""
