"""Single runs, replayed against the true SOC."""

import json
from collections.abc import Sequence
from functools import partial
from typing import Any

import numpy as np
import xarray as xr

from socsweep.analysis import plots
from socsweep.analysis.labels import listed
from socsweep.analysis.report import figures
from socsweep.analysis.report.layout import Picture
from socsweep.analysis.report.scope import (
    as_words,
    fixed_disturbances,
    is_mildest,
    users_of,
    usual_levels,
)
from socsweep.analysis.selection import recorded_config, sizes_of, worst_run
from socsweep.conditions import DISTURBANCES
from socsweep.errors import SocsweepError, warn
from socsweep.sweep.replay import replayed_tracks

_SAME_RMSE = 1e-6


def _replayed(run: xr.Dataset) -> tuple[xr.Dataset | None, str]:
    """Return the tracks that this version gives as they were stored, and a word on the others."""
    plugins = recorded_config(run).get("own", {})
    run = run.sel(estimator=[name for name in run.estimator.values if name not in plugins])
    if not run.sizes["estimator"]:
        return None, "There are no tracks, as a report never runs a user's code."
    try:
        tracks = replayed_tracks(run)
    except SocsweepError as error:
        warn(f"the report has no tracks, as its runs cannot be replayed: {error}")
        return None, f"There are no tracks, as the runs cannot be replayed: {error}"
    is_same = np.isclose(tracks.rmse, run.rmse, rtol=0, atol=_SAME_RMSE, equal_nan=True)
    changed = tracks.estimator.values[~is_same]
    doubt = f"{listed(changed)} now gives other numbers, and is not drawn." if len(changed) else ""
    return tracks.isel(estimator=is_same) if is_same.any() else None, doubt


def _described(run: xr.Dataset) -> str:
    """Name a run by the labels that set it apart."""
    labels: dict[str, Any] = {
        str(name): value.item() for name, value in run.rmse.coords.items() if not value.ndim
    }
    faults = {k: level for k, level in fixed_disturbances(run).items() if "noise" not in k}
    labels = {
        name: value
        for name, value in (labels | faults).items()
        if name == "soc_start" or users_of(run, name) or (name in DISTURBANCES and value)
    }
    return ", ".join([run.scenario.item(), *as_words(labels)])


def _usual_run(job: xr.Dataset) -> dict[str, Any]:
    """Take the usual levels, but the least wrong start, and the sample with the median error."""
    chosen = {}
    for axis in (str(dim) for dim in job.rmse.dims if dim not in ("estimator", "sample")):
        levels = job[axis].values
        if axis == "soc_error" and levels.any():
            levels = levels[levels != 0][is_mildest(axis, levels[levels != 0])]
        elif axis in DISTURBANCES or users_of(job, axis):
            levels = usual_levels(job, axis)
        chosen[axis] = levels[0]
    if "sample" in job.dims:
        errors = job.rmse.sel(chosen).mean("estimator").values
        chosen["sample"] = job["sample"].values[errors.argsort()[np.isfinite(errors).sum() // 2]]
    return chosen


def _other_overrides(job: xr.Dataset) -> list[str]:
    return [word for word in json.loads(job.attrs["overrides"]) if "estimators=" not in word]


def usual_tracks(jobs: Sequence[xr.Dataset]) -> tuple[list[Picture], str]:
    """Draw every estimator on one run of the first job, and of those with other estimators."""
    alike = [job for job in jobs if _other_overrides(job) == _other_overrides(jobs[0])]
    runs = [job.sel(_usual_run(alike[0])) for job in alike]
    tracks, doubts = zip(*map(_replayed, runs), strict=True)
    doubt = " ".join(dict.fromkeys(filter(None, doubts)))
    if not (found := [track for track in tracks if track is not None]):
        return [], doubt
    joined = xr.concat(found, "estimator", data_vars="minimal").drop_duplicates("estimator")
    caption = f"One run, with each RMSE: {_described(runs[0])}."
    return [Picture(caption, partial(figures.tracks, joined))], doubt


def worst_track(jobs: Sequence[xr.Dataset], name: str, metric: str) -> list[Picture]:
    runs = [worst_run(job.sel(estimator=name), metric) for job in jobs if name in job.estimator]
    run = max(runs, key=lambda run: float(sizes_of(run, metric).fillna(0))).expand_dims("estimator")
    if (tracks := _replayed(run)[0]) is None:
        return []
    caption = f"The worst run of {name}: {_described(run)}."
    return [Picture(caption, partial(plots.tracks, tracks))]
