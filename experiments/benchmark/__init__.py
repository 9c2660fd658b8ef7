"""The engine's speed, beside its peers."""
