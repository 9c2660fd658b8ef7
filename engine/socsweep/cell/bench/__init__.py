"""Run simulated cells under a load: the tables that their kernel reads, and its launch."""
