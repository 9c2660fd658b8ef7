"""A log's time: its source, its order and its gaps."""
