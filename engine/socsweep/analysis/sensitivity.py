"""First-order, second-order and total Sobol indices."""

from collections.abc import Callable, Sequence
from itertools import combinations, combinations_with_replacement
from typing import Any

import numpy as np
import xarray as xr

from socsweep.analysis.randomness import is_noisy
from socsweep.analysis.selection import (
    Dims,
    known_dims,
    metric_of,
    other_dims,
    recorded_config,
    refuse_verification,
)
from socsweep.errors import SocsweepError
from socsweep.sweep.sampling import index_blocks

_RESAMPLES = 400
_NO_VARIANCE = 1e-24

Pairs = dict[tuple[int, int], tuple[int, int]]  # for two factors, two blocks that share just those


def _from_grid(values: xr.DataArray, by: Sequence[str], *, second_order: bool) -> xr.Dataset:
    """Split the variance exactly, with each point of each axis equally likely."""
    others = other_dims(values, by)
    factors = [dim for dim in others if values.sizes[dim] > 1]
    if not factors:
        raise SocsweepError("Sobol indices need a dimension with more than one point.")
    variance = values.var(others, skipna=False)
    variance = variance.where(variance > _NO_VARIANCE)

    def explained_by(*some: str) -> xr.DataArray:
        rest = [dim for dim in others if dim not in some]
        return values.mean(rest, skipna=False).var(some, skipna=False) / variance

    first = {name: explained_by(name) for name in factors}
    total = [
        values.var(name, skipna=False).mean(other_dims(values, [*by, name]), skipna=False)
        / variance
        for name in factors
    ]
    indices = {
        "first_order": xr.concat(first.values(), "factor"),
        "total": xr.concat(total, "factor"),
    }
    if second_order:
        pairs = {(name, name): variance * np.nan for name in factors}
        for one, other in combinations(factors, 2):
            joint = explained_by(one, other) - first[one] - first[other]
            pairs[one, other] = pairs[other, one] = joint
        rows = [xr.concat([pairs[one, other] for other in factors], "partner") for one in factors]
        indices["second_order"] = xr.concat(rows, "factor")
    coords = {"factor": factors} | ({"partner": factors} if second_order else {})
    return xr.Dataset(indices, coords).transpose(..., *coords)


def _block_pairs(blocks: dict[str, np.ndarray], *, has_own_noise: bool) -> Pairs:
    """Find them in the design. With the BA blocks they are Saltelli's (2002): BA_x and AB_y."""
    masks = [
        np.append(from_b, [name.startswith("B")] if has_own_noise else [])
        for name, from_b in blocks.items()
    ]
    found: dict[tuple[int, ...], tuple[int, int]] = {}
    for one, other in combinations_with_replacement(range(len(masks)), 2):
        found[tuple(np.flatnonzero(masks[one] == masks[other]).tolist())] = one, other
    wanted = list(combinations(range(len(blocks["A"])), 2))
    if any(pair not in found for pair in wanted):
        raise SocsweepError(
            "second-order indices need more blocks than this design has. Run the sweep with "
            "design.second_order=true."
        )
    return {pair: found[pair] for pair in wanted}


def _pick_and_freeze(outputs: np.ndarray, count: int, pairs: Pairs | None) -> dict[str, np.ndarray]:
    """Return each index of `count` factors from [..., block, sample], by Saltelli et al. (2010)."""
    centred = outputs - outputs[..., :2, :].mean(axis=(-2, -1), keepdims=True)
    a, b, mixed = centred[..., :1, :], centred[..., 1:2, :], centred[..., 2 : 2 + count, :]
    variance = centred[..., :2, :].var(axis=(-2, -1))[..., None]
    variance = np.where(variance > _NO_VARIANCE, variance, np.nan)
    first = np.mean(b * (mixed - a), axis=-1) / variance
    indices = {"first_order": first, "total": np.mean((a - mixed) ** 2, axis=-1) / 2 / variance}
    if pairs is not None:
        second = indices["second_order"] = np.full((*first.shape, count), np.nan)
        for (one, other), blocks in pairs.items():
            products = centred[..., blocks, :].prod(axis=-2, keepdims=True)
            joint = (np.mean(products - a * b, axis=-1) / variance)[..., 0]
            second[..., one, other] = joint - first[..., one] - first[..., other]
            second[..., other, one] = second[..., one, other]
    return indices


