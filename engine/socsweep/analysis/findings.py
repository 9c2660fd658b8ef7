"""A result's main figures, and what a reader must know before trusting them."""

import json

import numpy as np
import pandas as pd
import xarray as xr

from socsweep.analysis.labels import level
from socsweep.analysis.selection import independent_runs, other_dims, recorded_config, smoothing
from socsweep.store.metrics import DIVERGED, MISSING, NOT_STARTED, OK

_DAY_S = 86400


def score_table(result: xr.Dataset) -> pd.DataFrame:
    """Return each estimator's main figures, with errors in points. It streams a lazy result."""
    others, config = other_dims(result.rmse, ["estimator"]), recorded_config(result)
    columns = {
        "mean RMSE": 100 * independent_runs(result).rmse.mean(others),
        "worst RMSE": 100 * result.rmse.max(others),
        "mean |final error|": 100 * abs(result.final_error).mean(others),
    }
    if "settled_max_error" in result:
        tolerance, settled = config["convergence_tolerance"], result.settled_max_error
        is_within = (settled <= tolerance).where(settled.notnull() | (result.status != OK))
        name = f"% within {100 * tolerance:g} after {config['settling_time_s']:g} s"
        columns[name] = 100 * is_within.mean(others)
    columns["failed"] = (result.status == DIVERGED).sum(others)
    return xr.Dataset(columns).reset_coords(drop=True).compute().to_dataframe()


def _smoothed(result: xr.Dataset) -> list[str]:
    note = smoothing(result)
    reason = "A smoothed run uses the whole log for every sample, which a live estimator cannot."
    return [f"socbank is {note}. {reason}"] if note else []


def _not_started(result: xr.Dataset) -> list[str]:
    share = float((result.status == NOT_STARTED).mean())
    sentence = (
        f"In {100 * share:.3g} % of the runs the cell could not carry its load as far as "
        "soc_start. Means leave those out, and all else takes them for failed runs."
    )
    return [sentence] if share else []


def _short_logs(result: xr.Dataset, limit: float) -> list[str]:
    """A current offset drifts a count in proportion to time, so hours hide what days show."""
    longest = json.loads(result.attrs.get("longest_log", "{}"))
    if not longest or "current_offset_a" not in result.coords or "case" in result.coords:
        return []
    seconds, sizes = longest["duration_s"], np.abs(result.current_offset_a.values)
    least_a = limit * longest["capacity_ah"] * 3600 / max(seconds, 1e-9)
    if seconds >= _DAY_S or not ((sizes > 0) & (sizes < least_a)).any():
        return []
    offset = level("current_offset_a", float(f"{least_a:.2g}"))
    remedy = "data.loads=[solar]" if result.attrs["source"] == "simulated" else "longer logs"
    return [
        f"The logs are too short for a small current offset to show. In their {seconds / 3600:.2g} "
        f"h, it takes {offset} to move a count by {100 * limit:g} points. In a day that moves it "
        f"by {100 * limit * _DAY_S / seconds:.0f}. Check the offset with {remedy}."
    ]


def caveats(result: xr.Dataset, limit: float) -> list[str]:
    """Return what the table of scores does not show."""
    return [*_not_started(result), *_smoothed(result), *_short_logs(result, limit)]


def failures(result: xr.Dataset) -> list[str]:
    """Tell of the runs that diverged, and of those that no job has."""
    shares = (result.status == DIVERGED).mean(other_dims(result.status, ["estimator"])).compute()
    sentences = [
        f"{name} failed in {100 * share:.3g} % of the sweep. Its means leave that out."
        for name, share in zip(shares.estimator.values, shares.values, strict=True)
        if share
    ]
    if absent := result.attrs.get("missing_jobs"):
        sentences.append(f"Of the multirun, {absent}.")
    if missing := float((result.status == MISSING).mean()):
        sentences.append(
            f"{100 * missing:.3g} % of the sweep is in no job. Means leave it out, and the answers "
            "take it for failed runs."
        )
    return sentences
