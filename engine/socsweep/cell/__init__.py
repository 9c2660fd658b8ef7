"""Simulated cells: their curves, equations, files and loads."""
