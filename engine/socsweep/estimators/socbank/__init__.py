"""`socbank`. bank.py has the estimator, and the other files its parts."""

from socsweep.estimators.socbank.bank import ESTIMATOR

__all__ = ["ESTIMATOR"]
