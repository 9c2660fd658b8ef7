"""Score a run's estimates as they come. Nothing else reads the reference."""

from typing import Any, NamedTuple

from numba import uint64 as unsigned

from socsweep.lanes.jit import inlined
from socsweep.lanes.vector import Lanes, full, where
from socsweep.runs.kernel import signals
from socsweep.runs.kernel.block import Block


class Score(NamedTuple):
    """Running sums over a run's SOC error."""

    squared: Lanes
    absolute: Lanes
    largest: Lanes
    settled_largest: Lanes  # since the settling time, and negative before it
    covered: Lanes  # samples within two standard deviations
    last_outside: Lanes  # samples from the start to the last one outside the tolerance
    final: Lanes
    final_variance: Lanes


@inlined
def empty_score(block: Block) -> Score:
    zero = full(block.run.soc0, 0)
    return Score(zero, zero, zero, zero - 1, zero, zero, zero, zero)


@inlined
def _added(block: Block, score: Score, sample: int, soc: Lanes, variance: Lanes) -> Score:
    error = soc - signals.reference(block.inputs.signals, block, unsigned(sample))
    size = abs(error)
    squared = size * size
    return Score(
        score.squared + squared,
        score.absolute + size,
        max(score.largest, size),
        max(score.settled_largest, size) if sample >= block.run.settled else score.settled_largest,
        where(squared <= 4 * variance, score.covered + 1, score.covered),
        where(size > block.inputs.tolerance, sample - block.run.start + 1, score.last_outside),
        error,
        variance,
    )


@inlined
def _trace(trace: Any, stride: int, first: int, stop: int, estimates: Any) -> None:
    for place in range((first + stride - 1) // stride, (stop + stride - 1) // stride):
        estimate = estimates[place * stride - first]
        trace[0, place], trace[1, place] = estimate.soc, estimate.variance


@inlined
def report(block: Block, score: Score, first: int, stop: int, estimates: Any) -> Score:
    """Hand in a record of `soc` and `variance` for each sample."""
    for sample in range(first, stop):
        estimate = estimates[unsigned(sample - first)]
        score = _added(block, score, sample, estimate.soc, estimate.variance)
    if block.inputs.stride:
        _trace(block.trace, block.inputs.stride, first, stop, estimates)
    return score


@inlined
def hand_in(block: Block, score: Score, taken: int, out: Any) -> None:
    """Write the score of each run that has not ended before `taken` samples."""
    has_lasted = signals.has_lasted(block.inputs.signals, block, taken)
    for index in range(len(score)):
        out[index] = where(has_lasted, score[index], out[index])
