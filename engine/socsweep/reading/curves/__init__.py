"""OCV-SOC curves, from a table or from slow tests."""
