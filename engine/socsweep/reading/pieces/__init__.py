"""A folder whose files are the pieces of one battery's log."""
