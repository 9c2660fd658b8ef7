"""Let the runs of one block start at different samples.

An estimator's clocks are shared by a block, so its runs must all begin in the same step. Each lane
therefore reads the log `run.delay` samples further on, and comes to the end that much sooner. This
needs a log whose samples differ in nothing that those clocks follow.
"""

from typing import Any

import numpy as np
from numba import uint64 as unsigned

from socsweep.lanes.gather import gather_pair
from socsweep.lanes.jit import inlined
from socsweep.lanes.vector import Lanes, full, highest, where
from socsweep.runs.case import Case, Inputs

_MOST_SAMPLES = 2**19  # a float32 lane must count them, in a table of up to 32 streams


def is_even(inputs: Inputs, *, in_temperature: bool) -> bool:
    """Tell whether every sample has the same step, a voltage, and no gap."""
    steps_s, degrees = np.diff(inputs.time_s), inputs.temperature_c
    return bool(
        len(inputs.time_s) <= _MOST_SAMPLES
        and (steps_s == steps_s[:1]).all()
        and (not in_temperature or (degrees == degrees[0]).all() or np.isnan(degrees).all())
        and not (np.isnan(inputs.voltage_v).any() or np.any(inputs.gaps))
    )


def staggered_log(inputs: Inputs, real: str) -> np.ndarray:
    """Return what `Inputs.staggered` holds."""
    pairs = (inputs.voltage_v, inputs.current_a), (inputs.reference, inputs.reference)
    return np.ascontiguousarray(np.transpose(pairs, (0, 2, 1)), real)


# Each of these takes `Inputs.staggered` on its own, since Numba then drops its branch for None.


@inlined
def _own_sample(case: Case, sample: Any) -> Lanes:
    return min(case.run.delay + sample, len(case.inputs.time_s) - 1)


@inlined
def logged(staggered: Any, case: Case, sample: Any) -> tuple[Lanes, Lanes]:
    """Return the log's voltage and current."""
    if staggered is not None:
        voltage_v, current_a = gather_pair(staggered[0], _own_sample(case, sample))
        return voltage_v, current_a
    inputs, like = case.inputs, case.run.soc0
    return full(like, inputs.voltage_v[sample]), full(like, inputs.current_a[sample])


@inlined
def reference(staggered: Any, case: Case, sample: Any) -> Lanes:
    if staggered is not None:
        return gather_pair(staggered[1], _own_sample(case, sample))[0]
    return full(case.run.soc0, case.inputs.reference[sample])


@inlined
def noise(staggered: Any, case: Case, sample: Any, shared_stream: int) -> Any:
    """Return the unit normals on the voltage and on the current."""
    table, stream = case.inputs.noise, case.run.noise_stream
    if staggered is not None:  # the streams lie one after another
        return gather_pair(table[0], stream * table.shape[1] + _own_sample(case, sample))
    if shared_stream < 0:
        return gather_pair(table[:, sample], stream)
    pair = table[unsigned(shared_stream), sample]
    return full(stream, pair[0]), full(stream, pair[1])


@inlined
def next_end(staggered: Any, case: Case, taken: int) -> int:
    """Return the first count of samples above `taken` at which a run of the block ends."""
    end, delay = len(case.inputs.time_s), case.run.delay
    if staggered is not None:
        end -= int(highest(where(delay < end - taken, delay, 0)))
    return end
