"""Give each run of a block signals of its own: another part of the log, or another cell's log.

`Inputs.signals` is a table that each lane reads from its own `first_row`, up to its own `end`. The
runs of a block all begin in the same step, and one that starts later in the log reads `delay`
samples further on. On an even log they still share a clock. clocks.py is for any other.
"""

import math
from typing import Any

import numpy as np
from numba import uint64 as unsigned

from socsweep.lanes.gather import gather_pair, load_pair
from socsweep.lanes.jit import inlined
from socsweep.lanes.vector import Lanes, Mask, full, highest, where
from socsweep.runs.kernel.block import Block, Inputs


def is_even(inputs: Inputs, *, in_temperature: bool) -> bool:
    """Tell whether every sample has the same step, a voltage, and no gap."""
    steps_s, degrees = np.diff(inputs.time_s), inputs.temperature_c
    return bool(
        (steps_s == steps_s[:1]).all()
        and (not in_temperature or (degrees == degrees[0]).all() or np.isnan(degrees).all())
        and not (np.isnan(inputs.voltage_v).any() or np.any(inputs.gaps))
    )


def shared_log(inputs: Inputs, real: str) -> np.ndarray:
    """Return the table for runs that differ in their starts alone."""
    pairs = (inputs.voltage_v, inputs.current_a), (inputs.reference, inputs.temperature_c)
    return np.ascontiguousarray(np.transpose(pairs, (0, 2, 1)), real)


# Each of these takes its table on its own, since Numba then drops its branch for None.


@inlined
def _own_sample(block: Block, sample: Any) -> Lanes:
    """A run that has ended goes on reading its last sample."""
    return min(block.run.end - 1, sample) + block.run.delay


@inlined
def note_sample(signals: Any, block: Block, sample: Any, out: Any) -> None:
    """Write the place in each run's own log into a record of a tile."""
    if signals is not None:
        out.sample = _own_sample(block, sample)


@inlined
def _own_pair(table: Any, block: Block, sample: Any, own_sample: Lanes) -> tuple[Lanes, Lanes]:
    run, row_step = block.run, block.inputs.row_step
    if run.shared_row >= 0:
        first, second = load_pair(
            table[unsigned(run.shared_row) + unsigned(row_step) * sample :], run.end
        )
    else:
        first, second = gather_pair(table, own_sample * row_step + run.first_row)
    return first, second


@inlined
def logged(signals: Any, block: Block, sample: Any) -> tuple[Lanes, Lanes]:
    """Return the log's voltage and current."""
    if signals is not None:
        return _own_pair(signals[0], block, sample, _own_sample(block, sample))
    inputs, like = block.inputs, block.run.soc0
    return full(like, inputs.voltage_v[sample]), full(like, inputs.current_a[sample])


@inlined
def reference(signals: Any, block: Block, sample: Any, own_sample: Lanes) -> Lanes:
    if signals is not None:
        return _own_pair(signals[1], block, sample, own_sample)[0]
    return full(block.run.soc0, block.inputs.reference[sample])


@inlined
def temperature(signals: Any, block: Block, sample: Any, own_sample: Lanes) -> tuple[float, Lanes]:
    """Return the block's temperature, which is the highest if they differ, and each run's."""
    degrees = block.inputs.temperature_c[sample]
    if signals is not None:
        if block.inputs.is_population:
            return highest(block.run.temperature_c), block.run.temperature_c
        return degrees, _own_pair(signals[1], block, sample, own_sample)[1]
    return degrees, full(block.run.soc0, degrees)


@inlined
def noise(signals: Any, block: Block, sample: Any, shared_stream: int) -> Any:
    """Return the unit normals on the voltage and on the current."""
    table, stream = block.inputs.noise, block.run.noise_stream
    if signals is not None:  # noqa: SIM102
        if block.run.shared_row < 0:  # the streams lie one after another
            return gather_pair(table[0], stream * table.shape[1] + _own_sample(block, sample))
    if shared_stream < 0:
        return gather_pair(table[:, sample], stream)
    pair = table[unsigned(shared_stream), sample]
    return full(stream, pair[0]), full(stream, pair[1])


@inlined
def last_end(signals: Any, block: Block) -> int:
    """Return the count of samples at which the block's last run ends."""
    if signals is not None:
        return int(highest(block.run.end))
    return len(block.inputs.time_s)


@inlined
def next_end(signals: Any, block: Block, taken: int) -> int:
    """Return the first count of samples above `taken` at which a run of the block ends."""
    if signals is not None:
        return -int(highest(where(block.run.end > taken, -block.run.end, -math.inf)))
    return len(block.inputs.time_s)


@inlined
def has_lasted(signals: Any, block: Block, taken: int) -> Mask:
    """Tell which runs have not ended before `taken` samples."""
    if signals is not None:
        return block.run.end >= taken
    return full(block.run.soc0, 1) > 0
