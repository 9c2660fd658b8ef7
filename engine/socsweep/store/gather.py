"""Gather the jobs of a Hydra multirun into one Dataset."""

import functools
import json
from collections.abc import Iterable
from os import PathLike
from pathlib import Path
from typing import Any, NamedTuple, TypeAlias

import numpy as np
import xarray as xr

from socsweep.checks import merged
from socsweep.errors import SocsweepError, warn
from socsweep.files import matching_files
from socsweep.store.metrics import MISSING
from socsweep.store.multirun import missing_jobs, override_values
from socsweep.store.results import open_results

Sources: TypeAlias = str | PathLike[str] | Iterable[str | PathLike[str]]

_MOST_NAMED = 20
_BANK_KEYS = ("settings.ammkf.interval_length", "settings.ammkf.filter_count")


class Variant(NamedTuple):
    """The jobs of a multirun that make up one sweep."""

    name: str  # the overrides that set it apart
    result: xr.Dataset
    jobs: list[xr.Dataset]


class _Job(NamedTuple):
    path: Path
    result: xr.Dataset
    overrides: dict[str, Any]


def _open_job(path: Path) -> _Job:
    result = open_results(path)
    return _Job(path, result, override_values(json.loads(result.attrs["overrides"])))


def _absent(source: Sources, jobs: list[_Job]) -> str:
    """Warn of the multirun's jobs that have no result, unless the user listed the files."""
    is_listed = not isinstance(source, str | PathLike)
    missing = [] if is_listed else missing_jobs((job.path, job.result) for job in jobs)
    if not missing:
        return ""
    more = f", and {len(missing) - _MOST_NAMED} more" if len(missing) > _MOST_NAMED else ""
    note = (
        f"these jobs failed, are unfinished or are gone: {', '.join(missing[:_MOST_NAMED])}{more}"
    )
    warn(note)
    return note


def _own_dimension(key: str, jobs: list[_Job]) -> str | None:
    """Return the dimension that a key's values lie on already, if there is one."""
    dim = "estimator" if key == "estimators" else key.removeprefix("grid.")
    if dim == key and dim != "estimator":
        return None
    return dim if all(dim in job.result.dims for job in jobs) else None


def _combine(jobs: list[_Job], keys: list[str]) -> xr.Dataset:
    if not keys:
        if len(jobs) > 1:
            raise SocsweepError(
                f"{jobs[0].path} and {jobs[1].path} have the same overrides. Gather one multirun "
                "at a time."
            )
        return jobs[0].result
    key, *rest = keys
    values = list(dict.fromkeys(job.overrides.get(key, "default") for job in jobs))
    if not any(isinstance(value, str) for value in values):
        values.sort()
    parts = [
        _combine([job for job in jobs if job.overrides.get(key, "default") == v], rest)
        for v in values
    ]
    dim = _own_dimension(key, jobs)
    if dim is None:
        dim = key
        parts = [
            part.expand_dims({key: [value]}) for part, value in zip(parts, values, strict=True)
        ]
    joined = xr.concat(
        parts, dim, join="outer", coords="different", compat="equals",
        fill_value={"status": MISSING}, combine_attrs="drop_conflicts",
    )  # fmt: skip
    return joined.drop_duplicates(dim)


def _open_jobs(source: Sources) -> tuple[list[_Job], list[str]]:
    """Return the jobs, and the keys whose values differ between them."""
    patterns = [source] if isinstance(source, str | PathLike) else source
    folders = [f"{p}/**/*.nc" if Path(p).expanduser().is_dir() else str(p) for p in patterns]
    jobs = [_open_job(path) for pattern in folders for path in matching_files(pattern)]
    if not jobs:
        raise SocsweepError("there are no results to gather.")
    keys = dict.fromkeys(key for job in jobs for key in job.overrides if key != "output")
    return jobs, [
        key for key in keys if len({job.overrides.get(key, "default") for job in jobs}) > 1
    ]


def _as_axis(key: str, jobs: list[_Job]) -> str | None:
    """Return the axis of a single sweep that a swept key amounts to, if there is one."""
    if dim := _own_dimension(key, jobs):
        return dim
    name = key.rpartition(".")[2]
    is_axis = key.startswith("conditions.") or key in _BANK_KEYS
    is_free = not any(name in job.result.coords for job in jobs)
    is_repeat = key == "seed" and not any("sample" in job.result.dims for job in jobs)
    are_numbers = not any(isinstance(job.overrides.get(key, ""), str) for job in jobs)
    return name if are_numbers and ((is_axis and is_free) or is_repeat) else None


def gather_variants(source: Sources) -> list[Variant]:
    """Join a multirun's jobs along estimators, conditions, L, n and seeds, and no other key."""
    jobs, swept = _open_jobs(source)
    absent = _absent(source, jobs)
    axes = {key: axis for key in swept if (axis := _as_axis(key, jobs))}
    groups: dict[str, list[_Job]] = {}
    for job in sorted(jobs, key=lambda job: (len(job.path.name), job.path.name)):
        words = (f"{key}={job.overrides.get(key, 'default')}" for key in swept if key not in axes)
        groups.setdefault(" ".join(words), []).append(job)
    variants = []
    for name, group in groups.items():
        joined, results = _combine(group, list(axes)), [job.result for job in group]
        joined = joined.rename(
            {key: axis for key, axis in axes.items() if key != axis and key in joined.dims}
        )
        config = functools.reduce(merged, (json.loads(r.attrs["config"]) for r in results))
        variants.append(
            Variant(
                name, joined.assign_attrs(config=json.dumps(config), missing_jobs=absent), results
            )
        )
    return variants


def gather_results(source: Sources) -> xr.Dataset:
    """Join a multirun's results. Each swept override becomes a dimension named after its key.

    Args:
        source: The multirun's folder, a glob, or a list of files.

    Returns:
        One Dataset. Swept `grid` keys and `estimators` join along their own dimensions.
        Runs that no job covers have NaN metrics and the status -1. A warning, and
        the attribute `missing_jobs`, name the jobs of a folder or glob that have no result.
    """
    jobs, swept = _open_jobs(source)
    result = _combine(jobs, swept)
    if absent := _absent(source, jobs):
        result = result.assign_attrs(missing_jobs=absent)
    if missing := int(np.sum(result.status == MISSING)):
        warn(
            f"{missing} of the {result.status.size} runs were in no job; their status is {MISSING}"
        )
    return result
