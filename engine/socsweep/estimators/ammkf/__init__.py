"""The paper's AMMKF. intervals.py has the estimator, and filter_bank.py the filters' competition."""

from socsweep.estimators.ammkf.intervals import ESTIMATOR

__all__ = ["ESTIMATOR"]
