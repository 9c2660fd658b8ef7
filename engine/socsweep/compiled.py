"""Write an estimator that is compiled, and runs on many runs at once. See docs/extending.md."""

import dataclasses
import math
import typing
from typing import Any, TypeVar

from socsweep.errors import SocsweepError
from socsweep.estimators.curve import look_up
from socsweep.estimators.inputs import Cell
from socsweep.lanes import maths, vector
from socsweep.lanes.jit import inlined as function
from socsweep.lanes.maths import clip
from socsweep.lanes.vector import Lanes
from socsweep.runs.plugins.definition import COMPILED_MARK

__all__ = ["clip", "estimator", "exp", "full", "function", "log", "ocv_and_slope", "where"]

Class = TypeVar("Class", bound=type)


def _either(in_python: Any, in_kernels: Any) -> Any:
    """Return a function that also takes plain numbers from Python, as in a test of a helper."""
    part: Any = function(in_kernels)
    part.in_python = in_python
    return part


exp = _either(math.exp, lambda value: maths.exp(value))
log = _either(math.log, lambda value: maths.log(value))
full = _either(lambda _like, value: float(value), lambda like, value: vector.full(like, value))
where = _either(
    lambda mask, chosen, otherwise: chosen if mask else otherwise,
    lambda mask, chosen, otherwise: vector.where(mask, chosen, otherwise),
)


def estimator(cls: Class) -> Class:
    """Mark a class with `start(self, cell, soc0)` and `step(self, cell, state, reading)`.

    Its annotated attributes are its settings, as in a dataclass. Each is a float, int or bool.
    """
    for name, kind in typing.get_type_hints(cls).items():
        if kind not in (float, int, bool):
            raise SocsweepError(f"the setting {cls.__name__}.{name} must be a float, int or bool.")
    setattr(cls, COMPILED_MARK, True)
    marked: Any = dataclasses.dataclass(frozen=True, kw_only=True)(cls)
    return marked


@function
def ocv_and_slope(cell: Cell, soc: Lanes) -> tuple[Lanes, Lanes]:
    """Return the curve's voltage, and its slope in volts per unit of SOC."""
    return look_up(cell.curve, soc)
