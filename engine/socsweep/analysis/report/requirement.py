"""What the reader asks of an estimator: a statistic of its error, and a limit on that."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
import scipy
import xarray as xr

from socsweep.analysis.choices import score
from socsweep.analysis.labels import percentile
from socsweep.analysis.report.layout import Entry, points
from socsweep.analysis.report.scope import NEGLIGIBLE, counted

_MOST_GROUPS = 16  # of a jackknife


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

    def scores(self, runs: xr.Dataset, by_dims: Sequence[str]) -> xr.DataArray:
        """Reduce to dimensions and, last among `kept`, at most one sampled factor."""
        values = runs[self.metric]
        if not by_dims or by_dims[-1] in values.dims:
            found = score(values, by_dims, quantile=self.quantile)
            return found.reset_coords(drop=True).transpose(*by_dims)
        *dims, factor = by_dims
        levels = np.unique(runs[factor])
        groups = (runs.isel(sample=runs[factor].values == level) for level in levels)
        return xr.concat(
            [self.scores(group, dims) for group in groups], xr.DataArray(levels, dims=factor)
        ).transpose(*by_dims)

    def entry(self, value: float) -> Entry:
        """Use a second decimal where the first would put the value on the wrong side."""
        is_within, text = value <= self.limit, points(value)
        if np.isfinite(value) and (float(text) <= 100 * self.limit + 1e-9) != is_within:
            text = points(value, 2)
        return Entry(text, "within" if is_within else "")


def is_clear(
    runs: xr.Dataset, gap_of: Callable[[xr.Dataset], xr.DataArray], unit: str | None
) -> xr.DataArray:
    """Tell where a difference is no trifle, and its 95 % interval across `unit` excludes zero.

    The interval is a jackknife's, which for a mean is Student's.
    """
    gap, reach = gap_of(runs), xr.DataArray(0.0)
    if unit:
        groups = np.array_split(np.arange(runs.sizes[unit]), min(runs.sizes[unit], _MOST_GROUPS))
        without = [gap_of(runs.drop_isel({unit: group})).reindex_like(gap) for group in groups]
        spread = xr.concat(without, "group").where(np.isfinite).var("group", skipna=False)
        freedom = len(groups) - 1
        reach = scipy.special.stdtrit(freedom, 0.975) * (freedom * spread) ** 0.5
    return (abs(gap) == np.inf) | ((abs(gap) >= NEGLIGIBLE) & (abs(gap) > reach))


def basis(runs: xr.Dataset, unit: str | None) -> str:
    """Say what `is_clear` asks of a difference."""
    least = f"A difference counts from {100 * NEGLIGIBLE:g} points"
    if unit is None:
        return f"{least}. With under three scenarios, it may not hold for other loads."
    return f"{least}, if its 95 % interval across the {counted(runs, unit)} excludes zero."
