"""The search for an estimator's settings."""
