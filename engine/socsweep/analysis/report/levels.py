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

COLOURS = "Green meets the requirement, and yellow is undecided."

_MOST_BINS, _SAMPLES_PER_BIN = 8, 16
_MOST_ROWS = 21


class Levels(NamedTuple):
    """The lowest and highest value in each level, rising. They differ in a factor's bins."""

    axis: str
    lows: list[object]
    highs: list[object]
    samples: list[int] | None = None  # in each level of a sampled factor

    def is_whole(self, side: tuple[int, int]) -> bool:
        return side == (0, len(self.lows) - 1)

    def span(self, first: int, last: int) -> str:
        low, high = shown(self.axis, self.lows[first]), shown(self.axis, self.highs[last])
        return low if low == high else f"{low} to {high}"

    def span_with_unit(self, first: int, last: int) -> str:
        return f"{self.span(first, last)} {label(self.axis).unit}".strip()


def _rounded(values: np.ndarray, width: float) -> list[object]:
    return list((np.round(values, 1 - math.floor(math.log10(width))) + 0.0).tolist())


def levelled(runs: xr.Dataset, axis: str) -> tuple[xr.Dataset, Levels]:
    """Sort a numeric axis. Put a sampled factor with many values into bins, each with as many."""
    if axis in runs.dims:
        runs = runs if axis == "scenario" else runs.sortby(axis)
        return runs, Levels(axis, runs[axis].values.tolist(), runs[axis].values.tolist())
    values, places = np.unique(runs[axis], return_inverse=True)
    if len(values) <= _MOST_BINS:
        return runs, Levels(axis, values.tolist(), values.tolist(), np.bincount(places).tolist())
    count = min(max(runs.sizes["sample"] // _SAMPLES_PER_BIN, 2), _MOST_BINS)
    bins = np.arange(len(values)) * count // len(values)
    lows, highs = (
        np.array([end(values[bins == one]) for one in range(count)]) for end in (min, max)
    )
    binned = runs.assign_coords({axis: ("sample", ((lows + highs) / 2)[bins[places]])})
    samples = np.bincount(bins[places]).tolist()
    if values.dtype.kind == "i":
        return binned, Levels(axis, lows.tolist(), highs.tolist(), samples)
    edges = np.concatenate([lows[:1], (highs[:-1] + lows[1:]) / 2, highs[-1:]])
    rounded = _rounded(edges, 3 * np.diff(edges).min())
    return binned, Levels(axis, rounded[:-1], rounded[1:], samples)


def _run_counts(runs: np.ndarray) -> str:
    """Estimators differ in this where one ignores an axis that another does not."""
    fewest, most = f"{runs.min():,.0f}", f"{runs.max():,.0f}"
    return fewest if fewest == most else f"{fewest} to {most}"


def level_table(
    found: xr.Dataset, levels: Levels, need: Requirement, answers: Mapping[str, list[str]]
) -> Table:
    """`found` is what `need.judged` returns, and `answers` are rows that go above the levels'.

    Of many levels, only some are shown.
    """
    some = np.unique(np.linspace(0, len(levels.lows) - 1, _MOST_ROWS).round().astype(int))
    counts, runs = {}, [_run_counts(at_level) for at_level in found.runs.values.T]
    if levels.samples:
        counts["Samples"] = [f"{count:,}" for count in levels.samples]
    if levels.samples or len(set(runs)) > 1:
        counts["Runs"] = runs
    rows: list[list[str | Entry]] = [
        [*strong(name, *texts), *[""] * len(counts)] for name, texts in answers.items()
    ]
    for at in some:
        entries = map(need.entry, found.score.values[:, at], found.verdict.values[:, at])
        rows.append([levels.span(at, at), *entries, *(column[at] for column in counts.values())])
    return Table([str(label(levels.axis)), *found.estimator.values, *counts], rows)


def level_picture(found: xr.Dataset, need: Requirement) -> Picture:
    caption = f"The {need} against {label(str(found.score.dims[-1])).within}."
    if need.quantile is None and (found.high > found.low).any():
        caption += " Bands are 95 % intervals, for these scenarios."
    else:
        found = found.assign(low=found.score, high=found.score)
    return Picture(caption, partial(figures.level_curves, found, need.title, need.limit))
