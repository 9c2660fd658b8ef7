"""Fit a cell to a physics-based model, in place of measured logs."""
