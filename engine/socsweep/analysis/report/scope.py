"""Which runs a statement is about: the levels that it holds, and what it takes together."""

from collections.abc import Collection, Mapping
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from socsweep.analysis.labels import label, level, listed
from socsweep.analysis.selection import recorded_config
from socsweep.conditions import DISTURBANCES

NEGLIGIBLE = 0.001  # a difference in SOC error below this, as a fraction, is none

_PLURALS = {
    "scenario": "scenarios",
    "replicate": "noise replicates",
    "sample": "samples",
    "seed": "seeds",
}


class Scope(NamedTuple):
    runs: xr.Dataset
    note: str


def varied_axes(result: xr.Dataset) -> list[str]:
    return [str(dim) for dim in result.rmse.dims if dim != "estimator" and result.sizes[dim] > 1]


def sampled_factors(result: xr.Dataset) -> list[str]:
    factors = recorded_config(result)["design"]["factors"]
    return [name for name in factors if result[name].ndim and np.ptp(result[name].values)]


def users_of(result: xr.Dataset, setting: str) -> list[str]:
    """Name the estimators that have a setting."""
    settings = recorded_config(result)["settings"]
    return [name for name in result.estimator.values.tolist() if setting in settings[name]]


def disturbance_axes(result: xr.Dataset) -> list[str]:
    return [axis for axis in varied_axes(result) if axis in DISTURBANCES]


def setting_axes(result: xr.Dataset) -> list[str]:
    return [axis for axis in varied_axes(result) if users_of(result, axis)]


def counted(result: xr.Dataset, dim: str) -> str:
    """Name a dimension's levels, as in "9 scenarios"."""
    plural = _PLURALS.get(dim) or f"levels of {label(dim).within}"
    return f"{result.sizes[dim]:,} {plural if result.sizes[dim] > 1 else plural.removesuffix('s')}"


def is_mildest(axis: str, values: np.ndarray) -> np.ndarray:
    """Mark the level of a disturbance that disturbs least, or the two."""
    size = np.abs(values - DISTURBANCES.get(axis, 0))
    return np.isclose(size, size.min(), rtol=1e-9, atol=0)


def usual_levels(result: xr.Dataset, axis: str) -> np.ndarray:
    """Return a disturbance's mildest levels, or the level nearest a setting's configured value."""
    values = result[axis].values
    if axis in DISTURBANCES:
        return np.asarray(values[is_mildest(axis, values)])
    configured = recorded_config(result)["settings"][users_of(result, axis)[0]][axis]
    distance = np.abs(values - (np.median(values) if configured is None else configured))
    return np.sort(values[distance == distance.min()])[-1:]


def _as_words(axis: str, values: list[Any], joint: str) -> str:
    if label(axis).symbol:
        return f"{label(axis).symbol} = {listed((f'{value:g}' for value in values), joint)}"
    return f"{label(axis).within} {listed((level(axis, value) for value in values), joint)}"


def as_words(levels: Mapping[str, Any], joint: str = "and") -> list[str]:
    """Name each axis with its level or levels."""
    return [_as_words(axis, np.ravel(values).tolist(), joint) for axis, values in levels.items()]


def fixed_disturbances(result: xr.Dataset) -> dict[str, object]:
    conditions = recorded_config(result)["conditions"]
    return {
        name: conditions[name]
        for name in DISTURBANCES
        if conditions.get(name) not in (None, DISTURBANCES[name]) and name not in result.coords
    }


def scope(result: xr.Dataset, by_dims: Collection[str], *, hold: Collection[str]) -> Scope:
    """Hold the axes in `hold` at their usual levels.

    The note tells that, and all that a statistic along `by_dims` takes together.
    """
    held = {axis: usual_levels(result, axis) for axis in hold if axis not in by_dims}
    runs = result.sel(held)
    others = [
        dim
        for dim in varied_axes(runs)
        if dim not in (*by_dims, *held) and dim in (*_PLURALS, "soc_start", *DISTURBANCES)
    ]
    counts = [counted(runs, dim) for dim in others]
    if "sample" in others and set(by_dims) & set(sampled_factors(result)):
        counts[others.index("sample")] = "its row's samples"
    sentences = [f"With {listed(as_words(held))}."] if held else []
    if others:
        sentences.append(f"Each figure is over {listed(counts)}.")
    return Scope(runs, " ".join(sentences))
