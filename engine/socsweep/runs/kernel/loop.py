"""The one loop over a log: read, step, score. It serves sweeps, `estimate` and `Tracker`.

`compiled_loop` binds the names in capitals to one estimator's functions.
"""

import functools
import gc
from typing import Any, NamedTuple

import numpy as np

from socsweep.estimators.inputs import Cell, Diagnostics
from socsweep.estimators.registry import estimator_named
from socsweep.estimators.spec import Estimator, Lookahead, until_the_end
from socsweep.lanes.flatten import flatten, unflattener
from socsweep.lanes.hints import align_stack, private
from socsweep.lanes.jit import entry_point, inlined, is_compiled, specialise
from socsweep.runs.kernel.block import Block, Inputs
from socsweep.runs.kernel.clocks import zero_s
from socsweep.runs.kernel.history import history_reader
from socsweep.runs.kernel.score import empty_score, hand_in, keep_samples, report
from socsweep.runs.kernel.sensors import disturb_branches, sense
from socsweep.runs.kernel.signals import last_end, next_end
from socsweep.runs.kernel.tiles import stepper

START: Any = None
LEARN: Any = None
RESTORE: Any = None
STEPS: Any = None
REMAINING: Any = None
REVISE: Any = None
REVISES: Any = None
USES_VOLTAGE: Any = None


class Memory(NamedTuple):
    """What the blocks of one call use in turn."""

    branches: Any
    curve: Any
    scratch: Any
    tile: Any
    revised: Any  # records like the tile's, for the samples of one revision


class Arguments(NamedTuple):
    """Those of `run_blocks`."""

    inputs: Inputs
    runs: np.ndarray
    settings: np.ndarray
    memory: Memory
    scores: np.ndarray
    traces: np.ndarray
    live_state: np.ndarray | None

    def of_blocks(self, blocks: slice) -> "Arguments":
        per_block = ("runs", "settings", "scores", "traces")
        return self._replace(**{name: getattr(self, name)[blocks] for name in per_block})


def run_blocks(
    inputs: Inputs,
    runs: Any,
    all_settings: Any,
    memory: Memory,
    scores: Any,
    traces: Any,
    live_state: Any,
) -> None:
    """Run each block to the end of its longest run.

    `live_state` is None in a sweep, and empty for one run alone. A tracker's one run leaves its
    state there, and goes on from that state unless it starts at sample 0.
    """
    align_stack()
    is_live, tile = False if live_state is None else len(live_state) > 0, memory.tile
    for index in range(len(runs)):
        run, settings, first = runs[index], private(all_settings[index]), runs[index].start
        resumed, revises = is_live and first > 0, REVISES(settings) and not is_live
        block = Block(inputs, run, traces[index], first - resumed)
        diagnostics = Diagnostics(live_state is not None and inputs.detailed, traces[index, 2:])
        given = run.capacity_ah, memory.branches, inputs.lone_place, memory.curve, memory.scratch
        cell = Cell(*given, diagnostics, is_live, inputs.family, zero_s(block, tile))
        if resumed:
            state = RESTORE(live_state, settings, cell, run.soc0)
        else:
            if USES_VOLTAGE:
                disturb_branches(block, memory.branches)
            state = START(settings, cell, run.soc0)
            state = LEARN(inputs.has_history, block, settings, cell, state, tile)
        score, taken = empty_score(block), first  # `first` is the first sample that is not revised
        while taken < last_end(inputs.signals, block):
            stop = min(taken + REMAINING(settings, state), next_end(inputs.signals, block, taken))
            for begin in range(taken, stop, len(tile)):
                until = min(begin + len(tile), stop)
                sense(block, begin, until, tile)
                state = STEPS(live_state, block, settings, cell, state, (begin, until), tile)
                if revises:
                    keep_samples(
                        inputs.signals, tile[: until - begin], memory.revised[begin - first :]
                    )
                else:
                    score = report(block, score, begin, until, tile)
            taken, is_due, after, so_far = stop, REMAINING(settings, state) == 0, state, score
            has_end = next_end(inputs.signals, block, stop - 1) == stop
            if is_due or (has_end and not is_live):
                after = REVISE(settings, cell, state, first, memory.revised[: stop - first])
                if revises:
                    so_far = report(block, so_far, first, stop, memory.revised)
            if has_end:
                hand_in(block, so_far, taken, scores[index])
            if is_due or inputs.signals is None:  # else it was for the runs that end here alone
                state, score, first = after, so_far, stop
        if is_live:
            flatten(live_state, state)


@inlined
def _unrevised(_settings: Any, _cell: Cell, state: Any, _first: int, _revised: Any) -> Any:
    return state


@inlined
def _never(_settings: Any) -> bool:
    return False


NO_LOOKAHEAD = Lookahead(until_the_end, _unrevised, lambda _largest: 0, _never)


@functools.cache
def _bindings(estimator: Estimator) -> tuple[tuple[str, Any], ...]:
    lookahead = estimator.lookahead or NO_LOOKAHEAD
    return (
        ("START", estimator.start),
        ("LEARN", history_reader(estimator.with_arls)),
        ("RESTORE", unflattener(estimator.start)),
        ("STEPS", stepper(estimator)),
        ("REMAINING", lookahead.remaining),
        ("REVISE", lookahead.revise),
        ("REVISES", lookahead.is_wanted),
        ("USES_VOLTAGE", estimator.uses_voltage),
    )


def compiled_loop(estimator: Estimator, arguments: tuple[Any, ...]) -> Any:
    """Return `run_blocks` for this estimator and arguments of these types."""
    cache_name = estimator.label if estimator.is_cached else None
    return entry_point(run_blocks, _bindings(estimator), arguments, cache_name)


def is_loop_compiled(estimator: Estimator, arguments: tuple[Any, ...]) -> bool:
    return is_compiled(run_blocks, _bindings(estimator), arguments, estimator.label)


def cache_loop(label: str, signature: tuple[Any, ...]) -> None:
    """Compile a built-in estimator's loop into the cache. It is for a process of its own."""
    gc.set_threshold(50_000)  # compiling makes many objects
    specialise(run_blocks, dict(_bindings(estimator_named(label))), signature, label)
