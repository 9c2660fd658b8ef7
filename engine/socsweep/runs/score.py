"""Score a run's estimates as they come. Nothing else reads the reference."""

from typing import Any, NamedTuple

from numba import uint64 as unsigned

from socsweep.lanes.hints import rarely
from socsweep.lanes.jit import inlined
from socsweep.lanes.vector import Lanes, full, where
from socsweep.runs import stagger
from socsweep.runs.case import Case


class Score(NamedTuple):
    """Running sums over a run's SOC error."""

    squared: Lanes
    absolute: Lanes
    largest: Lanes
    covered: Lanes  # samples within two standard deviations
    last_outside: Lanes  # samples from the start to the last one outside the tolerance
    final: Lanes
    final_variance: Lanes


@inlined
def empty_score(case: Case) -> Score:
    zero = full(case.run.soc0, 0)
    return Score(zero, zero, zero, zero, zero, zero, zero)


@inlined
def report(case: Case, score: Score, sample: int, soc: Lanes, variance: Lanes) -> Score:
    """Hand in the estimate for one sample."""
    stride = case.inputs.stride
    if rarely(stride) and sample % stride == 0:
        case.trace[0, sample // stride] = soc
        case.trace[1, sample // stride] = variance
    error = soc - stagger.reference(case.inputs.staggered, case, unsigned(sample))
    size = abs(error)
    squared = size * size
    return Score(
        score.squared + squared,
        score.absolute + size,
        max(score.largest, size),
        score.covered + where(squared <= 4 * variance, full(size, 1), 0),
        where(size > case.inputs.tolerance, sample - case.run.start + 1, score.last_outside),
        error,
        variance,
    )


@inlined
def hand_in(case: Case, score: Score, taken: int, out: Any) -> None:
    """Write the score of each run that has not ended before `taken` samples."""
    has_lasted = case.run.delay <= len(case.inputs.time_s) - taken
    for index in range(len(score)):
        out[index] = where(has_lasted, score[index], out[index])
