"""Decide which runs may share a block."""

import functools
import typing
from collections.abc import Mapping
from typing import Any

import numpy as np

from socsweep.estimators.spec import Estimator
from socsweep.runs import blocks
from socsweep.runs.kernel import clocks, signals
from socsweep.runs.kernel.block import Inputs

_STAGGERED_SLOWDOWN = 1.35  # of a lane that reads the log from its own start
_FEWEST_STAGGERED = 8  # starts; a few are not worth compiling another kernel


@functools.cache
def shared_settings(settings: type) -> dict[str, tuple[str, ...]]:
    """Return the settings that a block shares, each with its choices if it is a `Literal`."""
    kinds = typing.get_type_hints(settings)
    return {
        name: typing.get_args(kind)
        for name, kind in kinds.items()
        if kind in (int, bool) or typing.get_origin(kind) is typing.Literal
    }


def may_end_apart(estimator: Estimator, inputs: Inputs, settings: Mapping[str, Any]) -> bool:
    """Tell whether the runs of a block can start and end at different samples."""
    has_history = np.any(settings.get(estimator.history_setting, 0))
    power = 19 if inputs.is_population or inputs.noise.dtype == np.float32 else 22
    # A block's tables must fit in memory, and a float32 lane must count the rows of 32 logs.
    return not has_history and len(inputs.time_s) <= 1 << power


def _groups(
    estimator: Estimator, runs: Mapping[str, Any], numbers: Mapping[str, Any], *, staggers: bool
) -> blocks.Groups:
    varied = [name for name in shared_settings(estimator.settings) if np.ndim(numbers[name])]
    keys = [numbers[name] for name in varied if name not in estimator.masked]
    if "temperature_c" in runs and not estimator.has_lane_clocks:
        keys.append(runs["temperature_c"])
    masked = [numbers[name] for name in varied if name in estimator.masked]
    within = [*masked, runs["start"], runs["noise_stream"]]
    return blocks.grouped(keys if staggers else [runs["start"], *keys], within)


def grouped_runs(
    estimator: Estimator,
    inputs: Inputs,
    runs: Mapping[str, Any],
    numbers: Mapping[str, Any],
    real: str,
    width: int | None,
) -> tuple[blocks.Groups, Inputs]:
    """Let runs with different starts share a block where that is quicker, and add their tables."""
    apart = _groups(estimator, runs, numbers, staggers=False)
    if len(np.unique(runs["start"])) < (2 if inputs.is_population else _FEWEST_STAGGERED):
        return apart, inputs
    is_even = signals.is_even(inputs, in_temperature=estimator.uses_temperature)
    if not (may_end_apart(estimator, inputs, numbers) and (is_even or estimator.has_lane_clocks)):
        return apart, inputs
    mixed = _groups(estimator, runs, numbers, staggers=True)
    costs = [blocks.cost(estimator, real, groups, width) for groups in (apart, mixed)]
    if not (inputs.is_population and is_even) and costs[0] <= _STAGGERED_SLOWDOWN * costs[1]:
        return apart, inputs
    timing = None if is_even else clocks.timing_of(inputs)
    table = None if inputs.is_population else signals.shared_log(inputs, real)
    return mixed, inputs._replace(signals=table, timing=timing)
