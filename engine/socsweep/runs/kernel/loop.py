"""The one loop over a log: read, step, score. It serves sweeps, `estimate` and `Tracker`.

`compiled_loop` binds the names in capitals to one estimator's functions.
"""

import functools
from typing import Any, NamedTuple

import numpy as np

from socsweep.estimators.inputs import Cell, Notes
from socsweep.estimators.spec import Estimator, Hindsight
from socsweep.lanes.flatten import restorer, stash
from socsweep.lanes.hints import align_stack, private
from socsweep.lanes.jit import entry_point, inlined
from socsweep.runs.kernel.block import Case, Inputs
from socsweep.runs.kernel.history import history_reader
from socsweep.runs.kernel.score import empty_score, hand_in, report
from socsweep.runs.kernel.sensors import disturb_branches, sense
from socsweep.runs.kernel.signals import last_end, next_end
from socsweep.runs.kernel.tiles import stepper

START: Any = None
LEARN: Any = None
RESTORE: Any = None
STEPS: Any = None
ROOM: Any = None
REVISE: Any = None
REVISES: Any = None
USES_VOLTAGE: Any = None


class Memory(NamedTuple):
    """What the blocks of one call use in turn."""

    branches: Any
    curve: Any
    scratch: Any
    stretch: Any
    revised: Any  # records of soc and variance, for the samples of one revision


class Arguments(NamedTuple):
    """Those of `run_blocks`."""

    inputs: Inputs
    runs: np.ndarray
    settings: np.ndarray
    memory: Memory
    scores: np.ndarray
    traces: np.ndarray
    kept: np.ndarray | None

    def of_blocks(self, blocks: slice) -> "Arguments":
        own = ("runs", "settings", "scores", "traces")
        return self._replace(**{name: getattr(self, name)[blocks] for name in own})


def run_blocks(
    inputs: Inputs, runs: Any, settings: Any, memory: Memory, scores: Any, traces: Any, kept: Any
) -> None:
    """Run each block to the end of its longest run.

    `kept` is None or empty, but for a tracker. Its one run then leaves its state there, and goes on
    from that state unless it starts at sample 0. If it is None, nothing is noted.
    """
    align_stack()
    tracking = False if kept is None else len(kept) > 0
    stretch = memory.stretch
    for block in range(len(runs)):
        run, own, first = runs[block], private(settings[block]), runs[block].start
        resumed, revises = tracking and first > 0, REVISES(own) and not tracking
        case = Case(inputs, run, traces[block], first - resumed)
        notes = Notes(kept is not None and inputs.detailed, traces[block, 2:])
        cell = Cell(
            run.capacity_ah,
            memory.branches,
            inputs.lone_place,
            memory.curve,
            memory.scratch,
            notes,
            tracking,
            inputs.family,
        )
        if resumed:
            state = RESTORE(kept, own, cell, run.soc0)
        else:
            if USES_VOLTAGE:
                disturb_branches(case, memory.branches)
            state = LEARN(inputs.has_history, case, own, cell, START(own, cell, run.soc0), stretch)
        score, taken = empty_score(case), first  # `first` is the first sample that is not revised
        end = last_end(inputs.signals, case)
        while taken < end:
            run_end = next_end(inputs.signals, case, taken)
            stop = min(taken + ROOM(own, state), run_end)
            for begin in range(taken, stop, len(stretch)):
                until = min(begin + len(stretch), stop)
                sense(case, begin, until, stretch)
                state = STEPS(kept, case, own, cell, state, (begin, until), stretch)
                if not revises:
                    score = report(case, score, begin, until, stretch)
            taken, is_due, after, so_far = stop, ROOM(own, state) == 0, state, score
            if is_due or not tracking:
                after = REVISE(own, cell, state, first, memory.revised)
            if revises:
                so_far = report(case, so_far, first, stop, memory.revised)
            if stop == run_end:
                hand_in(case, so_far, taken, scores[block])
            if is_due or inputs.signals is None:  # else it was for the runs that end here alone
                state, score, first = after, so_far, stop
        if tracking:
            stash(kept, state)


@inlined
def _endless(_settings: Any, _state: Any) -> int:
    return 2**62


@inlined
def _unrevised(_settings: Any, _cell: Cell, state: Any, _first: int, _revised: Any) -> Any:
    return state


@inlined
def _never(_settings: Any) -> bool:
    return False


NO_HINDSIGHT = Hindsight(_endless, _unrevised, lambda _largest: 0, _never)


@functools.cache
def _bindings(estimator: Estimator) -> tuple[tuple[str, Any], ...]:
    hindsight = estimator.hindsight or NO_HINDSIGHT
    return (
        ("START", estimator.start),
        ("LEARN", history_reader(estimator.with_arls)),
        ("RESTORE", restorer(estimator.start)),
        ("STEPS", stepper(estimator)),
        ("ROOM", hindsight.room),
        ("REVISE", hindsight.revise),
        ("REVISES", hindsight.is_wanted),
        ("USES_VOLTAGE", estimator.uses_voltage),
    )


def compiled_loop(estimator: Estimator, arguments: tuple[Any, ...]) -> Any:
    """Return `run_blocks` for this estimator and arguments of these types."""
    cache_name = estimator.label if estimator.is_cached else None
    return entry_point(run_blocks, _bindings(estimator), arguments, cache_name)
