"""How much of a disturbance each estimator bears, in sentences."""

import numpy as np
import xarray as xr

from socsweep.analysis.choices import tolerated_range
from socsweep.analysis.labels import label, level, shown
from socsweep.analysis.scope import NEGLIGIBLE, listed, points
from socsweep.analysis.selection import other_dims


def _at(means: xr.DataArray, value: float) -> str:
    """Give the mean RMSE at one level of the disturbance."""
    axis = str(means.dims[0])
    mean = means.sel({axis: value})
    return f"{'a failed run' if mean.isnull() else points(mean)} at {level(axis, float(value))}"


def _within(means: xr.DataArray, low: float, high: float) -> str:
    """Describe an estimator that is within the limit from `low` to `high`."""
    axis = str(means.dims[0])
    levels, worst = means[axis].values, points(means.sel({axis: slice(low, high)}).max())
    span = f"{shown(axis, low)} to {level(axis, high)}, with a mean RMSE of up to {worst}"
    beyond = [*levels[levels < low][-1:], *levels[levels > high][:1]]
    if not beyond:
        return f"bears all that was tried: {span}."
    if low == high:
        span = f"only {level(axis, low)} among the levels tried, with a mean RMSE of {worst}"
    return f"bears {span}. It has {listed(_at(means, value) for value in beyond)}."


def _over(means: xr.DataArray) -> str:
    """Describe an estimator that is over the limit before the disturbance has done anything."""
    if means.isnull().any():
        return "has failed runs, so no range is given."
    axis = str(means.dims[0])
    mildest = float(means[axis][np.abs(means[axis].values).argmin()])
    opening = f"is over the limit even at the mildest level tried, with {_at(means, mildest)}"
    if mildest == 0:
        undisturbed = points(means.sel({axis: 0}))
        opening = (
            f"is over the limit for other reasons, with {undisturbed} at no {label(axis).within}"
        )
    least, most = (_at(means, float(value)) for value in (means.idxmin(), means.idxmax()))
    return f"{opening}. Its mean RMSE runs from {least} to {most}."


def _verdict(means: xr.DataArray, bounds: xr.Dataset, limit: float) -> str:
    if np.ptp(means.values) < NEGLIGIBLE:
        side = "within" if means.max() <= limit else "over"
        return f"is not affected: its mean RMSE is {points(means.mean())}, {side} the limit."
    if bounds.low.notnull():
        return _within(means, float(bounds.low), float(bounds.high))
    return _over(means)


def tolerance_sentences(runs: xr.Dataset, axis: str, limit: float) -> list[str]:
    """Say, for each estimator, over which levels of `axis` its mean RMSE is within `limit`."""
    means = runs.rmse.mean(other_dims(runs.rmse, ["estimator", axis]), skipna=False)
    means, ranges = means.sortby(axis).compute(), tolerated_range(runs, limit, axis=axis)
    return [
        f"{name} {_verdict(means.sel(estimator=name), ranges.sel(estimator=name), limit)}"
        for name in runs.estimator.values
    ]
