"""Estimate the SOC sample by sample, as the readings arrive."""

import dataclasses
import math
from os import PathLike
from types import SimpleNamespace
from typing import Any, Self

import numpy as np
import xarray as xr

from socsweep.cell.curves import capacity_of, even_branches, family_of
from socsweep.checks import builtin, checked
from socsweep.errors import SocsweepError, naming, warn
from socsweep.estimators.curve import SEGMENTS
from socsweep.estimators.registry import estimator_named
from socsweep.estimators.spec import Fraction, Positive
from socsweep.lanes.buffers import floats
from socsweep.reading.cleaning.cells import mean_cell
from socsweep.reading.curves.ocv_table import read_ocv
from socsweep.reading.formats.sources import Source
from socsweep.reading.timing.gaps import Gaps
from socsweep.runs.energy import energy_of
from socsweep.runs.packs.pack import Pack, with_capacity_std
from socsweep.runs.packs.pooling import Cells
from socsweep.runs.packs.usable import usable
from socsweep.runs.scenario import Scenario
from socsweep.runs.settings import (
    Preset,
    check_estimator,
    checked_settings,
    curves_ignored,
    default_settings,
)
from socsweep.runs.single import lone_batch
from socsweep.runs.tracking import snapshot
from socsweep.runs.tracking.live import LiveKernel
from socsweep.runs.tracking.recent import Recent

_COLUMNS = ("time_s", "current_a", "voltage_v", "temperature_c")
_MAY_BE_MISSING = ("voltage_v", "temperature_c")
_NUMBERS = (float, int)


def _column(name: str, value: Any, most_dimensions: int = 1) -> np.ndarray:
    try:
        array = np.asarray(value)
        numbers = array.astype(float) if array.dtype.kind in "fiuO" else None
    except (TypeError, ValueError, OverflowError):
        numbers = None
    if numbers is None or numbers.ndim > most_dimensions:
        hint = " For a pack's cells, give the tracker `cells`." * (name == "voltage_v")
        raise SocsweepError(
            f"{name} must be a number, or a one-dimensional array of numbers.{hint}"
        )
    bad = np.isinf(numbers) if name in _MAY_BE_MISSING else ~np.isfinite(numbers)
    if bad.any():
        place = str(np.argwhere(bad)[0].tolist()) if bad.ndim else ""
        raise SocsweepError(f"{name}{place} is {numbers[bad][0]}, and must be finite.")
    return numbers


def _checked_columns(values: tuple[Any, ...], last_s: float) -> list[np.ndarray]:
    columns = [_column(name, value) for name, value in zip(_COLUMNS, values, strict=True)]
    for name, column in zip(_COLUMNS, columns, strict=True):
        if column.ndim and column.shape != columns[0].shape:
            raise SocsweepError(
                f"{name} has {column.size} values, and time_s has {columns[0].size}."
            )
    times = np.append(last_s, columns[0])
    if (falls := np.flatnonzero(np.diff(times) < 0)).size:
        before, after = times[falls[0] : falls[0] + 2].tolist()
        raise SocsweepError(f"time_s runs backwards, from {before} to {after}.")
    return [np.broadcast_to(column, columns[0].shape) for column in columns]


def _each_cell(voltage_v: Any, time_s: Any, cells: int) -> np.ndarray:
    """Return a pack's voltages, with the cell as the last axis."""
    each_v, shape = _column("voltage_v", voltage_v, 2), (*_column("time_s", time_s).shape, cells)
    if each_v.shape != shape and not (each_v.ndim == 0 and np.isnan(each_v)):
        raise SocsweepError(f"voltage_v has the shape {each_v.shape}, and this pack needs {shape}.")
    return np.broadcast_to(each_v, shape)


