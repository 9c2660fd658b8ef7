"""First-order and total Sobol indices."""

from collections.abc import Sequence

import numpy as np
import xarray as xr

from socsweep.analysis.selection import Dims, known_dims, metric_of, other_dims, recorded_config
from socsweep.errors import SocsweepError

_RESAMPLES = 400
_NO_VARIANCE = 1e-24


def _from_grid(values: xr.DataArray, by: Sequence[str]) -> xr.Dataset:
    """Split the variance exactly, with each point of each axis equally likely."""
    others = other_dims(values, by)
    factors = [dim for dim in others if values.sizes[dim] > 1]
    if not factors:
        raise SocsweepError("Sobol indices need a dimension with more than one point.")
    variance = values.var(others, skipna=False)
    variance = variance.where(variance > _NO_VARIANCE)
    first, total = [], []
    for factor in factors:
        rest = [dim for dim in others if dim != factor]
        first.append(values.mean(rest, skipna=False).var(factor, skipna=False) / variance)
        total.append(values.var(factor, skipna=False).mean(rest, skipna=False) / variance)
    indices = {"first_order": xr.concat(first, "factor"), "total": xr.concat(total, "factor")}
    return xr.Dataset(indices, {"factor": factors}).transpose(..., "factor")


def _pick_and_freeze(outputs: np.ndarray) -> np.ndarray:
    """Return [..., (first, total), factor] from [..., block, sample], by Saltelli et al. (2010)."""
    centred = outputs - outputs[..., :2, :].mean(axis=(-2, -1), keepdims=True)
    a, b, mixed = centred[..., :1, :], centred[..., 1:2, :], centred[..., 2:, :]
    variance = centred[..., :2, :].var(axis=(-2, -1))[..., None, None]
    both = np.stack(
        [np.mean(b * (mixed - a), axis=-1), np.mean((a - mixed) ** 2, axis=-1) / 2], axis=-2
    )
    return np.asarray(both / np.where(variance > _NO_VARIANCE, variance, np.nan))


def _from_samples(
    values: xr.DataArray, by: Sequence[str], factors: list[str], samples: int, confidence: float
) -> xr.Dataset:
    mean = (
        values.mean(other_dims(values, [*by, "sample"]), skipna=False)
        .transpose(*by, "sample")
        .compute()
    )
    outputs = mean.values.reshape(*mean.shape[:-1], len(factors) + 2, samples)
    rng = np.random.default_rng(0)
    resampled = [
        _pick_and_freeze(outputs[..., rng.integers(samples, size=samples)])
        for _ in range(_RESAMPLES)
    ]
    low, high = np.quantile(resampled, [(1 - confidence) / 2, (1 + confidence) / 2], axis=0)
    variables = {
        name + suffix: ((*by, "factor"), indices[..., order, :])
        for order, name in enumerate(("first_order", "total"))
        for suffix, indices in (("", _pick_and_freeze(outputs)), ("_low", low), ("_high", high))
    }
    return xr.Dataset(variables, {**{dim: mean[dim] for dim in by}, "factor": factors})


def sobol_indices(
    result: xr.Dataset,
    metric: str = "rmse",
    *,
    by: Dims = "estimator",
    failed_as: float | None = None,
    confidence: float = 0.95,
) -> xr.Dataset:
    """Return the `first_order` and `total` share of a metric's variance that each `factor` causes.

    On a full grid the factors are the dimensions outside `by`, and the indices are exact.
    On a sampled design they are the design's factors, the metric is first averaged over the
    other dimensions, and each index has a bootstrap interval (`_low`, `_high`).

    Args:
        result, metric, by, confidence: As for `summarise`.
        failed_as: The value that a failed run takes. Without it, a group with `failed` runs
            has NaN indices.
    """
    values = metric_of(result, metric)
    by_dims = known_dims(values, by)
    failed = values.isnull().sum(other_dims(values, by_dims))
    values = values if failed_as is None else values.fillna(failed_as)
    if "sample" in values.dims:
        design = recorded_config(result).get("design", {})
        if not design.get("for_indices") or values.sizes["sample"] != design["samples"] * (
            len(design["factors"]) + 2
        ):
            raise SocsweepError(
                "Sobol indices need all the samples of a design with design.for_indices=true."
            )
        indices = _from_samples(
            values, by_dims, list(design["factors"]), design["samples"], confidence
        )
    else:
        indices = _from_grid(values, by_dims)
    return indices.assign(failed=failed).drop_attrs().assign_attrs(metric=metric).compute()
