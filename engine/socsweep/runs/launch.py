"""Pack runs into blocks, run an estimator on them, and unpack the results."""

import dataclasses
import time
from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

import numpy as np

from socsweep.cell.population import Tester
from socsweep.estimators.curve import SEGMENTS
from socsweep.estimators.spec import Estimator
from socsweep.lanes.buffers import Buffers, floats
from socsweep.runs import blocks
from socsweep.runs.grouping import grouped_runs, shared_settings
from socsweep.runs.kernel.block import RUN_FIELDS, Inputs
from socsweep.runs.kernel.loop import NO_LOOKAHEAD, Arguments, Memory, compiled_loop
from socsweep.runs.kernel.score import Score
from socsweep.runs.kernel.tiles import allocate_samples
from socsweep.runs.noise import AnyStreams
from socsweep.runs.noise_batches import noise_batches_of, with_cell_logs


class Outcome(NamedTuple):
    score: Score  # of arrays [run]
    trace: np.ndarray  # [run, channel, sample // stride]
    ends: np.ndarray  # [run]: the samples of its log
    kernel_s: float


def _as_numbers(estimator: Estimator, settings: Mapping[str, Any]) -> dict[str, Any]:
    choices = shared_settings(estimator.settings)
    numbers = {}
    for field in dataclasses.fields(estimator.settings):
        value = settings[field.name]
        if isinstance(value, str):
            value = choices[field.name].index(value)
        numbers[field.name] = np.nan if value is None else value
    return numbers | {
        name: settings.get(name, usual) for name, usual in estimator.constants.items()
    }


def _pack(
    buffers: Buffers, lanes: Mapping[str, Any], shared: Mapping[str, Any], members: np.ndarray
) -> np.ndarray:
    """Values are one number or an array [run]. Of a shared one, a block gets its runs' largest."""
    packed = buffers.records(len(members), lanes, shared)
    for name, value in lanes.items():
        packed[name] = value[members] if np.ndim(value) else value
    for name, value in shared.items():
        packed[name] = value[members].max(axis=1) if np.ndim(value) else value
    return packed


def _packed_runs(
    buffers: Buffers, runs: Mapping[str, Any], members: np.ndarray, inputs: Inputs, history_s: Any
) -> np.ndarray:
    starts, time_s = runs["start"], inputs.time_s
    lanes = dict.fromkeys(RUN_FIELDS, 0) | {"number": np.arange(len(starts))}
    lanes |= {name: runs[name] for name in RUN_FIELDS if name in runs}
    history = np.minimum(np.searchsorted(time_s, time_s[starts] - history_s), starts)
    shared = {"start": 0, "history": history, "settled": 0, "shared_stream": -1, "shared_row": -1}
    packed = _pack(buffers, lanes, shared, members)
    own_starts = starts[members]
    own_settled = np.searchsorted(time_s, time_s[own_starts] + inputs.settling_s)
    packed["own_start"], packed["start"] = own_starts, own_starts.min(axis=1)
    packed["own_settled"], packed["settled"] = own_settled, own_settled.min(axis=1)
    packed["delay"] = own_starts - packed["start"][:, None]
    packed["end"] = len(time_s) - packed["delay"]
    return packed


def _packed_settings(
    estimator: Estimator, buffers: Buffers, numbers: Mapping[str, Any], members: np.ndarray
) -> np.ndarray:
    shared = {name: numbers[name] for name in shared_settings(estimator.settings)}
    lanes = {name: value for name, value in numbers.items() if name not in shared}
    lanes |= {f"lane_{name}": numbers[name] for name in estimator.masked}
    return _pack(buffers, lanes, shared, members)


def _memory(estimator: Estimator, buffers: Buffers, largest: dict[str, int]) -> Memory:
    return Memory(
        buffers.records(SEGMENTS + 1, ("discharge_v", "charge_v")),
        buffers.pairs(SEGMENTS),
        estimator.scratch(buffers, largest),
        allocate_samples(buffers),
        allocate_samples(buffers, (estimator.lookahead or NO_LOOKAHEAD).longest(largest)),
    )


