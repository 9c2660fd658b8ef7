"""Pick metrics, dimensions and runs from a result."""

import json
from collections.abc import Sequence
from typing import Any, TypeAlias

import numpy as np
import xarray as xr

from socsweep.errors import SocsweepError, suggest
from socsweep.store.metrics import SMOOTHED
from socsweep.sweep.config.schema import RANDOM_CONDITIONS

Dims: TypeAlias = str | Sequence[str]


def recorded_config(result: xr.Dataset) -> dict[str, Any]:
    return dict(json.loads(result.attrs.get("config", "{}")))


def is_noisy(result: xr.Dataset) -> bool:
    """Tell whether the replicates may differ."""
    config = recorded_config(result)
    return not config or any(
        name in result.coords or config["conditions"][name] for name in RANDOM_CONDITIONS
    )


def smoothing(result: xr.Dataset) -> str:
    """Return how `socbank`'s runs in a result or trace are to be labelled, if any is smoothed."""
    config = recorded_config(result)
    names = (
        np.ravel(result["estimator"]) if "estimator" in result.coords else config.get("estimators")
    )
    if names is None or "socbank" not in names:
        return str(result.attrs.get("smoothed", ""))
    fixed = config.get("settings", {}).get("socbank", {}).get("smooth", False)
    smooth = result["smooth"].values if "smooth" in result.coords else fixed
    return SMOOTHED if np.all(smooth) else f"in part {SMOOTHED}" if np.any(smooth) else ""


def shown_name(result: xr.Dataset, estimator: str) -> str:
    note = smoothing(result) if estimator == "socbank" else ""
    return f"{estimator}, {note}" if note else estimator


def metric_of(result: xr.Dataset, metric: str) -> xr.DataArray:
    if metric not in result.data_vars:
        raise SocsweepError(
            f"the result has no metric {metric!r}. {suggest(metric, map(str, result.data_vars))}"
        )
    return result[metric]


def known_dims(values: xr.DataArray, dims: Dims) -> list[str]:
    """Return `dims` as a list, less those that a selection has reduced to one label."""
    names = [dims] if isinstance(dims, str) else list(dims)
    for name in names:
        if (
            name not in values.dims
            and name != "estimator"
            and (name not in values.coords or values[name].ndim)
        ):
            raise SocsweepError(
                f"the result has no dimension {name!r}. {suggest(name, map(str, values.dims))}"
            )
    return [name for name in names if name in values.dims]


def other_dims(values: xr.DataArray, by_dims: Sequence[str]) -> list[str]:
    return [str(dim) for dim in values.dims if dim not in by_dims]


def independent_runs(result: xr.Dataset) -> xr.Dataset:
    """Leave out the samples that a design for Sobol indices has mixed from the others."""
    design = recorded_config(result).get("design", {})
    if "sample" in result.dims and design.get("for_indices"):
        return result.isel(sample=result["sample"].values < 2 * design["samples"])
    return result


def worst_run(result: xr.Dataset, metric: str = "rmse") -> xr.Dataset:
    """Return the run with the largest metric, ready for `replay`. A failed run is the worst.

    Args:
        result, metric: As for `summarise`.
    """
    values = abs(metric_of(result, metric)).fillna(np.inf)
    position = np.unravel_index(int(values.data.argmax()), values.shape)
    return result.isel(dict(zip(values.dims, position, strict=True)))
