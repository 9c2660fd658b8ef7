"""Coulomb counting (eq. 7). It never corrects, and it is not held within [0, 1]."""

from dataclasses import dataclass
from typing import Any, NamedTuple

from socsweep.estimators.inputs import (
    HOURS_PER_SECOND,
    LOST_VARIANCE,
    Cell,
    Reading,
    first_variance,
)
from socsweep.estimators.spec import Estimator
from socsweep.lanes.hints import rarely
from socsweep.lanes.jit import inlined
from socsweep.lanes.vector import Lanes, any_lane, full, where
from socsweep.quantities import Fraction, NonNegative, Positive


@dataclass(frozen=True)
class CoulombSettings:
    q_soc: NonNegative
    p0_soc: Positive
    soc0_std: Fraction | None = None


class Count(NamedTuple):
    soc: Lanes
    variance: Lanes
    c_rate: Lanes  # the last one read, which holds until the next reading


@inlined
def start(settings: Any, _cell: Cell, soc0: Lanes) -> Count:
    return Count(soc0, first_variance(settings, settings.p0_soc), full(soc0, 0))


@inlined
def step(settings: Any, _cell: Cell, count: Count, reading: Reading) -> tuple[Count, Lanes, Lanes]:
    soc = count.soc - count.c_rate * (reading.step_s * HOURS_PER_SECOND)
    variance = count.variance + settings.q_soc * reading.step_s
    if rarely(any_lane(reading.is_lost)):
        variance += where(reading.is_lost, LOST_VARIANCE, 0)
    return Count(soc, variance, reading.c_rate), soc, variance


ESTIMATOR = Estimator(
    start, step, CoulombSettings, lambda _settings: 0.2, "coulomb", uses_voltage=False
)
