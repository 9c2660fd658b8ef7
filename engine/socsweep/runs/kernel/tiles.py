"""Take an estimator through a few samples, which wait in a buffer that stays in the cache.

Sensing, stepping and scoring each have a loop of their own, and so all the registers.
"""

from typing import Any

from numba import uint64 as unsigned

from socsweep.estimators.inputs import Cell
from socsweep.estimators.spec import Estimator
from socsweep.lanes.buffers import Buffers
from socsweep.lanes.jit import inlined
from socsweep.lanes.vector import full
from socsweep.runs.kernel.block import Case
from socsweep.runs.kernel.sensors import read, step_range

_SAMPLES = 32


def allocate_stretch(buffers: Buffers) -> Any:
    return buffers.records(_SAMPLES, ("voltage_v", "c_rate", "soc", "variance"))


def stepper(estimator: Estimator) -> Any:
    """Return a function that turns a stretch's `voltage_v` and `c_rate` into estimates."""
    step, route_for = estimator.step, estimator.route

    @inlined
    def along(route: int, case: Case, own: Any, cell: Cell, state: Any, span: Any, out: Any) -> Any:
        first, stop = span
        for sample in range(first, stop):
            now = out[unsigned(sample - first)]
            state, soc, variance = step(own, cell, state, read(case, sample, now, route))
            now.soc, now.variance = full(case.run.soc0, soc), full(case.run.soc0, variance)
        return state

    @inlined
    def plain(kept: Any, case: Case, own: Any, cell: Cell, state: Any, span: Any, out: Any) -> Any:
        return along(0, case, own, cell, state, span, out)

    @inlined
    def routed(kept: Any, case: Case, own: Any, cell: Cell, state: Any, span: Any, out: Any) -> Any:
        if kept is None:  # one run alone would gain too little for the time to compile
            shortest_s, longest_s = step_range(case, *span)
            route = route_for(own, state, shortest_s)
            is_steady = route == route_for(own, state, longest_s)
            # Each call is inlined with its constant.
            if is_steady and route == 1:
                return along(1, case, own, cell, state, span, out)
            if is_steady and route == 2:
                return along(2, case, own, cell, state, span, out)
        return along(0, case, own, cell, state, span, out)

    return routed if route_for else plain
