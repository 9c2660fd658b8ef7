"""The estimators, by name. Each has a module here, and its settings in conf/."""

import importlib
from typing import TYPE_CHECKING

if TYPE_CHECKING:  # the names are needed without Numba
    from socsweep.estimators.spec import Estimator

NAMES = ("coulomb", "ekf", "ukf", "bias_ekf", "ammkf", "socbank")


def estimator_named(name: str) -> "Estimator":
    if name not in NAMES:
        raise KeyError(name)
    estimator: Estimator = importlib.import_module(f"socsweep.estimators.{name}").ESTIMATOR
    return estimator
