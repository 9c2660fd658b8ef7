"""Let ARLS identify the circuit on the log from before a run's start.

ARLS needs an SOC, so an EKF follows those readings. Only its ARLS goes on into the run.
"""

from typing import Any

from socsweep.estimators import ekf
from socsweep.estimators.arls import Arls
from socsweep.estimators.inputs import HOURS_PER_SECOND, Cell, Reading
from socsweep.estimators.kalman import start_filter
from socsweep.lanes.jit import inlined
from socsweep.lanes.maths import clip
from socsweep.runs.kernel.block import Block
from socsweep.runs.kernel.sensors import read, sense


@inlined
def _reading(block: Block, sample: int, buffer: Any) -> Reading:
    sense(block, sample, sample + 1, buffer)
    return read(block, sample, buffer[0], False)


@inlined
def _identified(block: Block, settings: Any, cell: Cell, buffer: Any) -> Arls:
    """The EKF starts from the run's own first estimate, counted back."""
    run = block.run
    earlier, soc = Block(block.inputs, run, block.trace, run.history), run.soc0
    for sample in range(run.history, run.start):
        reading = _reading(earlier, sample, buffer)
        soc += reading.c_rate * (reading.step_s * HOURS_PER_SECOND)
    state = start_filter(settings, cell, clip(soc, 0, 1))
    for sample in range(run.history, run.start):
        state, _, _ = ekf.step(settings, cell, state, _reading(earlier, sample, buffer))
    return state.arls


def history_reader(with_arls: Any) -> Any:
    """Return a function that gives an estimator's first state that ARLS, if it has one at all."""

    @inlined
    def unchanged(
        _wanted: Any, _block: Block, _settings: Any, _cell: Cell, state: Any, _tile: Any
    ) -> Any:
        return state

    @inlined
    def primed(wanted: Any, block: Block, settings: Any, cell: Cell, state: Any, tile: Any) -> Any:
        if wanted is not None:  # Numba drops this branch for None
            state = with_arls(state, _identified(block, settings, cell, tile))
        return state

    return primed if with_arls else unchanged
