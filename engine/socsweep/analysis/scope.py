"""Which runs a statement is about: the levels that it holds, and what it averages over."""

from collections.abc import Collection, Iterable
from typing import NamedTuple

import numpy as np
import xarray as xr

from socsweep.analysis.labels import label, level
from socsweep.analysis.selection import independent_runs, recorded_config
from socsweep.sweep.config import DISTURBANCES, UNDISTURBED

BANK_AXES = ("interval_length", "filter_count")
NEGLIGIBLE = 0.001  # a difference in mean RMSE below this, as a fraction, is none

_LEAST_SCENARIOS = 3  # for an interval across them
_PLURALS = {"scenario": "scenarios", "replicate": "noise replicates", "sample": "samples"}


class Scope(NamedTuple):
    runs: xr.Dataset
    note: str


def listed(words: Iterable[str]) -> str:
    *others, last = words
    return f"{', '.join(others)} and {last}" if others else last


def points(value: float | xr.DataArray) -> str:
    return f"{100 * float(value):.1f}"


def varied_axes(result: xr.Dataset) -> list[str]:
    return [str(dim) for dim in result.rmse.dims if dim != "estimator" and result.sizes[dim] > 1]


def sampled_factors(result: xr.Dataset) -> list[str]:
    return [
        str(name) for name in result.coords if name != "sample" and result[name].dims == ("sample",)
    ]


def random_unit(result: xr.Dataset) -> str | None:
    """Return what intervals treat as random. Never the replicates, which cover noise alone."""
    if result.sizes["scenario"] >= _LEAST_SCENARIOS:
        return "scenario"
    return "sample" if result.sizes.get("sample", 0) > 1 else None


def counted(result: xr.Dataset, dim: str) -> str:
    """Name a dimension's levels, as in "9 scenarios"."""
    return f"{result.sizes[dim]:,} {_PLURALS.get(dim) or f'levels of {label(dim).within}'}"


def _mildest(axis: str, values: np.ndarray) -> np.ndarray:
    size = np.abs(values - UNDISTURBED.get(axis, 0))
    return np.asarray(values[np.isclose(size, size.min(), rtol=1e-9, atol=0)])


def _nearest_setting(result: xr.Dataset, axis: str) -> np.ndarray:
    """Return the level nearest the AMMKF's own setting, or the larger of two."""
    own, values = recorded_config(result)["settings"]["ammkf"][axis], result[axis].values
    return np.sort(values[np.abs(values - own) == np.abs(values - own).min()])[-1:]


def _as_words(axis: str, values: np.ndarray) -> str:
    if axis in BANK_AXES:
        return f"{label(axis).within} = {values[0]:g}"
    return f"{label(axis).within} {' and '.join(level(axis, value) for value in values.tolist())}"


def _fixed_disturbances(result: xr.Dataset) -> list[str]:
    conditions = recorded_config(result)["conditions"]
    return [
        _as_words(name, np.array([conditions[name]]))
        for name in DISTURBANCES
        if conditions.get(name) not in (None, UNDISTURBED.get(name, 0))
        and name not in result.coords
    ]


def scope(result: xr.Dataset, kept: Collection[str], *, hold: Collection[str]) -> Scope:
    """Hold the axes in `hold`: a disturbance at its mildest, and L and n at the AMMKF's settings.

    The note tells that, and every axis that a mean along `kept` would average over.
    """
    held = {
        axis: _nearest_setting(result, axis)
        if axis in BANK_AXES
        else _mildest(axis, result[axis].values)
        for axis in hold
        if axis in result.dims and axis not in kept
        if axis not in BANK_AXES or "ammkf" in result.estimator
    }
    runs = independent_runs(result).sel(held)
    fixed = [_as_words(axis, values) for axis, values in held.items()] + _fixed_disturbances(result)
    others = [
        counted(runs, dim)
        for dim in varied_axes(runs)
        if dim not in (*kept, *held) and (dim not in BANK_AXES or "ammkf" in result.estimator)
    ]
    sentences = [f"With {listed(fixed)}."] if fixed else []
    if others:
        sentences.append(f"Means are over {listed(others)}.")
    return Scope(runs, " ".join(sentences))
