"""An estimator that is fed live, and its file."""
