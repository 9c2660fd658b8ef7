"""The time between a run's samples: shared by a block, or each lane's own.

With `Inputs.timing`, the steps are `Doubles` in lanes. A run whose estimator waits for the others
is given its last sample again, and so its `delay` falls by one, and its `end` comes a step later.
"""

import math
from typing import Any, NamedTuple

import numpy as np
from numba import uint64 as unsigned

from socsweep.lanes.gather import gather_pair
from socsweep.lanes.jit import by_presence, inlined
from socsweep.lanes.maths import is_known
from socsweep.lanes.vector import Doubles, Mask, as_doubles, full, where
from socsweep.runs.kernel.block import TILE_SAMPLES, Block, Inputs


class Tick(NamedTuple):
    step_s: Doubles
    gap: Doubles  # as `gap_marks` has it
    has_voltage: Mask
    is_new: Mask


def timing_of(inputs: Inputs) -> np.ndarray:
    """Return [(step and gap, the `step_range` of the tile that begins there), sample, 2]."""
    steps_s = np.diff(inputs.time_s, prepend=inputs.time_s[0])
    gaps = inputs.gaps if len(inputs.gaps) else 0 * steps_s
    shortest_s, longest_s = np.where(np.isnan(inputs.voltage_v) | (gaps > 0), [[0], [0]], steps_s)
    for power in range(TILE_SAMPLES.bit_length() - 1):
        span = 2**power
        shortest_s[:-span] = np.minimum(shortest_s[:-span], shortest_s[span:])
        longest_s[:-span] = np.maximum(longest_s[:-span], longest_s[span:])
    return np.stack([np.column_stack([steps_s, gaps]), np.column_stack([shortest_s, longest_s])])


@inlined
def _gap_before(gaps: Any, sample: int) -> int:
    kind = 0
    if gaps is not None:  # noqa: SIM102 (Numba drops this branch for None, if it stands alone)
        if len(gaps):
            kind = gaps[sample]
    return kind


@inlined
def _shared_tick(_timing: None, block: Block, sample: int, _sensed: Any) -> Tick:
    inputs, k = block.inputs, unsigned(sample)
    step_s = inputs.time_s[k] - inputs.time_s[unsigned(max(sample - 1, block.origin))]
    return Tick(step_s, _gap_before(inputs.gaps, k), not math.isnan(inputs.voltage_v[k]), True)


@inlined
def _lane_tick(timing: Any, block: Block, sample: int, sensed: Any) -> Tick:
    step_s, gap = gather_pair(timing[0], as_doubles(sensed.sample))
    is_new = (block.run.waits == 0) & (block.run.end > sample)
    step_s = where(sample > block.origin, step_s, 0)
    return Tick(step_s, where(is_new, gap, 0), is_known(sensed.voltage_v), is_new)


@inlined
def _shared_range(timing: None, block: Block, span: Any, tile: Any) -> tuple[float, float]:
    shortest_s, longest_s = math.inf, 0.0
    for sample in range(span[0], span[1]):
        step_s, gap, has_voltage, _ = _shared_tick(timing, block, sample, tile[0])
        if gap or not has_voltage:
            return 0.0, 0.0
        shortest_s, longest_s = min(shortest_s, step_s), max(longest_s, step_s)
    return shortest_s, longest_s


@inlined
def _lane_range(timing: Any, _block: Block, _span: Any, tile: Any) -> Any:
    return gather_pair(timing[1], as_doubles(tile[0].sample))


tick = by_presence(_shared_tick, _lane_tick)
# A tile's shortest and longest step. A gap or a missing voltage counts as a step of zero.
step_range = by_presence(_shared_range, _lane_range)


@inlined
def zero_s(block: Block, tile: Any) -> Doubles:
    """Return zero, with the type of a step."""
    return full(tick(block.inputs.timing, block, 0, tile[0]).step_s, 0)


@inlined
def hold_back(block: Block, waits: Mask, estimate: Any) -> None:
    """Take back the estimates of the runs that wait, and keep those runs at their samples."""
    run = block.run
    run.waits, estimate.sample = where(waits, (1, -1), (full(run.end, 0), estimate.sample))
    run.delay, run.end = run.delay - run.waits, run.end + run.waits
