"""Means, quantiles and chances, with confidence intervals.

Runs are not independent: a whole grid shares each replicate's noise. So an interval
treats one dimension, `across`, as the random sample, and everything else as fixed.
"""

from collections.abc import Callable, Sequence
from functools import partial

import numpy as np
import scipy  # it loads `special` on first use
import xarray as xr

from socsweep.analysis.selection import (
    Dims,
    independent_runs,
    is_noisy,
    known_dims,
    metric_of,
    other_dims,
)
from socsweep.errors import SocsweepError, suggest

_BOUNDS = ("", "_low", "_high")


def _random_dim(result: xr.Dataset, by: Sequence[str]) -> str | None:
    """Choose samples, else replicates that differ, else scenarios."""
    choices = ("sample", "replicate", "scenario") if is_noisy(result) else ("sample", "scenario")
    return next((dim for dim in choices if result.sizes.get(dim, 0) > 1 and dim not in by), None)


def _mean_and_error(runs: np.ndarray) -> tuple[float, float, int]:
    """Return the mean of runs[unit, run] without NaN, its standard error, and the units used."""
    counts = np.isfinite(runs).sum(axis=1)
    units = int(np.count_nonzero(counts))
    mean = np.nansum(runs) / counts.sum() if units else np.nan
    if units < 2:
        return mean, np.nan, units
    deviations = (np.nansum(runs, axis=1) - mean * counts) / counts.sum()
    return mean, float(np.sqrt(np.sum(deviations**2) * units / (units - 1))), units


def _mean(runs: np.ndarray, confidence: float) -> np.ndarray:
    mean, error, units = _mean_and_error(runs)
    reach = scipy.special.stdtrit(units - 1, (1 + confidence) / 2) * error
    return np.array([mean, mean - reach, mean + reach])


def _share_interval(hits: np.ndarray, share: float, confidence: float) -> tuple[float, float]:
    """Return the Jeffreys interval of `share`, at the effective sample size of `hits`."""
    observed, error, units = _mean_and_error(hits)
    if units < 2:
        return np.nan, np.nan
    tail = (1 - confidence) / 2
    small_sample = (scipy.special.ndtri(tail) / scipy.special.stdtrit(units - 1, tail)) ** 2
    size = small_sample * observed * (1 - observed) / error**2 if error > 1e-12 else units
    shape = share * size + 0.5, (1 - share) * size + 0.5
    low = scipy.special.betaincinv(*shape, tail) if share > 0 else 0.0
    high = scipy.special.betaincinv(*shape, 1 - tail) if share < 1 else 1.0
    return float(low), float(high)


def _chance(hits: np.ndarray, confidence: float) -> np.ndarray:
    return np.array([hits.mean(), *_share_interval(hits, hits.mean(), confidence)])


def _quantile(runs: np.ndarray, level: float, confidence: float) -> np.ndarray:
    """Woodruff's method: take the interval of the share below the quantile, and invert it."""
    finite = runs[np.isfinite(runs)]
    if not finite.size:
        return np.full(3, np.nan)
    value = np.quantile(finite, level)
    shares = _share_interval(np.where(np.isfinite(runs), runs <= value, np.nan), level, confidence)
    return np.array([value, *(shares if np.isnan(shares[0]) else np.quantile(finite, shares))])


def _describe(runs: np.ndarray, levels: Sequence[float], confidence: float) -> np.ndarray:
    worst = np.full(3, np.fmax.reduce(runs, axis=None))
    return np.array(
        [worst, _mean(runs, confidence), *(_quantile(runs, level, confidence) for level in levels)]
    )


def _for_each_group(
    values: xr.DataArray,
    by: Sequence[str],
    across: str | None,
    rows: int,
    measure: Callable[[np.ndarray], np.ndarray],
) -> xr.DataArray:
    """Apply `measure` to each group's runs[unit, run], one group in memory at a time."""
    inner = [*([across] if across else []), *other_dims(values, [*by, str(across)])]
    units = values.sizes[across] if across else 1
    if values.chunks:
        values = values.chunk({**dict.fromkeys(by, 1), **dict.fromkeys(inner, -1)})
    measured: xr.DataArray = xr.apply_ufunc(
        lambda runs: measure(np.reshape(runs, (units, -1))).reshape(rows, len(_BOUNDS)),
        values,
        input_core_dims=[inner],
        output_core_dims=[["row", "bound"]],
        vectorize=True,
        dask="parallelized",
        output_dtypes=[float],
        dask_gufunc_kwargs={"output_sizes": {"row": rows, "bound": len(_BOUNDS)}},
        keep_attrs=False,
    )
    return measured


