"""Experiments that give way to a user's own of the same name."""
