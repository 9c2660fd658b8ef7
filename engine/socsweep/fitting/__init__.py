"""Fit a cell to logs."""
