"""Which factor matters most, and whether the spread of cells or that of sensors does."""

from collections.abc import Callable, Sequence
from functools import partial

import numpy as np
import xarray as xr

from socsweep.analysis import plots
from socsweep.analysis.labels import label, listed
from socsweep.analysis.report.differences import has_clear_effect
from socsweep.analysis.report.layout import Entry, Picture, Section, Table, points, strong
from socsweep.analysis.report.levels import levelled
from socsweep.analysis.report.requirement import Requirement
from socsweep.analysis.report.scope import sampled_factors, varied_axes
from socsweep.analysis.selection import recorded_config
from socsweep.analysis.sensitivity import sobol_indices
from socsweep.conditions import Target, acting_on

_HEADING = "Which factor matters most?"
_GROUPS = {
    "cell": acting_on(Target.TRUE_CELL),
    "sensors": acting_on(Target.VOLTAGE_SENSOR, Target.CURRENT_SENSOR, Target.TEMPERATURE_SENSOR),
}
_CLEAR = 1.5  # a share must be this many times another to be called larger
_LEAST_SHARE = 0.05
_MOST_LEADERS = 3
_SAYINGS = {
    "cell": "The cell matters more than the sensors",
    "sensors": "The sensors matter more than the cell",
    "alike": "The cell and the sensors matter about equally",
    "not clear": "The samples cannot tell whether the cell or the sensors matter more",
    "neither": "Neither the cell nor the sensors matter much",
}


def _share(value: float) -> str:
    return "–" if np.isnan(value) else f"{value:.2f}"


def _rows(sizes: xr.DataArray, text_of: Callable[[float], str]) -> list[list[str | Entry]]:
    """`sizes` are on (estimator, factor). The rows fall by the first estimator's."""
    largest = sizes.max("factor")
    return [
        [
            label(row.factor.item()).name,
            *(
                Entry(text_of(value), "strong" if value == most else "")
                for value, most in zip(row.values, largest.values, strict=True)
            ),
        ]
        for row in sizes.sortby(-sizes[0].fillna(0)).T
    ]


def _greater(cell: xr.Dataset, sensors: xr.Dataset) -> str:
    """Each has a summed `total` index, with the summed ends of their intervals."""
    if cell.total.isnull():
        return "–"
    if max(cell.total_high, sensors.total_high) < _LEAST_SHARE:
        return "neither"
    for name, one, other in (("cell", cell, sensors), ("sensors", sensors, cell)):
        if one.total > _CLEAR * other.total:
            return name if one.total_low > other.total_high else "not clear"
    return "alike"


def _group_shares(indices: xr.Dataset) -> list[xr.Dataset]:
    """Return the summed indices of the cell and of the sensors, if both vary."""
    members = [[name in group for name in indices.factor.values] for group in _GROUPS.values()]
    if not all(map(any, members)):
        return []
    return [indices.isel(factor=group).sum("factor", skipna=False) for group in members]


def _leaders(name: str, indices: xr.Dataset) -> str:
    """Name the largest index, and each that may be as large or nearly so."""
    ranked = indices.sortby("total", ascending=False)
    first = ranked.isel(factor=0)
    is_near = (ranked.total_high >= first.total_low) | (_CLEAR * ranked.total > first.total)
    leaders = [
        f"{label(total.factor.item()).within} ({_share(total.item())})"
        for total in ranked.total[is_near.values]
    ]
    if len(leaders) > _MOST_LEADERS:
        return f"For {name}, no one factor clearly matters most."
    matter = "matter" if len(leaders) > 1 else "matters"
    return f"For {name}, {listed(leaders)} {matter} most, by share of the error's variance."


def _by_variance(result: xr.Dataset, need: Requirement) -> Section:
    indices = sobol_indices(result, need.metric).transpose("estimator", "factor")
    totals = indices.total
    bounded = (
        indices if "total_low" in indices else indices.assign(total_low=totals, total_high=totals)
    )
    bounded = bounded[["total", "total_low", "total_high"]]
    rows: list[Sequence[str | Entry]] = [*_rows(totals, _share)]
    note = (
        f"Each figure is a share of the variance of the {need.metric_name}: the factor's total "
        "Sobol index. Factors that act together each count their joint effect, so shares can add "
        "up to more than one. They hold for the ranges that were swept. A dash marks an estimator "
        "whose runs failed or were too short, or whose error does not vary."
    )
    if "sample" in result.dims and len(varied_axes(result)) > 1:
        note += " Each sample's error is first averaged over the other dimensions."
    greater = []
    if shares := _group_shares(bounded):
        rows += [
            [f"All of the {group}", *map(_share, share.total.values)]
            for group, share in zip(_GROUPS, shares, strict=True)
        ]
        greater = [
            _greater(*(share.isel(estimator=at) for share in shares)) for at in range(len(totals))
        ]
        rows.append(strong("Which matters more", *greater))
    table = Table(["Factor", *totals.estimator.values], rows)
    if not len(answered := np.flatnonzero(totals.notnull().all("factor"))):
        return Section(_HEADING, (), table, (), note)
    at = answered[0]
    name = totals.estimator.values[at]
    verdict = _leaders(name, bounded.isel(estimator=at))
    if shares:
        cell, sensors = (share.total.values[at] for share in shares)
        verdict += f" {_SAYINGS[greater[at]]} ({cell:.2f} and {sensors:.2f})."
    draw = partial(plots.sensitivity_bars, indices.isel(estimator=at))
    return Section(_HEADING, (), table, [Picture(f"The indices of {name}.", draw)], note, verdict)


def _clear_spread(runs: xr.Dataset, factor: str, need: Requirement) -> float:
    """Return how far one estimator's score moves along a factor, or NaN if chance may do that."""
    binned = levelled(runs, factor)[0]
    scores = need.scores(binned, [factor])
    if not has_clear_effect(binned, scores, need):
        return np.nan
    return float(scores.max() - scores.min())


def _by_spread(result: xr.Dataset, need: Requirement) -> Section:
    factors, names = sampled_factors(result), result.estimator.values
    spreads = xr.DataArray(
        [
            [_clear_spread(result.sel(estimator=name), one, need) for one in factors]
            for name in names
        ],
        [("estimator", names), ("factor", factors)],
    )
    note = (
        f"How far the {need} moves, in points, between the levels in each factor's table. A dash "
        "marks a move that may be chance. For Sobol indices, set design.for_indices=true."
    )
    table = Table(["Factor", *names], _rows(spreads, points))
    clear = spreads[0].dropna("factor")
    if not clear.size:
        verdict = f"For {names[0]}, no factor has a clear effect in these samples."
    else:
        ranked = clear.sortby(-clear)
        leaders = ranked[(_CLEAR * ranked >= ranked[0]).values]
        moves = listed(
            f"{label(one.factor.item()).within} ({points(one.item())})" for one in leaders
        )
        move = "move" if leaders.size > 1 else "moves"
        verdict = f"For {names[0]}, {moves} {move} the {need} most, in points between levels."
    return Section(_HEADING, (), table, (), note, verdict if not np.isinf(clear).any() else "")


def main_factors(result: xr.Dataset, need: Requirement) -> list[Section]:
    """`result` has all the samples of its design. There is a section if several things vary."""
    if "sample" not in result.dims:
        return (
            [_by_variance(result, need)] if len({*varied_axes(result)} - {"replicate"}) > 1 else []
        )
    if len(sampled_factors(result)) < 2:
        return []
    has_indices = recorded_config(result)["design"]["for_indices"]
    return [(_by_variance if has_indices else _by_spread)(result, need)]
