"""Estimate the SOC sample by sample, as the readings arrive."""

import dataclasses
import math
from os import PathLike
from types import SimpleNamespace
from typing import Any, Self

import numpy as np
import xarray as xr

from socsweep.cell.curves import capacity_of
from socsweep.checks import builtin, checked
from socsweep.errors import SocsweepError, naming, warn
from socsweep.estimators.registry import estimator_named
from socsweep.quantities import Fraction, Positive
from socsweep.reading.cleaning.cells import mean_cell
from socsweep.reading.formats.sources import Source
from socsweep.reading.timing.gaps import Gaps
from socsweep.runs.energy import energy_of
from socsweep.runs.given import beyond_fit, curve_and_cell, needed_cell, trusted_range_c
from socsweep.runs.packs.pack import Load, Pack, with_capacity_std
from socsweep.runs.packs.pooling import Cells
from socsweep.runs.packs.usable import usable
from socsweep.runs.scenario import laid_curve
from socsweep.runs.settings import (
    Preset,
    check_estimator,
    checked_settings,
    curves_ignored,
    default_settings,
    usual_estimator,
)
from socsweep.runs.tracking import snapshot
from socsweep.runs.tracking.live import LiveKernel, Samples, empty_log
from socsweep.runs.tracking.recent import Recent

_COLUMNS = ("time_s", "current_a", "voltage_v", "temperature_c")
_MAY_BE_MISSING = ("voltage_v", "temperature_c")
_NUMBERS = (float, int)
_NEVER = -math.inf  # the time of the last sample, before the first


