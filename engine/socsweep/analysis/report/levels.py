"""Each estimator's score at the levels of one axis or sampled factor, as a table and a figure."""

import math
from collections.abc import Mapping
from functools import partial
from typing import NamedTuple

import numpy as np
import xarray as xr

from socsweep.analysis.labels import label, shown
from socsweep.analysis.report import figures
from socsweep.analysis.report.layout import Entry, Picture, Table, strong
from socsweep.analysis.report.requirement import Requirement

_MOST_BINS, _SAMPLES_PER_BIN = 8, 16
_MOST_ROWS = 21


class Levels(NamedTuple):
    """The lowest and highest value in each level, rising. They differ in a factor's bins."""

    axis: str
    lows: list[object]
    highs: list[object]

    def span(self, first: int, last: int) -> str:
        low, high = shown(self.axis, self.lows[first]), shown(self.axis, self.highs[last])
        return low if low == high else f"{low} to {high}"

    def span_with_unit(self, first: int, last: int) -> str:
        return f"{self.span(first, last)} {label(self.axis).unit}".strip()


def _rounded(values: np.ndarray, width: float) -> list[object]:
    return list((np.round(values, 1 - math.floor(math.log10(width))) + 0.0).tolist())


def levelled(runs: xr.Dataset, axis: str) -> tuple[xr.Dataset, Levels]:
    """Sort a numeric axis. Put a sampled factor with many values into bins of equal count."""
    if axis in runs.dims:
        runs = runs if axis == "scenario" else runs.sortby(axis)
        return runs, Levels(axis, *[runs[axis].values.tolist()] * 2)
    values, places = np.unique(runs[axis], return_inverse=True)
    if len(values) <= _MOST_BINS:
        return runs, Levels(axis, *[values.tolist()] * 2)
    count = min(max(runs.sizes["sample"] // _SAMPLES_PER_BIN, 2), _MOST_BINS)
    bins = np.arange(len(values)) * count // len(values)
    lows, highs = (
        np.array([end(values[bins == one]) for one in range(count)]) for end in (min, max)
    )
    binned = runs.assign_coords({axis: ("sample", ((lows + highs) / 2)[bins[places]])})
    if values.dtype.kind == "i":
        return binned, Levels(axis, lows.tolist(), highs.tolist())
    edges = np.concatenate([lows[:1], (highs[:-1] + lows[1:]) / 2, highs[-1:]])
    rounded = _rounded(edges, 3 * np.diff(edges).min())
    return binned, Levels(axis, rounded[:-1], rounded[1:])


def level_table(
    scores: xr.DataArray, levels: Levels, need: Requirement, answers: Mapping[str, list[str]]
) -> Table:
    """`answers` are rows that go above the levels'. Of many levels, only some are shown."""
    count = len(levels.lows)
    some = np.unique(np.linspace(0, count - 1, _MOST_ROWS).round().astype(int))
    rows: list[list[str | Entry]] = [
        [levels.span(at, at), *map(need.entry, scores.values[:, at])] for at in some
    ]
    first = [strong(name, *texts) for name, texts in answers.items()]
    return Table([str(label(levels.axis)), *scores.estimator.values], [*first, *rows])


def level_picture(scores: xr.DataArray, need: Requirement) -> Picture:
    caption = f"The {need} against {label(str(scores.dims[-1])).within}."
    return Picture(caption, partial(figures.level_curves, scores, need.title, need.limit))
