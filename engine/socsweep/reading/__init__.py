"""Files in, logs and curves out."""
