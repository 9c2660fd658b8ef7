"""Which factor matters most, and whether the spread of cells or that of sensors does."""

from collections.abc import Callable, Sequence
from functools import partial

import numpy as np
import xarray as xr

from socsweep.analysis import plots
from socsweep.analysis.labels import label
from socsweep.analysis.report.layout import Entry, Picture, Section, Table, points, strong
from socsweep.analysis.report.levels import levelled
from socsweep.analysis.report.requirement import Requirement
from socsweep.analysis.report.scope import sampled_factors, varied_axes
from socsweep.analysis.selection import recorded_config
from socsweep.analysis.sensitivity import sobol_indices

_HEADING = "Which factor matters most?"
_GROUPS = {"cell": ("cell_",), "sensors": ("current_", "voltage_")}
_CLEAR = 1.5  # a share must be this many times another to be called larger
_LEAST_SHARE = 0.05
_SAYINGS = {
    "cell": "The cell matters more than the sensors",
    "sensors": "The sensors matter more than the cell",
    "alike": "The cell and the sensors matter about equally",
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


def _greater(cell: float, sensors: float) -> str:
    if np.isnan(cell):
        return "–"
    if max(cell, sensors) < _LEAST_SHARE:
        return "neither"
    return "cell" if cell > _CLEAR * sensors else "sensors" if sensors > _CLEAR * cell else "alike"


def _group_shares(totals: xr.DataArray) -> list[np.ndarray]:
    """Return each estimator's summed indices of the cell and of the sensors, if both vary."""
    members = [
        [name.startswith(group) for name in totals.factor.values] for group in _GROUPS.values()
    ]
    if not all(map(any, members)):
        return []
    return [totals.isel(factor=group).sum("factor", skipna=False).values for group in members]


def _leader(total: xr.DataArray) -> str:
    return f"{label(total.factor.item()).within} ({_share(total.item())})"


def _by_variance(result: xr.Dataset, need: Requirement) -> Section:
    indices = sobol_indices(result, need.metric)
    totals = indices.total.transpose("estimator", "factor")
    rows: list[Sequence[str | Entry]] = [*_rows(totals, _share)]
    note = (
        f"Each figure is a share of the variance of the {need.metric_name}: the factor's total "
        "Sobol index. Factors that act together each count their joint effect, so shares can add "
        "up to more than one. They hold for the ranges that were swept. A dash marks an estimator "
        "whose runs failed, or whose error does not vary."
    )
    if "sample" in result.dims and len(varied_axes(result)) > 1:
        note += " Each sample's error is first averaged over the other dimensions."
    if shares := _group_shares(totals):
        rows += [
            [f"All of the {group}", *map(_share, share)]
            for group, share in zip(_GROUPS, shares, strict=True)
        ]
        rows.append(strong("Which matters more", *map(_greater, *shares)))
    table = Table(["Factor", *totals.estimator.values], rows)
    if not len(answered := np.flatnonzero(totals.notnull().all("factor"))):
        return Section(_HEADING, (), table, (), note)
    at = answered[0]
    name, (first, second, *_) = totals.estimator.values[at], totals[at].sortby(-totals[at])
    verdict = f"For {name}, {_leader(first)} matters most"
    verdict += f", and {_leader(second)} nearly as much" if _CLEAR * second > first else ""
    verdict += ", by share of the error's variance."
    if shares:
        cell, sensors = (share[at] for share in shares)
        verdict += f" {_SAYINGS[_greater(cell, sensors)]} ({cell:.2f} and {sensors:.2f})."
    draw = partial(plots.sensitivity_bars, indices.isel(estimator=at))
    return Section(_HEADING, (), table, [Picture(f"The indices of {name}.", draw)], note, verdict)


def _by_spread(result: xr.Dataset, need: Requirement) -> Section:
    names = sampled_factors(result)
    each = [need.scores(levelled(result, name)[0], ["estimator", name]) for name in names]
    spreads = xr.concat(
        [scores.max(name) - scores.min(name) for name, scores in zip(names, each, strict=True)],
        xr.DataArray(names, dims="factor"),
    ).T
    best = spreads[0]
    verdict = (
        f"For {best.estimator.item()}, {label(best.fillna(0).idxmax().item()).within} matters "
        f"most: the {need} moves by {points(best.values.max())} points along it."
    )
    note = (
        f"How far the {need} moves, in points, between the levels in each factor's table. With few "
        "samples, chance alone moves it. For Sobol indices, set design.for_indices=true."
    )
    table = Table(["Factor", *spreads.estimator.values], _rows(spreads, points))
    return Section(_HEADING, (), table, (), note, verdict * bool(np.isfinite(best).all()))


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
