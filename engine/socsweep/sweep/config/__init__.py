"""Composing and checking a sweep's config."""
