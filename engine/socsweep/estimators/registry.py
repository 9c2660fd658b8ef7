"""The built-in estimators, as users meet them. This imports none of them, and so not Numba.

Each has its maths in the module of its name, and its defaults in conf/settings/NAME.yaml.
"""

import importlib
from collections.abc import Iterable
from typing import Any, NamedTuple


class BuiltIn(NamedTuple):
    description: str  # it follows the name, to make a sentence
    colour: str  # from the palette of Okabe and Ito
    dashes: Any  # a line style of Matplotlib's, which tells the lines apart in grey too


BUILT_IN = {
    "coulomb": BuiltIn("counts charge", "#777777", ":"),
    "ekf": BuiltIn("is an extended Kalman filter", "#E69F00", "--"),
    "ukf": BuiltIn("is an unscented Kalman filter", "#56B4E9", "-."),
    "bias_ekf": BuiltIn(
        "is an extended Kalman filter that also estimates the curve's offset",
        "#CC79A7",
        (0, (5, 1, 1, 1, 1, 1)),
    ),
    "ammkf": BuiltIn(
        "is the adaptive multi-model Kalman filter, in which n filters compete over intervals of "
        "L samples",
        "#D55E00",
        (0, (6, 1)),
    ),
    "socbank": BuiltIn("is a bank of hypotheses over the SOC", "#0072B2", "-"),
}
NAMES = tuple(BUILT_IN)

_USERS = "is a user's class"


def estimator_named(name: str) -> Any:
    """Return the `Estimator`."""
    if name not in NAMES:
        raise KeyError(name)
    return importlib.import_module(f"socsweep.estimators.{name}").ESTIMATOR


def glossary(names: Iterable[str]) -> str:
    """Say what each estimator is."""
    return " ".join(
        f"{name} {BUILT_IN[name].description if name in BUILT_IN else _USERS}." for name in names
    )
