"""Take an estimator through a tile: a few samples, in a buffer that stays in the cache.

Sensing, stepping and scoring each have a loop of their own, and so all the registers.
"""

from typing import Any

from numba import uint64 as unsigned

from socsweep.estimators.inputs import Cell
from socsweep.estimators.spec import Estimator
from socsweep.lanes.buffers import Buffers
from socsweep.lanes.jit import inlined
from socsweep.lanes.vector import any_lane, full
from socsweep.runs.kernel.block import TILE_SAMPLES, Block
from socsweep.runs.kernel.clocks import hold_back, step_range
from socsweep.runs.kernel.sensors import read, sense


def allocate_samples(buffers: Buffers, count: int = TILE_SAMPLES) -> Any:
    """`sample` is a run's own, where runs have signals of their own, and -1 in one that waits."""
    return buffers.records(count, ("voltage_v", "c_rate", "soc", "variance", "sample"))


def stepper(estimator: Estimator) -> Any:
    """Return a function that turns a tile's `voltage_v` and `c_rate` into estimates."""
    step, fast_path, waits = estimator.step, estimator.fast_path, estimator.waits

    @inlined
    def let_wait(
        timing: Any, block: Block, settings: Any, state: Any, span: Any, tile: Any
    ) -> None:
        """`span` and `tile` begin at the sample that was just taken."""
        if timing is not None:
            waiting = waits(settings, state)
            hold_back(block, waiting, tile[0])
            if any_lane(waiting):
                sense(block, span[0] + 1, span[1], tile[1:])

    @inlined
    def steps(
        fast: bool, block: Block, settings: Any, cell: Cell, state: Any, span: Any, tile: Any
    ) -> Any:
        first, stop = span
        for sample in range(first, stop):
            now = tile[unsigned(sample - first)]
            state, soc, variance = step(settings, cell, state, read(block, sample, now, fast))
            now.soc, now.variance = full(block.run.soc0, soc), full(block.run.soc0, variance)
            if waits is not None:
                rest = (sample, stop), tile[sample - first :]
                let_wait(block.inputs.timing, block, settings, state, *rest)
        return state

    @inlined
    def general(
        _live: Any, block: Block, settings: Any, cell: Cell, state: Any, span: Any, tile: Any
    ) -> Any:
        return steps(False, block, settings, cell, state, span, tile)

    @inlined
    def either(
        live_state: Any, block: Block, settings: Any, cell: Cell, state: Any, span: Any, tile: Any
    ) -> Any:
        if live_state is None:  # one run alone would gain too little for the time to compile
            shortest_s, longest_s = step_range(block.inputs.timing, block, span, tile)
            if fast_path(settings, state, shortest_s) and fast_path(settings, state, longest_s):
                return steps(True, block, settings, cell, state, span, tile)
        return steps(False, block, settings, cell, state, span, tile)

    return either if fast_path else general
