"""Fitted cells: the one that is shipped, and how well fits carry over to other loads."""