def _with_bootstrap(
    estimate: Callable[[np.ndarray], dict[str, np.ndarray]], outputs: np.ndarray, confidence: float
) -> dict[str, np.ndarray]:
    rng, samples, indices = np.random.default_rng(0), outputs.shape[-1], estimate(outputs)
    resampled = [
        estimate(outputs[..., rng.integers(samples, size=samples)]) for _ in range(_RESAMPLES)
    ]
    for name in list(indices):
        levels = (1 - confidence) / 2, (1 + confidence) / 2
        low, high = np.quantile([one[name] for one in resampled], levels, axis=0)
        indices |= {f"{name}_low": low, f"{name}_high": high}
    return indices


def _from_samples(
    result: xr.Dataset,
    values: xr.DataArray,
    by: Sequence[str],
    confidence: float,
    *,
    second_order: bool,
) -> xr.Dataset:
    design: dict[str, Any] = recorded_config(result).get("design", {})
    factors = list(design.get("factors", ()))
    blocks = index_blocks(factors, second_order=design.get("second_order", False))
    if not design.get("for_indices") or values.sizes["sample"] != design["samples"] * len(blocks):
        raise SocsweepError(
            "Sobol indices need all the samples of a design with design.for_indices=true."
        )
    has_own_noise = bool(design.get("independent")) and is_noisy(result)
    pairs = _block_pairs(blocks, has_own_noise=has_own_noise) if second_order else None
    mean = values.mean(other_dims(values, [*by, "sample"]), skipna=False)
    outputs = mean.transpose(*by, "sample").values
    outputs = outputs.reshape(*outputs.shape[:-1], len(blocks), design["samples"])
    indices = _with_bootstrap(
        lambda some: _pick_and_freeze(some, len(factors), pairs), outputs, confidence
    )
    dims = (*by, "factor", "partner")
    coords = {dim: mean[dim] for dim in by} | {"factor": factors}
    coords |= {"partner": factors} if second_order else {}
    return xr.Dataset({name: (dims[: one.ndim], one) for name, one in indices.items()}, coords)


def sobol_indices(
    result: xr.Dataset,
    metric: str = "rmse",
    *,
    by: Dims = "estimator",
    failed_as: float | None = None,
    confidence: float = 0.95,
    second_order: bool = False,
) -> xr.Dataset:
    """Return the `first_order` and `total` share of a metric's variance that each `factor` causes.

    On a full grid the factors are the dimensions outside `by`, and the indices are exact.
    On a sampled design they are the design's factors, the metric is first averaged over the
    other dimensions, and each index has a bootstrap interval (`_low`, `_high`).

    Args:
        result, metric, by, confidence: As for `summarise`.
        failed_as: The value that a run takes if it has none. Without it, a group with such
            `failed` runs has NaN indices.
        second_order: Add the share that each `factor` and `partner` cause only together, under
            this name. A design needs `design.second_order=true` for it, unless it has at most
            four factors and shares its noise.
    """
    refuse_verification(result)
    values = metric_of(result, metric)
    by_dims = known_dims(values, by)
    failed = values.isnull().sum(other_dims(values, by_dims))
    values = values if failed_as is None else values.fillna(failed_as)
    if "sample" in values.dims:
        indices = _from_samples(result, values, by_dims, confidence, second_order=second_order)
    else:
        indices = _from_grid(values, by_dims, second_order=second_order)
    return indices.assign(failed=failed).drop_attrs().assign_attrs(metric=metric).compute()
