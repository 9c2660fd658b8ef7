"""Coulomb counting (eq. 7). It never corrects, and it is not held within [0, 1]."""

from dataclasses import dataclass
from typing import Any

from socsweep.estimators.case import (
    HOURS_PER_SECOND,
    Case,
    Score,
    empty_score,
    read,
    report,
    samples,
)
from socsweep.estimators.spec import Estimator, NonNegative, Positive
from socsweep.lanes.jit import inlined
from socsweep.lanes.vector import full


@dataclass(frozen=True)
class CoulombSettings:
    q_soc: NonNegative
    p0_soc: Positive


@inlined
def coulomb(case: Case, settings: Any, _workspace: Any) -> Score:
    score = empty_score(case)
    soc, variance, rate = case.run.soc0, settings.p0_soc, full(case.run.soc0, 0)
    for sample in samples(case):
        reading = read(case, sample)
        soc -= rate * (reading.step_s * HOURS_PER_SECOND)
        variance += settings.q_soc * reading.step_s
        rate = reading.rate
        score = report(case, score, sample, soc, variance)
    return score


ESTIMATOR = Estimator(
    coulomb,
    CoulombSettings,
    workspace=lambda _buffers, _largest: (),
    cost=lambda _settings: 0.2,
    uses_voltage=False,
)
