"""What the reader asks of an estimator: a statistic of its error, and a limit on that."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import TypeVar

import numpy as np
import xarray as xr

from socsweep.analysis.choices import score
from socsweep.analysis.labels import percentile
from socsweep.analysis.report.layout import Entry, Style, points
from socsweep.analysis.selection import sizes_of
from socsweep.analysis.verdicts import judged
from socsweep.intervals import MET, NOT_MET, UNDECIDED

STYLES: dict[str, Style] = {MET: "within", UNDECIDED: "open", NOT_MET: "over"}

Reduced = TypeVar("Reduced", xr.DataArray, xr.Dataset)


def _by_level(
    runs: xr.Dataset, by_dims: Sequence[str], reduce: Callable[[xr.Dataset, list[str]], Reduced]
) -> Reduced:
    """Reduce to some dimensions and, last among `by_dims`, to at most one sampled factor."""
    if not by_dims or by_dims[-1] in runs.dims:
        return reduce(runs, list(by_dims)).transpose(*by_dims)
    *dims, factor = by_dims
    levels = np.unique(runs[factor])
    each = [reduce(runs.isel(sample=runs[factor].values == level), dims) for level in levels]
    return xr.concat(each, xr.DataArray(levels, dims=factor)).transpose(*by_dims)


@dataclass(frozen=True)
class Requirement:
    limit: float
    quantile: float | None  # None for the mean
    metric: str
    metric_name: str

    def __str__(self) -> str:
        if self.quantile is None:
            return f"mean {self.metric_name}"
        return f"{percentile(self.quantile)} {self.metric_name}"

    @property
    def title(self) -> str:
        return f"{str(self)[0].upper()}{str(self)[1:]} (points)"

    @property
    def limit_text(self) -> str:
        return f"{100 * self.limit:g} points"

    def sizes(self, runs: xr.Dataset) -> xr.DataArray:
        return sizes_of(runs, self.metric).reset_coords(drop=True)

    def scores(self, runs: xr.Dataset, by_dims: Sequence[str]) -> xr.DataArray:
        return _by_level(
            runs, by_dims, lambda some, dims: score(self.sizes(some), dims, quantile=self.quantile)
        )

    def judged(self, runs: xr.Dataset, by_dims: Sequence[str]) -> xr.Dataset:
        """Return the `score`, beside what `verdicts.judged` has.

        A quantile is within the limit if the share of runs over the limit is small enough.
        """
        chance = None if self.quantile is None else 1 - self.quantile
        found = _by_level(
            runs, by_dims, lambda some, dims: judged(some, self.metric, self.limit, chance, dims)
        )
        return found.assign(score=self.scores(runs, by_dims))

    def entry(self, value: float, verdict: str = "") -> Entry:
        """Use a second decimal where the first would put the value on the wrong side."""
        text = points(value)
        if np.isfinite(value) and (float(text) <= 100 * self.limit + 1e-9) != (value <= self.limit):
            text = points(value, 2)
        return Entry(text, STYLES.get(verdict, ""))
