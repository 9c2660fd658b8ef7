"""Score a run's estimates as they come. Nothing else reads the reference."""

from typing import Any, NamedTuple

from numba import uint64 as unsigned
from numba.np.unsafe.ndarray import to_fixed_tuple

from socsweep.lanes.hints import rarely
from socsweep.lanes.jit import inlined
from socsweep.lanes.vector import Lanes, Mask, any_lane, where
from socsweep.runs.kernel.sources import Source, Truth


class Score(NamedTuple):
    """Running sums over a run's SOC error. store/metrics.py makes the metrics of them."""

    squared: Lanes = 0
    absolute: Lanes = 0
    largest: Lanes = 0
    settled_largest: Lanes = -1  # since the settling time, and negative before it
    covered: Lanes = 0  # samples within two standard deviations
    last_outside: Lanes = 0  # samples from the start to the last one outside the tolerance
    final: Lanes = 0
    final_variance: Lanes = 0


_SUMS = len(Score._fields)


class Scorer(NamedTuple):
    tolerance: float  # the error below which a run counts as converged
    stride: int  # of the traces; 0 for none
    references: Any  # beside the samples, for a source that keeps them. No estimator has these.
    running: Any  # [block, field of `Score`]
    final: Any  # likewise, as each run ends
    traces: Any  # [block, channel, sample // stride]; the first two are the SOC and its variance


@inlined
def _added(score: Score, estimate: Any, truth: Truth, tolerance: float) -> Score:
    error = estimate.soc - truth.soc
    size = abs(error)
    squared = size * size
    added = Score(
        score.squared + squared,
        score.absolute + size,
        max(score.largest, size),
        where(truth.is_settled, max(score.settled_largest, size), score.settled_largest),
        where(squared <= 4 * estimate.variance, score.covered + 1, score.covered),
        where(size > tolerance, truth.since_start + 1, score.last_outside),
        error,
        estimate.variance,
    )
    if rarely(any_lane(~truth.counts)):
        return where(truth.counts, added, score)
    return added


@inlined
def _summed(
    score: Score, source: Source, scorer: Scorer, run: Any, first: int, records: Any, skipped: int
) -> Score:
    for place in range(skipped, len(records)):
        record = records[unsigned(place)]
        truth = source.truth(run, first + place, record, scorer.references[unsigned(place)])
        score = _added(score, record, truth, scorer.tolerance)
    return score


@inlined
def scored(source: Source, scorer: Scorer, run: Any, block: int, first: int, records: Any) -> Score:
    """Return a block's running score with these estimates added, and put them in its trace.

    All the sums do not fit in the registers at once. So each loop is for a few of them, and the
    compiler drops its work on the others.
    """
    before = Score(*to_fixed_tuple(scorer.running[block], _SUMS))
    last = max(len(records) - 1, 0)
    sizes = _summed(before, source, scorer, run, first, records, 0)
    checks = _summed(before, source, scorer, run, first, records, 0)
    ending = _summed(before, source, scorer, run, first, records, last)
    if scorer.stride:
        source.write_trace(run, first, records, scorer.stride, scorer.traces[block])
    return Score(
        sizes.squared,
        sizes.absolute,
        sizes.largest,
        checks.settled_largest,
        checks.covered,
        checks.last_outside,
        ending.final,
        ending.final_variance,
    )


@inlined
def store(score: Score, chosen: Mask, out: Any) -> None:
    for index in range(_SUMS):
        out[index] = where(chosen, score[index], out[index])
