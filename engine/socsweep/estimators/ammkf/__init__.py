"""The paper's AMMKF. intervals.py has the estimator, and filter_bank.py one interval's filters."""

from socsweep.estimators.ammkf.intervals import ESTIMATOR

__all__ = ["ESTIMATOR"]
