"""Which settings are best, and how much disturbance an estimator can bear."""

from collections.abc import Sequence
from typing import Annotated, Literal, TypeAlias

import numpy as np
import xarray as xr
from annotated_types import Ge, Le

from socsweep.analysis.randomness import for_each_group
from socsweep.analysis.selection import (
    Dims,
    known_dims,
    metric_of,
    other_dims,
    run_counts,
    sizes_of,
    too_short,
)
from socsweep.checks import checked
from socsweep.conditions import DISTURBANCES
from socsweep.errors import SocsweepError

Criterion: TypeAlias = Literal["mean", "worst"]
Fraction: TypeAlias = Annotated[float, Ge(0), Le(1)]

_FAILED = 1e100  # stands for infinity in a quantile, whose interpolation would make that NaN


def score(
    sizes: xr.DataArray,
    by_dims: Sequence[str],
    criterion: Criterion = "mean",
    quantile: float | None = None,
) -> xr.DataArray:
    """Reduce what `sizes_of` returns to `by_dims`. With no run to go by, the score is NaN."""
    if criterion not in ("mean", "worst"):
        raise SocsweepError(f"criterion must be mean or worst, not {criterion!r}.")
    others = other_dims(sizes, by_dims)
    if quantile is not None:
        quantile = checked(Fraction, quantile, "quantile")
        if criterion != "mean":
            raise SocsweepError("give a quantile or criterion=worst, and not both.")
    if quantile is None and criterion == "mean":
        return sizes.mean(others).compute()

    def at_quantile(runs: np.ndarray) -> list[float]:
        known = np.minimum(runs[~np.isnan(runs)], _FAILED)
        return [np.quantile(known, 1 if quantile is None else quantile) if len(known) else np.nan]

    found = for_each_group(sizes, by_dims, [], at_quantile, ["score"]).score
    return found.where(~(found > _FAILED**0.5), np.inf)


def _scores(
    result: xr.Dataset,
    metric: str,
    by_dims: Sequence[str],
    criterion: Criterion,
    quantile: float | None,
) -> xr.Dataset:
    """A point at which every run is too short has shown nothing, and is never chosen."""
    counts = run_counts(result[metric], too_short(result, metric), by_dims)
    scores = score(sizes_of(result, metric), by_dims, criterion, quantile).fillna(np.inf)
    attrs = {"criterion": criterion} if quantile is None else {"quantile": quantile}
    return xr.Dataset({"score": scores, **counts}, attrs=attrs)


def _left_out(scores: xr.Dataset, axes: Dims) -> dict[str, xr.DataArray]:
    return {name: scores[name].sum(axes) for name in ("failed", "too_short")}


def best_settings(
    result: xr.Dataset,
    metric: str = "rmse",
    *,
    over: Dims = ("interval_length", "filter_count"),
    criterion: Criterion = "mean",
    quantile: float | None = None,
    by: Dims = "estimator",
) -> xr.Dataset:
    """Return the best point of some axes, its `score`, and the `failed` runs at all points.

    Args:
        result, metric, by: As for `summarise`.
        over: The axes. One that makes no difference, as L does to `ekf`, gives NaN.
        criterion: The score is the metric's `mean` or `worst` value. A failed run's is infinite.
        quantile: Score by this quantile instead, such as 0.95.
    """
    values = metric_of(result, metric)
    axes = known_dims(values, over)
    if not axes:
        raise SocsweepError("best_settings needs at least one axis to choose along.")
    scores = _scores(result, metric, [*known_dims(values, by), *axes], criterion, quantile)
    least = scores.score.min(axes)
    positions = scores.score.argmin(axes)
    best = {}
    for axis in axes:
        matters = (scores.score.max(axis) > scores.score.min(axis)).any(
            [a for a in axes if a != axis]
        )
        label = positions[axis].copy(data=values[axis].values[positions[axis].values])
        best[axis] = label.where((matters | (values.sizes[axis] == 1)) & np.isfinite(least))
    attrs = {"metric": metric} | scores.attrs
    return xr.Dataset({**best, "score": least, **_left_out(scores, axes)}, attrs=attrs)


def tolerated_range(
    result: xr.Dataset,
    limit: float,
    metric: str = "rmse",
    *,
    axis: str = "osc_shift_mv",
    criterion: Criterion = "mean",
    quantile: float | None = None,
    by: Dims = "estimator",
) -> xr.Dataset:
    """Return the unbroken range of an axis, from its mildest point, that is within a limit.

    Args:
        result, metric, by, criterion, quantile: As for `best_settings`.
        limit: The largest score allowed, as a fraction.
        axis: Its mildest point is the one nearest zero, or 1 for a scale, or 25 °C.

    Returns:
        `low` and `high`, which are grid points, or NaN if even the mildest is over the limit; and
        `reaches_edge`, which says that the true range may be wider than the grid.
    """
    values = metric_of(result, metric)
    if not known_dims(values, axis):
        raise SocsweepError(f"{axis} has been reduced to one label, so it has no range.")
    by_dims = [*known_dims(values, by), axis]
    scores = _scores(result, metric, by_dims, criterion, quantile).sortby(axis)
    points = scores[axis]
    middle = points.values[np.abs(points.values - DISTURBANCES.get(axis, 0)).argmin()]
    over = scores.score > limit
    floor = xr.where(over & (points <= middle), points, -np.inf).max(axis)
    ceiling = xr.where(over & (points >= middle), points, np.inf).min(axis)
    inside = points.where((points > floor) & (points < ceiling))
    low, high = inside.min(axis), inside.max(axis)
    variables = {
        "low": low,
        "high": high,
        "reaches_edge": (low == points.min()) | (high == points.max()),
        **_left_out(scores, axis),
    }
    return xr.Dataset(
        variables, attrs={"metric": metric, "limit": limit, "axis": axis} | scores.attrs
    )
