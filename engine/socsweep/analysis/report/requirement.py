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
from socsweep.store.metrics import NOT_STARTED

STYLES: dict[str, Style] = {MET: "within", UNDECIDED: "open", NOT_MET: "over"}
_LEVEL = "factor level"  # with its space, no user's setting can have this name

Reduced = TypeVar("Reduced", xr.DataArray, xr.Dataset)


def _sorted_into_levels(runs: xr.Dataset, places: np.ndarray) -> xr.Dataset:
    """Give the samples a dimension `_LEVEL`, on which each has one of the `places`.

    Smaller levels are filled up with runs that never started, which count for nothing.
    """
    counts = np.bincount(places)
    samples = [np.resize(np.flatnonzero(places == at), counts.max()) for at in range(len(counts))]
    dims = (_LEVEL, "sample")
    is_real = xr.DataArray(np.arange(counts.max()) < counts[:, None], dims=dims)
    filled = runs.isel(sample=np.concatenate(samples)).drop_vars("sample")
    levels = filled.coarsen(sample=counts.max()).construct(sample=dims)
    return levels.assign(status=levels.status.where(is_real, NOT_STARTED))


def _by_level(
    runs: xr.Dataset, by_dims: Sequence[str], reduce: Callable[[xr.Dataset, list[str]], Reduced]
) -> Reduced:
    """Reduce to some dimensions and, last among `by_dims`, to at most one sampled factor."""
    if not by_dims or by_dims[-1] in runs.dims:
        return reduce(runs, list(by_dims)).transpose(*by_dims)
    *dims, factor = by_dims
    levels, places = np.unique(runs[factor], return_inverse=True)
    reduced = reduce(_sorted_into_levels(runs, places), [*dims, _LEVEL])
    return reduced.rename({_LEVEL: factor}).assign_coords({factor: levels}).transpose(*by_dims)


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

    def _score(self, runs: xr.Dataset, by_dims: Sequence[str]) -> xr.DataArray:
        return score(self.sizes(runs), by_dims, quantile=self.quantile)

    def scores(self, runs: xr.Dataset, by_dims: Sequence[str]) -> xr.DataArray:
        return _by_level(runs[[self.metric, "status"]], by_dims, self._score)

    def judged(self, runs: xr.Dataset, by_dims: Sequence[str]) -> xr.Dataset:
        """Return the `score`, beside what `verdicts.judged` has.

        A quantile is within the limit if the share of runs over the limit is small enough.
        """
        chance = None if self.quantile is None else 1 - self.quantile

        def with_score(some: xr.Dataset, dims: list[str]) -> xr.Dataset:
            found = judged(some, self.metric, self.limit, chance, dims)
            return found.assign(score=self._score(some, dims))

        return _by_level(runs[[self.metric, "status"]], by_dims, with_score)

    def entry(self, value: float, verdict: str = "") -> Entry:
        """Use a second decimal where the first would put the value on the wrong side."""
        text = points(value)
        if np.isfinite(value) and (float(text) <= 100 * self.limit + 1e-9) != (value <= self.limit):
            text = points(value, 2)
        return Entry(text, STYLES.get(verdict, ""))
