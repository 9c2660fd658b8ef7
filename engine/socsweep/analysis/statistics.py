"""Means, quantiles and chances of a result, with confidence intervals."""

from collections.abc import Sequence
from functools import partial

import numpy as np
import xarray as xr

from socsweep import intervals
from socsweep.analysis.randomness import Sources, dims_of, for_each_group, sources_of
from socsweep.analysis.selection import (
    Dims,
    independent_runs,
    known_dims,
    metric_of,
    other_dims,
    run_counts,
    sizes_of,
    too_short,
)
from socsweep.errors import SocsweepError, suggest

_BOUNDS = ("", "_low", "_high")


def check_confidence(confidence: float) -> None:
    if not 0 < confidence < 1:
        raise SocsweepError(f"confidence must lie between 0 and 1, not at {confidence}.")


def asked_sources(
    result: xr.Dataset, values: xr.DataArray, by_dims: Sequence[str], across: Dims | None
) -> Sources:
    """Return the sweep's own sources of randomness, and those that `across` adds."""
    sources, free = sources_of(result, by_dims), other_dims(values, by_dims)
    for dim in [across] if isinstance(across, str) else across or ():
        if dim not in free:
            raise SocsweepError(
                f"across={dim!r} is no dimension outside `by`. {suggest(dim, free)}"
            )
        if dim not in dims_of(sources):
            sources.append((dim,))
    return sources


def _grouping(
    result: xr.Dataset, values: xr.DataArray, by: Dims, across: Dims | None
) -> tuple[list[str], Sources]:
    by_dims = known_dims(values, by)
    sources = asked_sources(result, values, by_dims, across)
    if not sources and "scenario" not in by_dims and values.sizes.get("scenario", 0) > 1:
        sources = [("scenario",)]
    return by_dims, sources


def method_attrs(metric: str, sources: Sources, confidence: float) -> dict[str, object]:
    across = ", ".join(dims_of(sources)) or "nothing"
    return {"metric": metric, "across": across, "confidence": confidence}


def _described(
    runs: np.ndarray, levels: Sequence[float], confidence: float, *, is_signed: bool
) -> list[float]:
    is_size = not (is_signed or np.any(runs < 0))
    figures = [np.fmax.reduce(runs, axis=None), *intervals.mean(runs, confidence, is_size=is_size)]
    for level in levels:
        value, low, high = intervals.quantile(runs, level, confidence)
        figures += [value, np.maximum(low, 0) if is_size else low, high]
    return figures


def _summary(
    result: xr.Dataset,
    values: xr.DataArray,
    by: Dims,
    quantiles: Sequence[float],
    across: Dims | None,
    confidence: float,
    *,
    is_signed: bool,
) -> xr.Dataset:
    check_confidence(confidence)
    by_dims, sources = _grouping(result, values, by, across)
    at_quantiles = [[f"{index}{bound}" for bound in _BOUNDS] for index in range(len(quantiles))]
    means = [f"mean{bound}" for bound in _BOUNDS]
    describe = partial(_described, levels=quantiles, confidence=confidence, is_signed=is_signed)
    names = ["worst", *means, *(name for three in at_quantiles for name in three)]
    measured = for_each_group(values, by_dims, sources, describe, names)
    summary = measured[means]
    for place, bound in enumerate(_BOUNDS):
        columns = [measured[three[place]] for three in at_quantiles]
        if columns:
            summary[f"value{bound}"] = xr.concat(columns, "quantile").transpose(..., "quantile")
        else:
            summary[f"value{bound}"] = measured.worst.expand_dims(quantile=0, axis=-1)
    summary["worst"] = measured.worst
    summary = summary.assign_coords(quantile=list(quantiles))
    return summary.assign_attrs(method_attrs(str(values.name), sources, confidence))


def summarise(
    result: xr.Dataset,
    metric: str = "rmse",
    *,
    by: Dims = "estimator",
    quantiles: Sequence[float] = (0.5, 0.95),
    across: Dims | None = None,
    confidence: float = 0.95,
) -> xr.Dataset:
    """Describe a metric by its mean, quantiles and worst case, with confidence intervals.

    Args:
        result: A sweep's result, or a selection from one.
        metric: One of its variables, such as `rmse` or `settled_max_error`.
        by: The dimensions to keep. All others are reduced.
        quantiles: Each from 0 to 1.
        across: Further dimensions to take for random draws, such as `scenario`. Samples and
            replicates always are. With neither, the scenarios are; with none, intervals are NaN.
        confidence: The intervals' level.

    Returns:
        `mean` and `value` (on `quantile`), each with `_low` and `_high`; `worst`; and `runs`. Of
        those, `failed` and `too_short` have no value, and are in none of the other figures.
        Where the runs are too few to bound a quantile, `value_high` is infinite.
    """
    result = independent_runs(result)
    values, is_signed = metric_of(result, metric), metric == "final_error"
    summary = _summary(result, values, by, quantiles, across, confidence, is_signed=is_signed)
    return summary.assign(run_counts(values, too_short(result, metric), known_dims(values, by)))


def paired_difference(
    result: xr.Dataset,
    first: str,
    second: str,
    metric: str = "rmse",
    *,
    by: Dims = (),
    across: Dims | None = None,
    confidence: float = 0.95,
) -> xr.Dataset:
    """Summarise one estimator's metric less another's. A pair of runs fails if either does.

    Args:
        result, metric, by, across, confidence: As for `summarise`.
        first, second: The estimators' names.
    """
    result = independent_runs(result)
    values, names = metric_of(result, metric), np.atleast_1d(result.estimator.values).tolist()
    for name in (first, second):
        if name not in names:
            raise SocsweepError(f"the result has no estimator {name!r}. {suggest(name, names)}")
    difference = values.sel(estimator=first, drop=True) - values.sel(estimator=second, drop=True)
    summary = _summary(result, difference, by, (0.5, 0.95), across, confidence, is_signed=True)
    is_short = too_short(result, metric).sel(estimator=[first, second]).all("estimator")
    return summary.assign(run_counts(difference, is_short, known_dims(difference, by)))


def exceedance(
    result: xr.Dataset,
    limit: float,
    metric: str = "rmse",
    *,
    by: Dims = "estimator",
    across: Dims | None = None,
    confidence: float = 0.95,
) -> xr.Dataset:
    """Return the `chance` that a metric's size is over a limit, with `_low` and `_high`.

    A failed run counts as over it. One that is `too_short` to have the metric is left out.

    Args:
        result, metric, by, across, confidence: As for `summarise`.
        limit: In the metric's unit, which for an error is a fraction.
    """
    check_confidence(confidence)
    result = independent_runs(result)
    sizes = sizes_of(result, metric)
    by_dims, sources = _grouping(result, sizes, by, across)

    def chance(runs: np.ndarray) -> intervals.Interval:
        return intervals.Share.over(runs, limit, confidence).interval(confidence)

    found = for_each_group(sizes, by_dims, sources, chance, [f"chance{end}" for end in _BOUNDS])
    found = found.assign(run_counts(result[metric], too_short(result, metric), by_dims))
    return found.assign_attrs(method_attrs(metric, sources, confidence), limit=limit)