class Tracker:
    """A built-in estimator that is fed as the readings arrive, by one thread at a time.

    It gives the numbers of `estimate`, with `causal=True` for `ammkf`, and never looks ahead.

    Args:
        ocv, capacity_ah, soc0, estimator, preset, **settings: As for `estimate`.
        gaps: `rest` counts no charge across a gap in time, and `hold` holds the current.
        cells: The number of cells in a pack whose voltages `update` will get.
    """

    def __init__(
        self,
        ocv: Source,
        *,
        capacity_ah: float | None = None,
        soc0: float,
        estimator: str = "socbank",
        preset: Preset = "textbook",
        gaps: Gaps = "rest",
        cells: int | None = None,
        **settings: Any,
    ) -> None:
        check_estimator(estimator, "estimator")
        definition = estimator_named(estimator)
        defaults = default_settings(definition, checked(Preset, preset, "preset"))
        curve = read_ocv(ocv)
        given_ah = checked(Positive | None, capacity_ah, "capacity_ah")
        branches, lone_place = even_branches(curve, SEGMENTS)
        capacity_ah = capacity_of(curve, given_ah, "the capacity in Ah")
        chosen = {**defaults, **definition.causal_settings, **builtin(settings)}
        place = None if math.isnan(lone_place) else lone_place
        nodes, gaps = branches.tolist(), checked(Gaps, gaps, "gaps")
        degrees, changes_v, own_c = family_of(curve, SEGMENTS)
        family = degrees.tolist(), changes_v.tolist() if len(degrees) > 1 else None, own_c
        cells = checked(snapshot.CellCount | None, cells, "cells")
        self._set_up(
            snapshot.Setup(estimator, chosen, capacity_ah, soc0, nodes, place, gaps, *family, cells)
        )
        if unused := curves_ignored(self._setup.family, [self._estimator]):
            warn(unused)

    def _set_up(self, setup: snapshot.Setup) -> None:
        check_estimator(setup.estimator, "estimator")
        self._estimator, self._last_s = estimator_named(setup.estimator), -math.inf
        settings = checked_settings(self._estimator, setup.settings, setup.estimator)
        for name, causal in self._estimator.causal_settings.items():
            if settings[name] != causal:
                raise SocsweepError(
                    f"a tracker cannot look ahead. Leave out {name}, or use `estimate`."
                )
        soc0 = checked(Fraction, setup.soc0, "soc0")
        self._setup = dataclasses.replace(setup, settings=settings, soc0=soc0)
        self._recent = Recent(finds_gaps=setup.gaps == "rest")
        # A lone sample goes into the second place of these columns, and the time before it first.
        columns, gaps = np.zeros((len(_COLUMNS) + 1, 2)), np.zeros(2, np.int8)
        time_s, current_a, voltage_v, temperature_c, reference = columns
        place = math.nan if setup.lone_place is None else setup.lone_place
        curve = np.array(setup.branches), place, setup.family, setup.capacity_ah
        scenario = Scenario(
            "",
            time_s,
            current_a,
            voltage_v,
            temperature_c,
            reference,
            *curve,
            gaps,
            is_held=setup.gaps == "hold",
        )
        self._pack: Pack | None = None
        if setup.cells:
            settings = with_capacity_std(self._estimator, settings)
            self._pack = Pack(self._estimator, settings, scenario, np.arange(setup.cells) + 1)
            self._last_cells = np.full((len(Cells._fields), 1, setup.cells), np.nan)
        batch = lone_batch(self._estimator, scenario, settings, soc0)
        self._kernels = [LiveKernel(self._estimator, batch) for _ in range(setup.cells or 1)]
        self._loop, self._arguments = self._kernels[0].loop, self._kernels[0].arguments
        self._inbox: Any = columns.ravel().data  # a memoryview is several times as quick to index
        self._gap: Any = scenario.gaps.data
        self._outbox: Any = floats(self._arguments.traces).ravel().data

    def update(
        self, time_s: Any, current_a: Any, voltage_v: Any, temperature_c: Any = None
    ) -> tuple[Any, Any]:
        """Take one sample, or arrays of them. Return `soc` and `soc_std` in the same form.

        Args:
            time_s: If it runs backwards, or any value is infinite, no sample of the call is taken.
            current_a: Positive on discharge.
            voltage_v, temperature_c: NaN or None marks a missing one. A pack's voltages have the
                cell as their last axis, and its `soc` is what it can use.
        """
        degrees = math.nan if temperature_c is None else temperature_c
        is_usual = (
            isinstance(time_s, _NUMBERS) and isinstance(current_a, _NUMBERS)
            and isinstance(voltage_v, _NUMBERS) and isinstance(degrees, _NUMBERS)
            and -math.inf < self._last_s <= time_s < math.inf and math.isfinite(current_a)
            and not (math.isinf(voltage_v) or math.isinf(degrees))
        )  # fmt: skip
        if self._pack or not is_usual:
            return self._update_many((time_s, current_a, voltage_v, degrees))
        inbox, outbox = self._inbox, self._outbox
        inbox[0], inbox[1] = self._last_s, time_s
        inbox[3], inbox[5], inbox[7] = current_a, voltage_v, degrees
        self._gap[1] = self._recent.add((time_s, current_a, voltage_v), time_s - self._last_s)
        self._loop(*self._arguments)
        self._last_s, variance = inbox[1], outbox[3]
        return outbox[1], math.sqrt(variance) if variance >= 0 else math.nan

    def _update_many(self, values: tuple[Any, ...]) -> tuple[Any, Any]:
        if self._setup.cells:
            each_v = _each_cell(values[2], values[0], self._setup.cells)
            shape, each_v = each_v.shape[:-1], each_v.reshape(-1, self._setup.cells)
            values = (*values[:2], mean_cell(each_v).reshape(shape), values[3])
        columns = _checked_columns(values, self._last_s)
        if not columns[0].size:
            return np.empty(0), np.empty(0)
        samples = zip(*(column.ravel().tolist() for column in columns[:3]), strict=True)
        time_s = columns[0].ravel()
        steps_s = np.diff(time_s, prepend=self._last_s if self._has_begun else time_s[0])
        log = self._after_last(columns, list(map(self._recent.add, samples, steps_s.tolist())))
        if self._pack:
            soc, soc_std = usable(self._update_pack(self._pack, log, each_v)[0])[:2]
        else:
            trace = self._kernels[0].run(log, goes_on=self._has_begun, detailed=False)
            soc, variance = trace[..., 0]
            with np.errstate(invalid="ignore"):
                soc_std = np.sqrt(variance)
        self._last_s = float(time_s[-1])
        return (soc, soc_std) if columns[0].ndim else (float(soc[0]), float(soc_std[0]))

    @property
    def _has_begun(self) -> bool:
        return self._last_s > -math.inf

    def _after_last(self, columns: list[np.ndarray], gaps: Any) -> dict[str, Any]:
        """Return a kernel's inputs. If there has been a sample, its time stands first."""
        before = [self._last_s] if self._has_begun else []
        log = {
            name: np.append(before, column) for name, column in zip(_COLUMNS, columns, strict=True)
        }
        marks = np.append(np.zeros(len(before)), gaps).astype(np.int8)
        return log | {"gaps": marks, "reference": log["time_s"] * 0}

    def _update_pack(
        self, pack: Pack, log: dict[str, Any], each_v: np.ndarray
    ) -> tuple[Cells, dict[str, Any]]:
        old = len(log["time_s"]) - len(each_v)
        filled_v = np.vstack([each_v[:old], pack.filled(each_v, log["voltage_v"][old:])]).T.copy()
        traces = [
            kernel.run(log | {"voltage_v": own_v}, goes_on=bool(old), detailed=pack.is_pooled)
            for kernel, own_v in zip(self._kernels, filled_v, strict=True)
        ]
        new = tuple(log[name][old:] for name in ("time_s", "current_a", "gaps"))
        cells, details = pack.update(new, each_v, [np.concatenate(traces, axis=-1)])
        self._last_cells[:] = cells.at(slice(-1, None))
        return cells, details

    @property
    def pack(self) -> xr.Dataset:
        """The last sample of a pack, as `estimate` gives it: each cell's SOC, and the findings."""
        if not self._pack or self._last_s == -math.inf:
            raise SocsweepError("pack needs a tracker with `cells`, which has had a sample.")
        setup, cells = self._setup, Cells(*self._last_cells.copy())
        has_health = bool(setup.settings.get("capacity_std"))
        last = self._pack.labelled(np.array([self._last_s]), cells, has_health=has_health)
        energy = energy_of(last, np.array(setup.branches), setup.capacity_ah, last.sizes["cell"])
        return last.assign(energy).isel(time=0)

    @property
    def soh(self) -> float:
        """The true capacity over the given one, for `socbank` with `capacity_std`."""
        return self._health()[0]

    @property
    def soh_std(self) -> float:
        """The standard deviation of `soh`."""
        return self._health()[1]

    def _health(self) -> tuple[float, float]:
        prior_std = self._setup.settings.get(self._estimator.health_setting)
        if not (prior_std and self._estimator.health):
            raise SocsweepError("soh needs the estimator socbank, with capacity_std.")
        if self._last_s == -math.inf:
            return 1.0, prior_std
        if self._pack:
            return float(self.pack.soh), float(self.pack.soh_std)
        return self._estimator.health(self._arguments.memory.scratch)

    def _arrays(self) -> dict[str, np.ndarray]:
        """Return views of all that it needs to go on, by their keys in the file."""
        if not self._pack:
            return self._kernels[0].arrays()
        shared = self._pack.arrays() | {"last_cells": self._last_cells}
        return {f"pack.{key}": array for key, array in shared.items()} | {
            f"cell_{number}.{key}": array
            for number, kernel in enumerate(self._kernels, 1)
            for key, array in kernel.arrays().items()
        }

    def __getstate__(self) -> snapshot.Snapshot:
        arrays = {name: array.copy() for name, array in self._arrays().items()}
        arrays["recent"] = np.array(self._recent.samples, float)
        return snapshot.Snapshot(self._setup, self._last_s, self._recent.longest_s, arrays)

    def __setstate__(self, saved: snapshot.Snapshot) -> None:
        self._set_up(saved.setup)
        if saved.last_s == -math.inf:
            return
        self.update(saved.last_s, 0.0, math.nan)  # this tabulates the curve; the rest is replaced
        recent = saved.arrays.get("recent", np.empty(0))
        if recent.shape[1:] != (3,) or not len(recent):
            raise SocsweepError("its recent samples are missing.")
        self._recent.samples.clear()
        self._recent.samples.extend(map(tuple, recent.tolist()))
        self._recent.longest_s = saved.longest_s
        for name, array in self._arrays().items():
            snapshot.restore(name, array, saved.arrays.get(name))
        lookahead, settings = self._estimator.lookahead, self._setup.settings
        # The kernel takes its place in memory on trust.
        if lookahead and lookahead.is_wanted.py_func(SimpleNamespace(**settings)):
            names = [name.removeprefix("state.") for name in snapshot.state_names(self._estimator)]
            for kernel in self._kernels:
                state = dict(zip(names, np.asarray(kernel.arguments.live_state), strict=True))
                left = lookahead.remaining.py_func(
                    SimpleNamespace(**settings), SimpleNamespace(**state)
                )
                if not 1 <= left <= lookahead.longest(settings):
                    raise SocsweepError("its state does not fit its settings.")

    def save(self, path: str | PathLike[str]) -> None:
        """Write all that `load` needs to `path`. A file is replaced whole, or not at all."""
        snapshot.write(path, self.__getstate__())

    @classmethod
    def load(cls, path: str | PathLike[str]) -> Self:
        """Return the tracker that `save` wrote to `path`. The file holds no code."""
        tracker = cls.__new__(cls)
        with naming(str(path)):
            tracker.__setstate__(snapshot.read(path))
        return tracker
