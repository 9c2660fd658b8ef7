"""The estimators, by name. Each has a kernel file here and a file in conf/settings/."""

import importlib

from socsweep.kernels.spec import Estimator

NAMES = ("coulomb", "ekf", "ukf", "bias_ekf", "ammkf", "socbank")


def estimator_named(name: str) -> Estimator:
    estimator: Estimator = importlib.import_module(f"socsweep.kernels.{name}").ESTIMATOR
    return estimator