def new_traces(real: str, width: int, shape: tuple[int, int, int]) -> np.ndarray:
    traces = Buffers(real, width).lanes(*shape)
    floats(traces)[...] = np.nan
    return traces


def kernel_arguments(
    estimator: Estimator,
    inputs: Inputs,
    runs: Mapping[str, Any],
    settings: Mapping[str, Any],
    real: str,
    width: int | None = None,
) -> tuple[Arguments, np.ndarray]:
    """Return the arguments of `run_blocks`, and each run's slot in the blocks."""
    numbers = _as_numbers(estimator, settings)
    groups, inputs = grouped_runs(estimator, inputs, runs, numbers, real, width)
    history_s = settings.get(estimator.history_setting, 0)
    if np.any(history_s) and np.any(runs["start"]):
        inputs = inputs._replace(has_history=True)
    if inputs.is_population:
        inputs = inputs._replace(signals=np.zeros((2, 0, 2), real))  # each part brings its own
    width = width or blocks.block_width(estimator, real, groups)
    buffers = Buffers(real, width, inputs.timing is not None)
    largest = {name: int(np.max(numbers[name])) for name in shared_settings(estimator.settings)}
    largest["samples"] = len(inputs.time_s)
    if buffers.has_lane_clocks:  # where runs wait for each other, a step may take only one on
        largest["samples"] = (len(inputs.time_s) + 1) * width
    members, slots = blocks.arranged(groups, buffers.width)
    channels = 2 + inputs.is_population  # the last is each run's own reference
    if inputs.detailed:
        filters = largest.get(estimator.filter_count_setting, 0)
        channels += len(estimator.channels) + filters * len(estimator.filter_channels)
    steps = -(-len(inputs.time_s) // inputs.stride) if inputs.stride else 0
    if width > 1 and (buffers.has_lane_clocks or not len(inputs.gaps)):
        inputs = inputs._replace(gaps=None)  # the mere code for gaps costs a fifth of `ekf`'s time
    return Arguments(
        inputs,
        _packed_runs(buffers, runs, members, inputs, history_s),
        _packed_settings(estimator, buffers, numbers, members),
        _memory(estimator, buffers, largest),
        buffers.lanes(len(members), len(Score._fields)),
        new_traces(real, buffers.width, (len(members), channels, steps)),
        # So one run compiles as a tracker does.
        np.zeros(0) if buffers.width == 1 or inputs.detailed else None,
    ), slots


def launch(
    estimator: Estimator,
    inputs: Inputs,
    runs: Mapping[str, Any],
    settings: Mapping[str, Any],
    streams: AnyStreams,
    width: int | None = None,
    tester_of: Callable[[np.ndarray], Tester] | None = None,
) -> Outcome:
    """Run an estimator. The runs' start and stream are arrays [run], and the rest may be.

    If they have cells of their own, `tester_of` takes the run in each [block, lane].
    """
    real = inputs.noise.dtype.name
    arguments, slots = kernel_arguments(estimator, inputs, runs, settings, real, width)
    compiled, parts = compiled_loop(estimator, arguments), noise_batches_of(arguments, streams)
    if tester_of:
        parts = with_cell_logs(parts, tester_of(arguments.runs["number"].astype(int)))
    began = time.perf_counter()
    for part in parts:
        compiled(*part)
    return outcome_of(arguments, slots, time.perf_counter() - began)


def outcome_of(arguments: Arguments, slots: np.ndarray, kernel_s: float) -> Outcome:
    block, lane = np.divmod(slots, floats(arguments.traces).shape[-1])
    scores, traces = (
        floats(array)[block, ..., lane] for array in (arguments.scores, arguments.traces)
    )
    runs = arguments.runs
    ends = (runs["end"] + runs["delay"])[block, lane].astype(int)
    return Outcome(Score(*scores.T.astype(float)), traces, ends, kernel_s)
