"""Gather the jobs of a Hydra multirun into one Dataset."""

import functools
import json
from collections.abc import Iterable
from itertools import accumulate
from os import PathLike
from pathlib import Path
from typing import Any, NamedTuple, TypeAlias

import numpy as np
import xarray as xr

from socsweep.checks import merged
from socsweep.errors import SocsweepError, warn
from socsweep.files import matching_files
from socsweep.store.identity import is_verification
from socsweep.store.jobs.multirun import missing_jobs, override_values
from socsweep.store.jobs.outdated import GROUPS, unexplained
from socsweep.store.metrics import MISSING
from socsweep.store.results import open_results

Sources: TypeAlias = str | PathLike[str] | Iterable[str | PathLike[str]]

_MOST_NAMED = 20
_NO_AXES = ("output", "overwrite", "extend")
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
    if is_verification(result.attrs):
        raise SocsweepError(f"{path} is a verification, and cannot be joined with other results.")
    overrides = override_values(json.loads(result.attrs["overrides"]))
    is_given = "seed" in overrides or "seed" in json.loads(result.attrs.get("interpolated", "[]"))
    is_single = "multirun" not in result.attrs  # such a sweep may have its seed from anywhere
    own = {"seed": int(result.attrs["seed"])} if is_single and not is_given else {}
    return _Job(path, result, overrides | own)


def _swept(one: _Job, other: _Job) -> set[str]:
    keys = one.overrides.keys() | other.overrides.keys()
    return {key for key in keys if one.overrides.get(key) != other.overrides.get(key)}


def _current(source: Sources, jobs: list[_Job]) -> tuple[list[_Job], str]:
    """Leave out jobs that differ from the newest by more than their overrides, and say so."""
    newest: dict[tuple[Any, ...], _Job] = {}
    doubts = {}
    for job in sorted(jobs, key=lambda job: job.path.stat().st_mtime_ns, reverse=True):
        peer = newest.setdefault(tuple(map(job.overrides.get, GROUPS)), job)
        for other in (peer, next(iter(newest.values()))):
            if keys := ", ".join(unexplained(job.result, other.result, _swept(job, other))[:3]):
                doubts[job.path] = f"{job.path} differs from the newer {other.path} in {keys}"
    if not doubts:
        return jobs, ""
    more = f", and so do {len(doubts) - 3} more" * (len(doubts) > 3)
    is_listed = not isinstance(source, str | PathLike)
    fate = "though no override says so" if is_listed else "so it is left out as outdated"
    warn(note := f"{'; '.join(list(doubts.values())[:3])}{more}, {fate}")
    return [job for job in jobs if is_listed or job.path not in doubts], note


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


def _combine(jobs: list[_Job], keys: list[str], *, pools: bool = False) -> xr.Dataset:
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
        _combine([job for job in jobs if job.overrides.get(key, "default") == v], rest, pools=pools)
        for v in values
    ]
    dim = _own_dimension(key, jobs)
    if pools and key == "seed" and all("sample" in part.dims for part in parts):
        firsts = accumulate((part.sizes["sample"] for part in parts), initial=0)
        dim = "sample"  # each seed has drawn other samples
        parts = [
            one.assign_coords(sample=one["sample"] + at)
            for one, at in zip(parts, firsts, strict=False)
        ]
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


def _open_jobs(source: Sources) -> tuple[list[_Job], list[str], str]:
    """Return the jobs, the keys whose values differ between them, and a word on any others."""
    patterns = [source] if isinstance(source, str | PathLike) else source
    folders = [f"{p}/**/*.nc" if Path(p).expanduser().is_dir() else str(p) for p in patterns]
    jobs = [_open_job(path) for pattern in folders for path in matching_files(pattern)]
    if not jobs:
        raise SocsweepError("there are no results to gather.")
    jobs, outdated = _current(source, jobs)
    keys = dict.fromkeys(key for job in jobs for key in job.overrides if key not in _NO_AXES)
    swept = [key for key in keys if len({job.overrides.get(key, "default") for job in jobs}) > 1]
    return jobs, swept, ". ".join(filter(None, [outdated, _absent(source, jobs)]))


def _as_axis(key: str, jobs: list[_Job]) -> str | None:
    """Return the axis of a single sweep that a swept key amounts to, if there is one."""
    if dim := _own_dimension(key, jobs):
        return dim
    name = key.rpartition(".")[2]
    is_axis = key.startswith("conditions.") or key in _BANK_KEYS
    is_free = not any(name in job.result.coords for job in jobs)
    designs = (json.loads(job.result.attrs["config"])["design"] for job in jobs)
    # Another seed draws no other rows of a table, and the blocks for indices cannot be pooled.
    is_fixed = ((one["factors"] and one["for_indices"]) or one.get("table") for one in designs)
    is_repeat = key == "seed" and not any(is_fixed)
    are_numbers = not any(isinstance(job.overrides.get(key, ""), str) for job in jobs)
    return name if are_numbers and ((is_axis and is_free) or is_repeat) else None


def gather_variants(source: Sources) -> list[Variant]:
    """Join a multirun's jobs along estimators, conditions, L, n and seeds, and no other key."""
    jobs, swept, absent = _open_jobs(source)
    axes = {key: axis for key in swept if (axis := _as_axis(key, jobs))}
    groups: dict[str, list[_Job]] = {}
    for job in sorted(jobs, key=lambda job: (len(job.path.name), job.path.name)):
        words = (f"{key}={job.overrides.get(key, 'default')}" for key in swept if key not in axes)
        groups.setdefault(" ".join(words), []).append(job)
    variants = []
    for name, group in groups.items():
        joined, results = _combine(group, list(axes), pools=True), [job.result for job in group]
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
        the attribute `missing_jobs`, name the jobs of a folder or glob that have no result, and
        those left out as they differ from the newest by more than their overrides.
    """
    jobs, swept, absent = _open_jobs(source)
    result = _combine(jobs, swept)
    if absent:
        result = result.assign_attrs(missing_jobs=absent)
    if missing := int(np.sum(result.status == MISSING)):
        warn(
            f"{missing} of the {result.status.size} runs were in no job; their status is {MISSING}"
        )
    return result
