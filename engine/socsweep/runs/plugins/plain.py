"""Run a plain Python class. The loop gives it its readings, and then scores its track."""

import copy
import inspect
import math
import time
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from socsweep.estimators.curve import SEGMENTS
from socsweep.estimators.inputs import Cell, Reading
from socsweep.estimators.spec import Estimator
from socsweep.lanes.buffers import floats
from socsweep.lanes.jit import inlined
from socsweep.lanes.vector import Lanes
from socsweep.runs.kernel.block import Inputs
from socsweep.runs.kernel.loop import compiled_loop
from socsweep.runs.launch import Outcome, kernel_arguments, outcome_of
from socsweep.runs.noise import AnyStreams
from socsweep.runs.noise_batches import noise_batches_of
from socsweep.runs.plugins.definition import Plugin
from socsweep.runs.plugins.foreign import MEAN_OF_BRANCHES


class RunError(Exception):
    """The user's class raised its `__cause__` in one run of a batch."""

    def __init__(self, run: int, time_s: float | None) -> None:
        self.run, self.time_s = run, time_s


class PlainCell:
    """The capacity and curve as a run's disturbances left them.

    With two branches, the curve lies `charge_weight` of the way from discharge to charge.
    """

    def __init__(self, capacity_ah: float, discharge_v: np.ndarray, charge_v: np.ndarray) -> None:
        self.capacity_ah = capacity_ah
        self._arrays = np.array(discharge_v, float), np.array(charge_v - discharge_v, float)
        self._lists = [array.tolist() for array in self._arrays]

    def _line(self, soc: Any, charge_weight: float) -> tuple[Any, Any]:
        """The end segments go on beyond [0, 1], and NaN stays NaN."""
        if isinstance(soc, float):
            (low, gap), row = self._lists, int(min(max(0.0, soc * SEGMENTS), SEGMENTS - 1))
        else:
            soc = np.asarray(soc, float)
            (low, gap), row = (
                self._arrays,
                np.clip(np.nan_to_num(soc * SEGMENTS), 0, SEGMENTS - 1).astype(int),
            )
        left = low[row] + charge_weight * gap[row]
        rise = low[row + 1] + charge_weight * gap[row + 1] - left
        return left + rise * (soc * SEGMENTS - row), rise * SEGMENTS

    def ocv(self, soc: Any, charge_weight: float = MEAN_OF_BRANCHES) -> Any:
        """Return the open-circuit voltage at a number, or at an array."""
        return self._line(soc, charge_weight)[0]

    def slope(self, soc: Any, charge_weight: float = MEAN_OF_BRANCHES) -> Any:
        """Return its slope, in volts per unit of SOC."""
        return self._line(soc, charge_weight)[1]


@dataclass(frozen=True)
class _Length:
    samples: int


@inlined
def _stateless(_settings: Any, _cell: Cell, _soc0: Lanes) -> int:
    return 0


@inlined
def _sense(_settings: Any, _cell: Cell, state: int, reading: Reading) -> tuple[int, Lanes, Lanes]:
    return state, reading.current_a, reading.voltage_v


@inlined
def _recite(_settings: Any, cell: Cell, state: int, reading: Reading) -> tuple[int, Lanes, Lanes]:
    return state, cell.scratch[0, reading.sample], cell.scratch[1, reading.sample]


# The first one's trace is the readings. The second gives a finished track for its estimates.
_SENSOR = Estimator(_stateless, _sense, _Length, lambda _settings: 0.0, "sensor")
_RECITER = Estimator(
    _stateless, _recite, _Length, lambda _settings: 0.0, "reciter",
    lambda buffers, largest: buffers.lanes(2, largest["samples"]), uses_voltage=False,
)  # fmt: skip


