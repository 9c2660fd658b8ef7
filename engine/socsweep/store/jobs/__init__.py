"""The jobs of a multirun: which there are, which are current, and their results as one."""
