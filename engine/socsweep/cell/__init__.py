"""Logs, curves, the simulated cell and its loads."""
