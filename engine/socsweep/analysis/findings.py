"""What a result says, in sentences and in one table."""

from collections.abc import Iterator

import numpy as np
import pandas as pd
import xarray as xr

from socsweep.analysis.choices import best_settings, tolerated_range
from socsweep.analysis.labels import label, shown
from socsweep.analysis.selection import independent_runs, recorded_config
from socsweep.analysis.sensitivity import sobol_indices
from socsweep.analysis.statistics import paired_difference

_WIDE = {"scenario": "scenarios", "replicate": "noise replicates", "sample": "samples"}


def score_table(result: xr.Dataset) -> pd.DataFrame:
    """Return each estimator's main figures, with errors in points. It streams a lazy result."""
    others = [dim for dim in result.rmse.dims if dim != "estimator"]
    columns = {
        "mean RMSE": 100 * independent_runs(result).rmse.mean(others),
        "worst RMSE": 100 * result.rmse.max(others),
        "mean |final error|": 100 * abs(result.final_error).mean(others),
        "converged %": 100 * result.convergence_time_s.notnull().mean(others),
        "failed": (result.status != 0).sum(others),
    }
    return xr.Dataset(columns).reset_coords(drop=True).compute().to_dataframe()


def ranked(table: pd.DataFrame) -> list[str]:
    """Order the estimators that finished a run: those without failures first, then by RMSE."""
    scored = table.dropna(subset="mean RMSE").assign(fails=table.failed > 0)
    return list(scored.sort_values(["fails", "mean RMSE"], kind="stable").index)


def varied_axes(result: xr.Dataset) -> list[str]:
    return [str(dim) for dim in result.rmse.dims if dim != "estimator" and result.sizes[dim] > 1]


def indices_of(result: xr.Dataset) -> xr.Dataset | None:
    """Return the Sobol indices, if the design has more than one factor and allows them."""
    if "sample" in result.dims:
        return sobol_indices(result) if recorded_config(result)["design"]["for_indices"] else None
    return sobol_indices(result) if len(varied_axes(result)) > 1 else None


def _winner(result: xr.Dataset, table: pd.DataFrame) -> Iterator[str]:
    best, *others = ranked(table)
    mean, worst = table.loc[best, "mean RMSE"], table.loc[best, "worst RMSE"]
    place = "has the lowest error" if others else "is the only estimator with finished runs"
    place += (
        " of those that never failed"
        if others and table.failed.any() and not table.failed[best]
        else ""
    )
    yield (
        f"{best} {place if len(table) > 1 else 'ran alone'}: a mean RMSE of {mean:.2f} points, and "
        f"{worst:.2f} at worst."
    )
    if not others:
        return
    across = "scenario" if "sample" not in result.dims and result.sizes["scenario"] > 2 else None
    gap = paired_difference(result, others[0], best, across=across)
    mean, low, high = (100 * float(gap[name]) for name in ("mean", "mean_low", "mean_high"))
    lead = (
        f"Run for run, {others[0]} is {abs(mean):.2f} points {'worse' if mean >= 0 else 'better'}"
    )
    if np.isnan(low):
        yield (
            f"{lead}. With one scenario and no replicates that differ, there is no interval for "
            "that."
        )
    else:
        verdict = (
            "so the difference is real" if low * high > 0 else "so the difference may be chance"
        )
        yield (
            f"{lead}. The 95 % interval across {_WIDE[gap.attrs['across']]} is {low:.2f} to "
            f"{high:.2f}, {verdict}."
        )


def _best_intervals(result: xr.Dataset) -> Iterator[str]:
    axes = [axis for axis in ("interval_length", "filter_count") if axis in varied_axes(result)]
    if not axes or "ammkf" not in result.estimator:
        return
    for criterion in ("mean", "worst"):
        best = best_settings(result.sel(estimator="ammkf"), over=axes, criterion=criterion)
        chosen = [
            f"{label(axis).name.split()[-1]} = {float(best[axis]):g}"
            for axis in axes
            if best[axis].notnull()
        ]
        if chosen:
            yield (
                f"By its {criterion} RMSE, ammkf does best with {' and '.join(chosen)}: "
                f"{100 * float(best.score):.2f} points."
            )


def _tolerance(result: xr.Dataset, limit: float) -> Iterator[str]:
    if "osc_shift_mv" not in varied_axes(result):
        return
    ranges = tolerated_range(result, limit)
    held = [
        f"for {name} from {float(own.low):g} to {float(own.high):g} mV"
        + (" (the grid's edge)" if own.reaches_edge else "")
        for name in ranges.estimator.values
        if (own := ranges.sel(estimator=name)).low.notnull()
    ]
    if held:
        rest = (
            " The others are over it even at the smallest shift."
            if len(held) < ranges.sizes["estimator"]
            else ""
        )
        yield (
            f"Under curve shift, the mean RMSE stays within {100 * limit:g} points "
            f"{'; '.join(held)}.{rest}"
        )
    else:
        yield (
            f"No estimator keeps its mean RMSE within {100 * limit:g} points, even at the smallest "
            "curve shift."
        )


def _main_factors(indices: xr.Dataset) -> Iterator[str]:
    leaders = [
        f"for {name}, {label(str(own.idxmax('factor').item())).name} ({float(own.max()):.2f})"
        for name in indices.estimator.values
        if (own := indices.total.sel(estimator=name)).notnull().all()
    ]
    if leaders:
        yield f"The factor that matters most, by total Sobol index: {'; '.join(leaders)}."


def findings(
    result: xr.Dataset, table: pd.DataFrame, indices: xr.Dataset | None, limit: float
) -> list[str]:
    """Return the sentences that lead a report. Failures come first."""
    sentences = [
        f"{failed:,} of {result.rmse.size // len(table):,} runs of {name} failed. Its means leave "
        "them out."
        for name, failed in table.failed.items()
        if failed
    ]
    if ranked(table):
        sentences += [*_winner(result, table), *_best_intervals(result), *_tolerance(result, limit)]
    return sentences + ([] if indices is None else list(_main_factors(indices)))


def describe_run(run: xr.Dataset) -> str:
    """Name one run by its labels."""
    return ", ".join(
        f"{label(str(name)).name} {shown(str(name), value.item())} {label(str(name)).unit}".strip()
        for name, value in run.rmse.coords.items()
    )
