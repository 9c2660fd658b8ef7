"""Tell a difference between two groups of runs from their scatter."""

import math

import numpy as np
import xarray as xr

from socsweep import intervals
from socsweep.analysis.labels import listed
from socsweep.analysis.randomness import Sources, as_runs, dims_of, sources_of
from socsweep.analysis.report.requirement import Requirement
from socsweep.analysis.report.scope import NEGLIGIBLE, counted, sampled_factors

_ERROR_RATE = 0.05  # of a whole family of comparisons
_DIVERGED = 1e100  # stands for infinity in a quantile


def named(result: xr.Dataset, sources: Sources) -> str:
    return listed(counted(result, dim) for dim in dims_of(sources))


def _statistic(runs: np.ndarray, quantile: float | None) -> float:
    known = runs[~np.isnan(runs)]
    if not len(known):
        return math.nan
    if quantile is None:
        return float(known.mean())
    value = float(np.quantile(np.minimum(known, _DIVERGED), quantile))
    return value if value < _DIVERGED**0.5 else math.inf


def is_clear(
    first: np.ndarray, second: np.ndarray, quantile: float | None, comparisons: int = 1
) -> bool:
    """Tell whether two groups' means or quantiles differ by more than a trifle, and than chance.

    The groups are as `intervals` takes them. Of so many `comparisons`, chance alone makes any one
    clear only one time in twenty (Bonferroni).
    """
    one, other = _statistic(first, quantile), _statistic(second, quantile)
    if not abs(one - other) >= NEGLIGIBLE:
        return False
    if math.isinf(one - other) or first.ndim == 1:
        return True
    if quantile is not None:
        lower = np.minimum(first if one < other else second, max(one, other))
        if math.isinf(intervals.quantile(lower, quantile, 1 - _ERROR_RATE).high):
            return False
        # Equal quantiles would leave equal shares above a point between them.
        middle = (one + other) / 2
        first, second = (
            np.where(np.isnan(runs), np.nan, runs > middle) for runs in (first, second)
        )
    _, low, high = intervals.difference(first, second, 1 - _ERROR_RATE / comparisons)
    return low > 0 if one > other else high < 0


def groups_of(
    runs: xr.Dataset, axes: list[str], need: Requirement, sources: Sources
) -> list[np.ndarray]:
    """Return the runs at each point of some axes, in C order, or at each level of one factor."""
    sizes = need.sizes(runs).compute()
    if axes[0] not in runs.dims:
        values = runs[axes[0]].reset_coords(drop=True).broadcast_like(sizes)
        every, levels = as_runs(sizes, sources), as_runs(values, sources)
        return [np.where(levels == level, every, np.nan) for level in np.unique(runs[axes[0]])]
    places = np.ndindex(*(runs.sizes[axis] for axis in axes))
    return [as_runs(sizes.isel(dict(zip(axes, at, strict=True))), sources) for at in places]


def worse_than_best(
    runs: xr.Dataset, scores: xr.DataArray, need: Requirement, sources: Sources, maps: int = 1
) -> xr.DataArray:
    """Mark the points of `scores` that are clearly worse than its least.

    The least is picked from the same runs, so every pair of points counts as a comparison, on
    each of the `maps` that are searched for one.
    """
    groups = groups_of(runs, list(map(str, scores.dims)), need, sources)
    best, pairs = groups[scores.fillna(np.inf).values.argmin()], maps * math.comb(len(groups), 2)
    is_worse = [is_clear(group, best, need.quantile, max(pairs, 1)) for group in groups]
    return scores.copy(data=np.reshape(is_worse, scores.shape))


def has_clear_effect(runs: xr.Dataset, scores: xr.DataArray, need: Requirement) -> bool:
    """Tell whether one estimator's score differs between the levels of one of its factors."""
    factors = len(sampled_factors(runs))
    return bool(worse_than_best(runs, scores, need, sources_of(runs), factors).any())


def basis(runs: xr.Dataset, sources: Sources) -> str:
    """Say what `is_clear` asks of a difference."""
    sentence = f"A difference is clear from {100 * NEGLIGIBLE:g} points"
    if sources:
        sentence += (
            f", if its interval across the {named(runs, sources)} excludes zero. All of these "
            "intervals hold together with 95 % confidence"
        )
    if "scenario" not in dims_of(sources):
        return f"{sentence}. With under three scenarios, it may not hold for other loads."
    return f"{sentence}."
