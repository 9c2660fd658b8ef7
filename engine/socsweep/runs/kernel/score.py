"""Score a run's estimates as they come. Nothing else reads the reference."""

import math
from typing import Any, NamedTuple

from numba import uint64 as unsigned

from socsweep.lanes.gather import scatter
from socsweep.lanes.hints import rarely
from socsweep.lanes.jit import by_presence, inlined
from socsweep.lanes.vector import Lanes, any_lane, full, where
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
def _shared_progress(_timing: None, run: Any, sample: int, _estimate: Any) -> tuple[Any, ...]:
    return sample - run.start, sample >= run.settled, True


@inlined
def _lane_progress(_timing: Any, run: Any, _sample: int, estimate: Any) -> tuple[Any, ...]:
    return estimate.sample - run.own_start, estimate.sample >= run.own_settled, estimate.sample >= 0


# The samples before this one, whether the settling time is over, and whether the estimate counts
_progress = by_presence(_shared_progress, _lane_progress)


@inlined
def _added(block: Block, score: Score, sample: int, estimate: Any) -> Score:
    inputs, variance = block.inputs, estimate.variance
    before, is_settled, counts = _progress(inputs.timing, block.run, sample, estimate)
    truth = signals.reference(inputs.signals, block, unsigned(sample), abs(estimate.sample))
    error = estimate.soc - truth
    size = abs(error)
    squared = size * size
    added = Score(
        score.squared + squared,
        score.absolute + size,
        max(score.largest, size),
        where(is_settled, max(score.settled_largest, size), score.settled_largest),
        where(squared <= 4 * variance, score.covered + 1, score.covered),
        where(size > block.inputs.tolerance, before + 1, score.last_outside),
        error,
        variance,
    )
    return where(counts, added, score) if rarely(any_lane(~counts)) else added


@inlined
def _trace(table: Any, block: Block, first: int, stop: int, estimates: Any) -> None:
    trace, stride = block.trace, block.inputs.stride
    if table is None:
        for place in range((first + stride - 1) // stride, (stop + stride - 1) // stride):
            estimate = estimates[place * stride - first]
            trace[0, place], trace[1, place] = estimate.soc, estimate.variance
    else:
        has_lasted = signals.has_lasted(table, block, stop)
        for estimate in estimates[: stop - first]:
            places = math.floor(abs(estimate.sample) / stride)
            chosen = (places * stride == estimate.sample) & has_lasted
            if any_lane(chosen):
                scatter(trace[0], places, estimate.soc, chosen)
                scatter(trace[1], places, estimate.variance, chosen)


@inlined
def report(block: Block, score: Score, first: int, stop: int, estimates: Any) -> Score:
    """Hand in a record with the estimate of each sample."""
    for sample in range(first, stop):
        estimate = estimates[unsigned(sample - first)]
        score = _added(block, score, sample, estimate)
    if block.inputs.stride:
        _trace(block.inputs.signals, block, first, stop, estimates)
    return score


@inlined
def keep_samples(table: Any, tile: Any, revised: Any) -> None:
    """Note which sample each revised estimate will be for."""
    if table is not None:
        for index in range(len(tile)):
            revised[index].sample = tile[index].sample


@inlined
def hand_in(block: Block, score: Score, taken: int, out: Any) -> None:
    """Write the score of each run that has not ended before `taken` samples."""
    has_lasted = signals.has_lasted(block.inputs.signals, block, taken)
    for index in range(len(score)):
        out[index] = where(has_lasted, score[index], out[index])
