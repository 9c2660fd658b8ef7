"""Packs: an estimate for each cell of a series string, and what they mean for the whole."""
