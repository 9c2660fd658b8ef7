"""Is one estimator, or one level of a setting, really better than another? In sentences."""

import numpy as np
import xarray as xr

from socsweep.analysis.labels import label, level
from socsweep.analysis.scope import NEGLIGIBLE, counted, listed, points, random_unit
from socsweep.analysis.selection import other_dims
from socsweep.analysis.statistics import paired_difference, summarise


def is_clear(gap: xr.Dataset) -> xr.DataArray:
    """Tell where a mean difference is no trifle, and its interval, if it has one, excludes zero."""
    clear: xr.DataArray = abs(gap["mean"]) >= NEGLIGIBLE
    if gap.attrs["across"] in ("scenario", "sample"):
        clear &= gap.mean_low * gap.mean_high > 0
    return clear


def basis(result: xr.Dataset) -> str:
    """Say what `is_clear` asks of a difference."""
    least, unit = f"A difference counts from {100 * NEGLIGIBLE:g} points", random_unit(result)
    if unit is None:
        return f"{least}. With under three scenarios, it may not hold for other loads."
    return f"{least}, if its 95 % interval across the {counted(result, unit)} excludes zero."


def gap_between(
    result: xr.Dataset, first: str, second: str, by: tuple[str, ...] = ()
) -> xr.Dataset:
    unit = random_unit(result)
    gap = paired_difference(result, first, second, by=by, across=None if unit in by else unit)
    return gap if unit and unit not in by else gap.assign_attrs(across="nothing")


def _advice(runs: xr.Dataset, axis: str, means: xr.DataArray) -> str:
    """`means` has the levels with no failed run."""
    symbol, unit = label(axis).within, random_unit(runs)
    best, worst = means.idxmin().item(), means.idxmax().item()
    if np.ptp(means.values) < NEGLIGIBLE:
        return f"{symbol} makes no difference: the mean RMSE is {points(means.mean())}."
    rmse = runs.rmse.sel({axis: means[axis]})
    excess = xr.Dataset({"rmse": rmse - rmse.sel({axis: best})}, attrs=runs.attrs)
    worse = is_clear(summarise(excess, by=axis, across=unit).assign_attrs(across=unit)).values
    least, most = points(means.min()), points(means.max())
    scores = f"a mean RMSE of {least}, against {most} at {symbol} = {worst:g}"
    if not worse.any():
        return (
            f"{symbol} makes no clear difference. {symbol} = {best:g} has {scores}, but that does "
            f"not hold across the {counted(runs, str(unit))}."
        )
    tied = [f"{value:g}" for value in means[axis].values[~worse] if value != best]
    alike = f" No clear difference sets it apart from {symbol} = {listed(tied)}." if tied else ""
    return f"Take {symbol} = {best:g}. It has {scores}.{alike}"


def best_level(runs: xr.Dataset, axis: str) -> str:
    """Say which level of one estimator's `axis` to take, or that it makes no difference."""
    means = runs.rmse.mean(other_dims(runs.rmse, [axis]), skipna=False).compute()
    failing = [f"{value:g}" for value in means[axis].values[means.isnull()]]
    sentences = [_advice(runs, axis, means.dropna(axis))] if means.count() > 1 else []
    if failing:
        sentences.append(f"Runs failed at {label(axis).within} = {listed(failing)}.")
    return " ".join(sentences)


def _place(gap: xr.Dataset, among: xr.DataArray) -> str:
    """Describe the largest difference among some points of a map."""
    at = gap["mean"].isel(abs(gap["mean"]).where(among).argmax(...))
    where = listed(
        f"{label(str(dim)).within} {level(str(dim), at[dim].item())}" for dim in among.dims
    )
    return f"by up to {points(abs(at))} (at {where})"


def map_sentence(gap: xr.Dataset, first: str, second: str) -> str:
    """Say at how many points of a map of `first` less `second` each of them wins."""
    clear, size = is_clear(gap), gap["mean"].size
    wins, losses = clear & (gap["mean"] < 0), clear & (gap["mean"] > 0)
    won, lost = int(wins.sum()), int(losses.sum())
    if not won + lost:
        return f"{first} and {second} show no clear difference at any of the {size} grid points."
    return (
        f"{first} beats {second} at {won or 'none'} of the {size} grid points"
        + (f", {_place(gap, wins)}." if won else ".")
        + f" It is worse at {lost or 'none'}"
        + (f", {_place(gap, losses)}." if lost else ".")
        + (
            f" At the other {size - won - lost} there is no clear difference."
            if won + lost < size
            else ""
        )
    )
