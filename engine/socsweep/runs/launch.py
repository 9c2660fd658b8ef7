"""Pack runs into blocks, run an estimator on them, and unpack the results."""

import dataclasses
import functools
import time
import typing
from collections.abc import Mapping
from typing import Any, NamedTuple

import llvmlite.binding
import numba
import numpy as np

from socsweep.estimators.curve import SEGMENTS
from socsweep.estimators.spec import Estimator
from socsweep.lanes.buffers import Buffers, floats
from socsweep.runs.case import RUN_FIELDS, Inputs
from socsweep.runs.loop import NO_HINDSIGHT, Memory, compiled_loop
from socsweep.runs.score import Score

_AVX512_BYTES = 64
_WIDE_BYTES = 128  # of one `Lanes`; several registers hide the latency of a serial chain
_NARROW_SLOWDOWN = 1.3  # a lane of a one-register block takes this much longer


class Arguments(NamedTuple):
    """Those of `run_blocks`."""

    inputs: Inputs
    runs: np.ndarray
    settings: np.ndarray
    memory: Memory
    scores: np.ndarray
    traces: np.ndarray
    kept: np.ndarray | None


class Outcome(NamedTuple):
    score: Score  # of arrays [run]
    trace: np.ndarray  # [run, channel, sample // stride]
    kernel_s: float


@functools.cache
def _register_bytes() -> int:
    features = numba.config.CPU_FEATURES
    if features is None:
        features = llvmlite.binding.get_host_cpu_features().flatten()
    return _AVX512_BYTES if "+avx512f" in features else 32


def _block_width(estimator: Estimator, real: str, sizes: np.ndarray) -> int:
    """Return the width that suits this processor and groups of these sizes."""
    if sizes.sum() == 1:
        return 1
    itemsize = np.dtype(real).itemsize
    narrow, wide = _register_bytes() // itemsize, _WIDE_BYTES // itemsize
    if estimator.small_state and _register_bytes() == _AVX512_BYTES:
        return narrow
    wide_lanes, narrow_lanes = (np.sum(-(-sizes // width) * width) for width in (wide, narrow))
    return narrow if wide_lanes > _NARROW_SLOWDOWN * narrow_lanes else wide


@functools.cache
def shared_settings(settings: type) -> dict[str, tuple[str, ...]]:
    """Return the settings that a block shares, each with its choices if it is a `Literal`."""
    kinds = typing.get_type_hints(settings)
    return {
        name: typing.get_args(kind)
        for name, kind in kinds.items()
        if kind in (int, bool) or typing.get_origin(kind) is typing.Literal
    }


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


def _group(keys: list[np.ndarray]) -> tuple[np.ndarray, np.ndarray]:
    """Return the order that puts runs with equal keys together, and the size of each group."""
    order = np.lexsort(keys)
    changes = np.any([np.diff(key[order]) != 0 for key in keys], axis=0)
    return order, np.bincount(np.concatenate([[0], np.cumsum(changes)]))


def _arrange(order: np.ndarray, sizes: np.ndarray, width: int) -> tuple[np.ndarray, np.ndarray]:
    """Fill blocks group by group. Spare lanes repeat a block's last run.

    Returns the run in each [block, lane], and each run's position in that array, flat.
    """
    spare = -sizes % width
    sorted_slot = np.arange(len(order)) + np.repeat(np.cumsum(spare) - spare, sizes)
    slots = np.empty_like(order)
    slots[order] = sorted_slot
    filled = np.searchsorted(sorted_slot, np.arange((sizes + spare).sum()), side="right") - 1
    return order[filled].reshape(-1, width), slots


def _pack(
    buffers: Buffers, values: Mapping[str, Any], shared: list[str], members: np.ndarray
) -> np.ndarray:
    blocks = buffers.records(len(members), [name for name in values if name not in shared], shared)
    for name, value in values.items():
        picks = members[:, 0] if name in shared else members
        blocks[name] = value[picks] if np.ndim(value) else value
    return blocks


def _memory(estimator: Estimator, buffers: Buffers, largest: dict[str, int]) -> Memory:
    return Memory(
        buffers.records(SEGMENTS + 1, ("discharge_v", "charge_v")),
        buffers.pairs(SEGMENTS),
        estimator.scratch(buffers, largest),
        buffers.records(
            (estimator.hindsight or NO_HINDSIGHT).longest(largest), ("soc", "variance")
        ),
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
    numbers, shared = _as_numbers(estimator, settings), list(shared_settings(estimator.settings))
    keys = [runs["start"], *(numbers[name] for name in shared if np.ndim(numbers[name]))]
    order, sizes = _group(keys)
    buffers = Buffers(real, width or _block_width(estimator, real, sizes))
    members, slots = _arrange(order, sizes, buffers.width)
    largest = {name: int(np.max(numbers[name])) for name in shared}
    largest["samples"] = len(inputs.time_s)
    channels = 2
    if inputs.detailed:
        filters = largest.get("filter_count", 0)
        channels += len(estimator.channels) + filters * len(estimator.filter_channels)
    steps = -(-len(inputs.time_s) // inputs.stride) if inputs.stride else 0
    if buffers.width > 1 and not len(inputs.gaps):
        inputs = inputs._replace(gaps=None)  # the mere code for gaps costs a fifth of `ekf`'s time
    return Arguments(
        inputs,
        _pack(buffers, {name: runs[name] for name in (*RUN_FIELDS, "start")}, ["start"], members),
        _pack(buffers, numbers, shared, members),
        _memory(estimator, buffers, largest),
        buffers.lanes(len(members), len(Score._fields)),
        new_traces(real, buffers.width, (len(members), channels, steps)),
        np.zeros(0) if buffers.width == 1 else None,  # so one run compiles as a tracker does
    ), slots


def launch(
    estimator: Estimator,
    inputs: Inputs,
    runs: Mapping[str, Any],
    settings: Mapping[str, Any],
    real: str,
    width: int | None = None,
) -> Outcome:
    """Run an estimator. `runs["start"]` is an array [run]; other values are that or one number."""
    arguments, slots = kernel_arguments(estimator, inputs, runs, settings, real, width)
    compiled = compiled_loop(estimator, arguments)
    began = time.perf_counter()
    compiled(*arguments)
    return outcome_of(arguments, slots, time.perf_counter() - began)


def outcome_of(arguments: Arguments, slots: np.ndarray, kernel_s: float) -> Outcome:
    block, lane = np.divmod(slots, floats(arguments.traces).shape[-1])
    scores, traces = (
        floats(array)[block, ..., lane] for array in (arguments.scores, arguments.traces)
    )
    return Outcome(Score(*scores.T.astype(float)), traces, kernel_s)
