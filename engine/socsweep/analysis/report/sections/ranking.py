"""The estimators over the whole sweep: their order, their table, and which is best."""

import numpy as np
import xarray as xr

from socsweep.analysis.labels import percentile, settled_name
from socsweep.analysis.report.layout import Table, points
from socsweep.analysis.report.requirement import Requirement, is_clear
from socsweep.analysis.report.scope import NEGLIGIBLE, counted, random_unit
from socsweep.analysis.selection import shown_name
from socsweep.analysis.statistics import exceedance, summarise
from socsweep.store.metrics import DIVERGED

_USUAL_QUANTILE = 0.95


def overall(result: xr.Dataset, need: Requirement, metric: str | None = None) -> xr.DataArray:
    """Return each estimator's statistic over its finished runs."""
    values = result[metric or need.metric]
    if need.quantile is None:
        return values.mean([dim for dim in values.dims if dim != "estimator"]).compute()
    return summarise(result, str(values.name), quantiles=[need.quantile]).value[:, 0]


def _failed(result: xr.Dataset) -> xr.DataArray:
    return (result.status == DIVERGED).mean(
        [dim for dim in result.status.dims if dim != "estimator"]
    )


def ranked(result: xr.Dataset, need: Requirement) -> xr.Dataset:
    """Put the estimators in order: those that never failed first, and then by their score."""
    order = np.lexsort([overall(result, need).values, _failed(result).values > 0])
    return result.isel(estimator=order)


def _with_interval(row: xr.Dataset, name: str, unit: str | None) -> str:
    value, low, high = (points(max(float(row[name + end]), 0)) for end in ("", "_low", "_high"))
    return f"{value} ({low} to {high})" if unit and low != "–" else value


def estimator_table(result: xr.Dataset, need: Requirement) -> Table:
    unit, quantile = random_unit(result), need.quantile or _USUAL_QUANTILE
    summary = summarise(result, need.metric, quantiles=[quantile], across=unit)
    over, failed = exceedance(result, need.limit, need.metric), _failed(result).values
    names = result.estimator.values
    columns = {
        "Estimator": [shown_name(result, name) for name in names],
        f"Mean {need.metric_name}": [
            _with_interval(summary.sel(estimator=name), "mean", unit) for name in names
        ],
        percentile(quantile).replace("-", " "): list(map(points, summary.value.values[:, 0])),
        "Worst": list(map(points, summary.worst.values)),
        f"% over {need.limit_text}": [points(chance, 0) for chance in over.chance.values],
    }
    if need.metric == "rmse" and "settled_max_error" in result:
        settled = overall(result, need, "settled_max_error")
        statistic = percentile(need.quantile) if need.quantile else "Mean"
        if settled.notnull().any():
            columns[f"{statistic} {settled_name(result)}"] = list(map(points, settled.values))
    if failed.any():
        columns["% failed"] = [f"{100 * share:.3g}" for share in failed]
    return Table(list(columns), list(zip(*columns.values(), strict=True)))


def about_the_table(result: xr.Dataset) -> str:
    opening = (
        "The table covers every level of every axis, and a failed run counts as over the limit."
    )
    if (unit := random_unit(result)) is None:
        return (
            f"{opening} With under three scenarios there are no intervals: other loads may differ."
        )
    beyond = "another cell" if unit == "scenario" else "other loads, or another cell"
    return (
        f"{opening} Brackets hold 95 % confidence intervals, which take the "
        f"{counted(result, unit)} for a random draw. They say nothing of {beyond}."
    )


def _runner_up(pair: xr.Dataset, need: Requirement) -> str:
    def gap_of(runs: xr.Dataset) -> xr.DataArray:
        return overall(runs, need).reset_coords(drop=True).diff("estimator")

    name, unit = pair.estimator.values[1], random_unit(pair)
    if abs(gap_of(pair).item()) < NEGLIGIBLE:
        return f"{name} does as well."
    lead = f"Next is {name}, at {points(overall(pair, need).values[1])}"
    if unit is None:
        return f"{lead}. With under three scenarios, that may not hold for other loads."
    verdict = "a clear difference" if is_clear(pair, gap_of, unit).item() else "which may be chance"
    return f"{lead}, {verdict} across the {counted(pair, unit)}."


def winner(result: xr.Dataset, need: Requirement) -> str:
    """`result` is ranked."""
    scores, names = overall(result, need).values, result.estimator.values
    if np.isnan(scores[0]):
        return "No run finished, so there is no verdict."
    has = f"a {need} of {points(scores[0])} points over the whole sweep."
    if len(names) == 1:
        return f"{names[0]} has {has}"
    if np.isnan(scores[1]):
        return f"{names[0]} has {has} It is the only estimator to compare."
    if (failed := _failed(result).values)[1:].any() and not failed[0] and min(scores) < scores[0]:
        return f"{names[0]} has the lowest error of those that never failed: {has}"
    return (
        f"{names[0]} has the lowest error: {has} {_runner_up(result.isel(estimator=[0, 1]), need)}"
    )
