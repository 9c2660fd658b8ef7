"""Each file answers one of the report's questions."""
