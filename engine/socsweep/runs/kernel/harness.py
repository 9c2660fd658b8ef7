"""All that surrounds an estimator: a source of samples, the sensors, and the scorer.

Estimators reach it through `Callbacks`, and never see its type. So an estimator is compiled once
for all sources, a source is compiled once for all estimators, and no estimator gets the reference.
"""

from typing import Any, NamedTuple

from socsweep.lanes.callbacks import Callback, callback_of
from socsweep.lanes.jit import inlined
from socsweep.runs.kernel import score, sensors
from socsweep.runs.kernel.score import Scorer
from socsweep.runs.kernel.sensors import Curve, Sensors
from socsweep.runs.kernel.sources import Source


class HarnessInputs(NamedTuple):
    source: Source
    sensors: Sensors
    curve: Curve
    scorer: Scorer
    runs: Any  # a record for each block
    branches: Any  # this and the next are shared with the estimator
    samples: Any  # records of `SAMPLE_FIELDS`, from the first sample that is not yet scored


class Callbacks(NamedTuple):
    """The functions below, without their first argument. `block` is the block's number."""

    give_curve: Callback
    sense: Callback
    next_end: Callback
    add_estimates: Callback
    finish: Callback


@inlined
def give_curve(harness: HarnessInputs, block: int) -> None:
    """Fill `branches` with the curve as this block's runs are given it."""
    sensors.disturb(harness.curve, harness.runs[block], harness.branches)


@inlined
def sense(harness: HarnessInputs, block: int, first: int, stop: int, place: int) -> None:
    """Write the readings of some samples into `samples`, from `place` on."""
    run, source = harness.runs[block], harness.source
    rows = source.rows(run, harness.sensors.noise, first, stop)
    sensors.sense(source, harness.sensors, run, rows, stop, harness.samples[place:])
    source.keep_references(rows, stop, harness.scorer.references[place:])


@inlined
def next_end(harness: HarnessInputs, block: int, taken: int) -> int:
    return harness.source.next_end(harness.runs[block], taken)


@inlined
def _scored(harness: HarnessInputs, block: int, first: int, stop: int) -> score.Score:
    run, records = harness.runs[block], harness.samples[: stop - first]
    return score.scored(harness.source, harness.scorer, run, block, first, records)


@inlined
def add_estimates(harness: HarnessInputs, block: int, first: int, stop: int) -> None:
    """Score the estimates in `samples`."""
    score.store(_scored(harness, block, first, stop), True, harness.scorer.running[block])


@inlined
def finish(harness: HarnessInputs, block: int, first: int, stop: int) -> None:
    """Settle the score of the runs that end at `stop`, with the estimates in `samples`.

    The others may yet revise those estimates, so the running score stays as it is.
    """
    has_lasted = harness.runs[block].end >= stop
    score.store(_scored(harness, block, first, stop), has_lasted, harness.scorer.final[block])


def addresses_of(harness: HarnessInputs, room: Any) -> tuple[tuple[int, int], ...]:
    """Return the addresses of `Callbacks`."""
    return (
        callback_of(give_curve, harness, room),
        callback_of(sense, harness, room),
        callback_of(next_end, harness, room),
        callback_of(add_estimates, harness, room),
        callback_of(finish, harness, room),
    )
