"""Measure how far the intervals and verdicts can be trusted."""