def _keywords(plugin: Plugin, values: Mapping[str, Any], run: int) -> dict[str, Any]:
    """Return one run's settings. Whole numbers stay whole, and an unchanged default as it is."""
    parameters, chosen = inspect.signature(plugin.cls).parameters, {}
    for name in plugin.kinds:
        value = values[name][run].item() if isinstance(values[name], np.ndarray) else values[name]
        if (
            type(parameters[name].default) is int
            and isinstance(value, float)
            and value.is_integer()
        ):
            value = int(value)
        if name not in plugin.defaults or value != plugin.defaults[name]:
            chosen[name] = copy.deepcopy(value)
    return chosen


def _estimate_in(returned: Any) -> tuple[float, float | None]:
    try:
        if isinstance(returned, tuple | list) or np.shape(returned) == (2,):
            soc, soc_std = returned
            return float(soc), float(soc_std)
        return float(returned), None
    except (TypeError, ValueError):
        raise TypeError(f"step must return soc or (soc, soc_std), not {returned!r:.60}") from None


def _track(instance: Any, readings: np.ndarray, track: np.ndarray) -> bool:
    """Fill track[(SOC, variance), sample] until a NaN. Tell whether the class gave a `soc_std`."""
    step, has_std, socs, stds = instance.step, True, [], []
    try:
        for reading in readings.T.tolist():
            returned = step(*reading)
            soc, soc_std = (
                (returned, None) if isinstance(returned, float) else _estimate_in(returned)
            )
            if soc_std is None:
                has_std, soc_std = False, 0.0
            if not math.isfinite(soc + soc_std):
                break
            socs.append(soc)
            stds.append(soc_std * soc_std)
    finally:
        track[:, : len(socs)] = socs, stds
    return has_std


def launch_plain(
    plugin: Plugin,
    inputs: Inputs,
    runs: Mapping[str, Any],
    values: Mapping[str, Any],
    streams: AnyStreams,
) -> Outcome:
    """Do what `launch` does, one run at a time. A `soc_std` that is not given is NaN."""
    length, real = {"samples": len(inputs.time_s)}, inputs.noise.dtype.name
    one = {name: value[:1] if np.ndim(value) else value for name, value in runs.items()}
    sensing, _ = kernel_arguments(_SENSOR, inputs._replace(stride=1), one, length, real, 1)
    scoring, slots = kernel_arguments(_RECITER, inputs, runs, length, real, 1)
    sense, score = compiled_loop(_SENSOR, sensing), compiled_loop(_RECITER, scoring)
    sensed, track = floats(sensing.traces)[0, :2, :, 0], floats(scoring.memory.scratch)[..., 0]
    began, has_std = time.perf_counter(), []
    for run, slot in enumerate(slots):
        block = scoring.of_blocks(slice(slot, slot + 1))
        for part in noise_batches_of(sensing._replace(runs=block.runs), streams):
            sense(*part)
        first, capacity_ah, soc0 = (
            block.runs[name].item() for name in ("start", "capacity_ah", "soc0")
        )
        time_s, branches = inputs.time_s[first:], sensing.memory.branches
        cell = PlainCell(capacity_ah, branches["discharge_v"][:, 0], branches["charge_v"][:, 0])
        steps_s = np.diff(time_s, prepend=time_s[0])
        steps_s[np.flatnonzero(inputs.gaps[first:])] = 0
        readings = np.array([steps_s, *sensed[:, first:], inputs.temperature_c[first:]])
        track[:], instance = np.nan, None
        try:
            instance = plugin.cls(cell, soc0, **_keywords(plugin, values, run))
            has_std.append(_track(instance, readings, track[:, first:]))
        except (Exception, SystemExit) as error:
            at_s = None if instance is None else time_s[np.isnan(track[0, first:]).argmax()]
            raise RunError(run, at_s) from error
        score(*block)
    outcome, lacking = outcome_of(scoring, slots, time.perf_counter() - began), ~np.array(has_std)
    outcome.score.covered[lacking] = outcome.trace[lacking, 1] = np.nan
    return outcome