def _column(name: str, value: Any, most_dimensions: int = 1) -> np.ndarray:
    try:
        array = np.asarray(value)
        numbers = array.astype(float) if array.dtype.kind in "fiuO" else None
    except (TypeError, ValueError, OverflowError):
        numbers = None
    if numbers is None or numbers.ndim > most_dimensions:
        hint = " For a pack's cells, give the tracker `cells`." if name == "voltage_v" else ""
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

    _gives_details = False

    def __init__(
        self,
        ocv: Source,
        *,
        capacity_ah: float | None = None,
        soc0: float,
        estimator: str | None = None,
        preset: Preset = "textbook",
        gaps: Gaps = "rest",
        cells: int | None = None,
        **settings: Any,
    ) -> None:
        curve, cell = curve_and_cell(ocv)
        estimator = usual_estimator(cell) if estimator is None else estimator
        check_estimator(estimator, "estimator")
        definition = estimator_named(estimator)
        defaults = default_settings(definition, checked(Preset, preset, "preset"))
        given_ah = checked(Positive | None, capacity_ah, "capacity_ah")
        branches, lone_place, family = laid_curve(curve)
        has_one_curve = len(family.temperatures_c) == 1
        setup = snapshot.Setup(
            estimator=estimator,
            settings={**defaults, **definition.causal_settings, **builtin(settings)},
            capacity_ah=capacity_of(curve, given_ah, "the capacity in Ah"),
            soc0=soc0,
            branches=branches.tolist(),
            lone_place=None if math.isnan(lone_place) else lone_place,
            gaps=checked(Gaps, gaps, "gaps"),
            temperatures_c=family.temperatures_c.tolist(),
            changes_v=None if has_one_curve else family.changes_v.tolist(),
            own_c=family.base_c,
            cells=checked(snapshot.CellCount | None, cells, "cells"),
            cell=cell.text if cell and definition.uses_cell else None,
        )
        self._set_up(setup)
        if unused := curves_ignored(self._setup.family, [self._estimator]):
            warn(unused)

    def _set_up(self, setup: snapshot.Setup) -> None:
        check_estimator(setup.estimator, "estimator")
        self._estimator, self._last_s = estimator_named(setup.estimator), _NEVER
        settings = checked_settings(self._estimator, setup.settings, setup.estimator)
        for name, causal in self._estimator.causal_settings.items():
            if settings[name] != causal:
                raise SocsweepError(
                    f"a tracker cannot look ahead. Leave out {name}, or use `estimate`."
                )
        soc0 = checked(Fraction, setup.soc0, "soc0")
        self._setup = dataclasses.replace(setup, settings=settings, soc0=soc0)
        self._trusted_c: tuple[float, float] | None = None  # outside it, the next sample warns
        if self._estimator.uses_cell:
            self._trusted_c = trusted_range_c(needed_cell(self._setup.given_cell, setup.estimator))
        self._recent = Recent(finds_gaps=setup.gaps == "rest")
        self._pack: Pack | None = None
        if setup.cells:
            settings = with_capacity_std(self._estimator, settings)
            names = np.arange(setup.cells) + 1
            self._pack = Pack(self._estimator, settings, empty_log(setup), names)
            self._last_cells = np.full((len(Cells._fields), 1, setup.cells), np.nan)
        needs_details = self._gives_details or self._pack is not None
        detailed = needs_details and bool(self._estimator.health_setting)
        self._kernels = [
            LiveKernel(self._estimator, settings, self._setup, detailed=detailed)
            for _ in range(setup.cells or 1)
        ]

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
        # One sound sample takes a short way, as the checks of arrays cost far more than its step.
        is_sound = (
            isinstance(time_s, _NUMBERS)
            and isinstance(current_a, _NUMBERS)
            and isinstance(voltage_v, _NUMBERS)
            and isinstance(degrees, _NUMBERS)
            and _NEVER < self._last_s <= time_s < math.inf
            and math.isfinite(current_a)
            and not (math.isinf(voltage_v) or math.isinf(degrees))
        )
        if self._pack or not is_sound:
            return self._update_many((time_s, current_a, voltage_v, degrees))
        if self._trusted_c and (degrees < self._trusted_c[0] or degrees > self._trusted_c[1]):
            self._warn_beyond_fit(np.array([degrees]))
        gap = self._recent.add((time_s, current_a, voltage_v), time_s - self._last_s)
        soc, variance = self._kernels[0].step(time_s, current_a, voltage_v, degrees, gap)
        self._last_s = float(time_s)
        return soc, math.sqrt(variance) if variance >= 0 else math.nan

    def _warn_beyond_fit(self, temperatures_c: np.ndarray) -> None:
        """Warn once. That the temperature is missing counts only at the first sample."""
        is_told = not self._has_begun or not np.isnan(temperatures_c).all()
        cell = self._setup.given_cell
        if cell and self._trusted_c and is_told and (doubt := beyond_fit(cell, temperatures_c)):
            self._trusted_c = None
            warn(doubt)

    def _update_many(self, values: tuple[Any, ...]) -> tuple[Any, Any]:
        time_s, current_a, voltage_v, degrees = values
        if self._setup.cells:
            each_v = _each_cell(voltage_v, time_s, self._setup.cells)
            shape, each_v = each_v.shape[:-1], each_v.reshape(-1, self._setup.cells)
            voltage_v = mean_cell(each_v).reshape(shape)
        columns = _checked_columns((time_s, current_a, voltage_v, degrees), self._last_s)
        if not columns[0].size:
            return np.empty(0), np.empty(0)
        self._warn_beyond_fit(columns[3].ravel())
        samples = self._with_gaps(*(column.ravel() for column in columns))
        if self._pack:
            cells, _ = self._update_pack(self._pack, samples, each_v)
            soc, soc_std = usable(cells)[:2]
        else:
            soc, variance = self._kernels[0].run(samples)[:2]
            with np.errstate(invalid="ignore"):
                soc_std = np.sqrt(variance)
        self._last_s = float(samples.time_s[-1])
        return (soc, soc_std) if columns[0].ndim else (float(soc[0]), float(soc_std[0]))

    @property
    def _has_begun(self) -> bool:
        return self._last_s > _NEVER

    def _with_gaps(
        self, time_s: np.ndarray, current_a: np.ndarray, voltage_v: np.ndarray, degrees: np.ndarray
    ) -> Samples:
        """Judge each new sample's step by the samples before it."""
        steps_s = np.diff(time_s, prepend=self._last_s if self._has_begun else time_s[0])
        rows = zip(time_s.tolist(), current_a.tolist(), voltage_v.tolist(), strict=True)
        gaps = np.array(list(map(self._recent.add, rows, steps_s.tolist())))
        return Samples(time_s, current_a, voltage_v, degrees, gaps)

    def _update_pack(
        self, pack: Pack, samples: Samples, each_v: np.ndarray
    ) -> tuple[Cells, dict[str, Any]]:
        """`samples` have the voltage of the mean cell."""
        time_s, current_a, mean_v, degrees, gaps = samples
        each_trace = [
            kernel.run(Samples(time_s, current_a, cell_v, degrees, gaps))
            for kernel, cell_v in zip(self._kernels, pack.filled(each_v, mean_v).T, strict=True)
        ]
        traces = pack.empty_traces(len(time_s))
        traces.put(0, np.stack(each_trace, axis=-1))
        cells, details = pack.update(Load(time_s, current_a, gaps), each_v, traces)
        self._last_cells[:] = cells.at(slice(-1, None))
        return cells, details

    @property
    def pack(self) -> xr.Dataset:
        """The last sample of a pack, as `estimate` gives it: each cell's SOC, and the findings."""
        if not (self._pack and self._has_begun):
            raise SocsweepError("pack needs a tracker with `cells`, which has had a sample.")
        setup, cells = self._setup, Cells(*self._last_cells.copy())
        has_health = bool(setup.settings.get("capacity_std"))
        last = self._pack.labelled(np.array([self._last_s]), cells, {}, has_health=has_health)
        energy = energy_of(last, np.array(setup.branches), setup.capacity_ah, last.sizes["cell"])
        return last.assign(energy).isel(time=0)

    @property
    def soh(self) -> float:
        """The true capacity over the given one, for `socbank` or `gsf` with `capacity_std`."""
        return self._health()[0]

    @property
    def soh_std(self) -> float:
        """The standard deviation of `soh`."""
        return self._health()[1]

    def _health(self) -> tuple[float, float]:
        prior_std = self._setup.settings.get(self._estimator.health_setting)
        if not (prior_std and self._estimator.health):
            raise SocsweepError("soh needs the estimator socbank or gsf, with capacity_std.")
        if not self._has_begun:
            return 1.0, prior_std
        if self._pack:
            return float(self.pack.soh), float(self.pack.soh_std)
        return self._estimator.health(self._kernels[0].scratch)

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
        if saved.last_s == _NEVER:
            return
        self._last_s = saved.last_s
        # This tabulates the curve. All else that it does is replaced.
        self._update_many((saved.last_s, 0.0, math.nan, math.nan))
        recent = saved.arrays.get("recent", np.empty(0))
        if recent.shape[1:] != (3,) or not len(recent):
            raise SocsweepError("its recent samples are missing.")
        self._recent.samples.clear()
        self._recent.samples.extend(map(tuple, recent.tolist()))
        self._recent.longest_s = saved.longest_s
        for name, array in self._arrays().items():
            snapshot.restore(name, array, saved.arrays.get(name))
        for kernel in self._kernels:
            kernel.fill_lanes()
            self._check_lookahead(kernel.state)

    def _check_lookahead(self, state: np.ndarray) -> None:
        """A kernel takes its place in an interval on trust, and writes to memory there."""
        lookahead, settings = self._estimator.lookahead, SimpleNamespace(**self._setup.settings)
        if not lookahead.is_wanted(settings):
            return
        names = (name.removeprefix("state.") for name in self._estimator.state_names)
        left = lookahead.remaining(
            settings, SimpleNamespace(**dict(zip(names, state, strict=True)))
        )
        if not 1 <= left <= lookahead.longest(self._setup.settings):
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
