"""The compiled part of a run.

The loop takes an estimator through its samples. It gets them from the harness, which reads a source
through the run's sensors, and scores the estimates. The two are compiled apart.
"""
