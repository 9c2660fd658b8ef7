"""Run one estimator on one log, under many conditions or one."""
