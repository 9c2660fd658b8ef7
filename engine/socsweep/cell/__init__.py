"""Curves, simulated cells and their loads."""