def _grouping(
    result: xr.Dataset, values: xr.DataArray, by: Dims, across: str | None, confidence: float
) -> tuple[list[str], str | None]:
    if not 0 < confidence < 1:
        raise SocsweepError(f"confidence must lie between 0 and 1, not at {confidence}.")
    by_dims = known_dims(values, by)
    if across is not None and across not in other_dims(values, by_dims):
        raise SocsweepError(
            f"across={across!r} is no dimension outside `by`. "
            f"{suggest(across, other_dims(values, by_dims))}"
        )
    return by_dims, across or _random_dim(result, by_dims)


def _with_bounds(name: str, measured: xr.DataArray) -> dict[str, xr.DataArray]:
    return {name + suffix: measured.isel(bound=index) for index, suffix in enumerate(_BOUNDS)}


def _counts(values: xr.DataArray, by: Sequence[str]) -> dict[str, xr.DataArray]:
    others = other_dims(values, by)
    failed = values.isnull().sum(others, keep_attrs=False)
    return {
        "runs": xr.full_like(failed, np.prod([values.sizes[dim] for dim in others])),
        "failed": failed,
    }


def summarise(
    result: xr.Dataset,
    metric: str = "rmse",
    *,
    by: Dims = "estimator",
    quantiles: Sequence[float] = (0.5, 0.95),
    across: str | None = None,
    confidence: float = 0.95,
) -> xr.Dataset:
    """Describe a metric by its mean, quantiles and worst case, with confidence intervals.

    Args:
        result: A sweep's result, or a selection from one.
        metric: One of its variables, such as `rmse` or `settled_max_error`.
        by: The dimensions to keep. All others are reduced.
        quantiles: Each from 0 to 1.
        across: The dimension that intervals treat as random. By default `sample`, else
            `replicate` if the sweep has noise, else `scenario`. With none, intervals are NaN.
        confidence: The intervals' level.

    Returns:
        `mean` and `value` (on `quantile`), each with `_low` and `_high`; `worst`; `runs`; and
        `failed`, the runs that have no value and so are in none of the other figures.
    """
    result = independent_runs(result)
    values = metric_of(result, metric)
    by_dims, across = _grouping(result, values, by, across, confidence)
    describe = partial(_describe, levels=quantiles, confidence=confidence)
    measured = _for_each_group(values, by_dims, across, 2 + len(quantiles), describe)
    at_quantiles = measured.isel(row=slice(2, None)).rename(row="quantile")
    variables = {
        **_with_bounds("mean", measured.isel(row=1)),
        **_with_bounds("value", at_quantiles),
        "worst": measured.isel(row=0, bound=0),
        **_counts(values, by_dims),
    }
    attrs = {"metric": metric, "across": across or "nothing", "confidence": confidence}
    return xr.Dataset(variables, {"quantile": list(quantiles)}, attrs).compute()


def paired_difference(
    result: xr.Dataset,
    first: str,
    second: str,
    metric: str = "rmse",
    *,
    by: Dims = (),
    across: str | None = None,
    confidence: float = 0.95,
) -> xr.Dataset:
    """Summarise one estimator's metric less another's. A pair of runs fails if either does.

    Args:
        result, metric, by, across, confidence: As for `summarise`.
        first, second: The estimators' names.
    """
    values, names = metric_of(result, metric), np.atleast_1d(result.estimator.values).tolist()
    for name in (first, second):
        if name not in names:
            raise SocsweepError(f"the result has no estimator {name!r}. {suggest(name, names)}")
    difference = values.sel(estimator=first, drop=True) - values.sel(estimator=second, drop=True)
    paired = xr.Dataset({metric: difference}, attrs=result.attrs)
    return summarise(paired, metric, by=by, across=across, confidence=confidence)


def exceedance(
    result: xr.Dataset,
    limit: float,
    metric: str = "rmse",
    *,
    by: Dims = "estimator",
    across: str | None = None,
    confidence: float = 0.95,
) -> xr.Dataset:
    """Return the `chance` that a metric's size is over a limit. A failed run counts as over it.

    Args:
        result, metric, by, across, confidence: As for `summarise`.
        limit: In the metric's unit, which for an error is a fraction.
    """
    result = independent_runs(result)
    values = metric_of(result, metric)
    by_dims, across = _grouping(result, values, by, across, confidence)
    hits = (~(abs(values) <= limit)).astype(float)
    measured = _for_each_group(hits, by_dims, across, 1, partial(_chance, confidence=confidence))
    attrs = {"metric": metric, "across": across or "nothing", "confidence": confidence}
    variables = _with_bounds("chance", measured.isel(row=0)) | _counts(values, by_dims)
    return xr.Dataset(variables, attrs=attrs | {"limit": limit}).compute()
