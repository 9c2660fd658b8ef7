"""The compiled part of a simulated cell."""
