"""Estimate many logs in one call."""
