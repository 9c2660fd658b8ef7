"""The compiled loop: sensors, an estimator's step, and its score."""
