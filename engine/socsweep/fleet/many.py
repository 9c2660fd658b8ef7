"""`estimate_many`."""

import json
from collections.abc import Iterable, Mapping
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from tqdm import tqdm

from socsweep.checks import checked
from socsweep.errors import SocsweepError, warn
from socsweep.files import matching_files
from socsweep.fleet.folder import Folder, trace_names
from socsweep.fleet.job import Job, Row, Worker
from socsweep.fleet.workers import computed
from socsweep.reading.formats.sources import Source
from socsweep.reading.options import ReadOptions
from socsweep.runs.plugins.definition import Plugin
from socsweep.runs.settings import Preset
from socsweep.runs.single import Estimation
from socsweep.store.identity import sha256
from socsweep.sweep.config.schema import Backend
from socsweep.sweep.provenance import code_digest

Logs = str | PathLike[str] | Iterable[Source] | Mapping[str, Source]

_TEXTS = ("weak_cells", "smoothed", "trace", "error", "warnings")


def _labelled(logs: Logs) -> dict[Any, Source]:
    """A file's label is its path, and that of data in memory its place in the list."""
    if isinstance(logs, pd.DataFrame | xr.Dataset):
        raise SocsweepError("logs takes a list of logs. For one, call `estimate`.")
    if isinstance(logs, Mapping):
        return dict(logs)
    given = matching_files(str(logs)) if isinstance(logs, str | PathLike) else list(logs)
    names = [str(one) if isinstance(one, str | PathLike) else at for at, one in enumerate(given)]
    if len(set(names)) < len(names):
        names = [
            name if names.index(name) == at else f"{name} ({at})" for at, name in enumerate(names)
        ]
    return dict(zip(names, given, strict=True))


def _for_each(value: Any, labels: list[Any], name: str) -> list[Any]:
    if isinstance(value, Mapping):
        if lacking := [label for label in labels if label not in value]:
            raise SocsweepError(f"{name} has no value for the log {lacking[0]!r}.")
        return [value[label] for label in labels]
    if np.ndim(value) and len(value) != len(labels):
        raise SocsweepError(f"{name} has {len(value)} values, for {len(labels)} logs.")
    return np.asarray(value).tolist() if np.ndim(value) else [value] * len(labels)


def _recipe(worker: Worker) -> str | None:
    """A user's estimator may depend on anything, so its traces never count as done."""
    estimation = worker.estimation
    if isinstance(estimation.definition, Plugin):
        return None
    curve = estimation.curve.drop_attrs().to_dict(), estimation.curve.attrs
    shared = estimation.definition.label, estimation.settings, worker.read, worker.details
    return sha256([code_digest(), json.dumps([curve, shared], default=str, sort_keys=True)])


def _summary(labels: list[Any], rows: list[Row]) -> xr.Dataset:
    table = pd.DataFrame(rows)
    texts = [name for name in _TEXTS if name in table]
    numbers = table.reindex(columns=dict.fromkeys(["soc", "soc_std", *table])).drop(columns=texts)
    variables = {name: ("log", column.to_numpy()) for name, column in numbers.items()}
    variables |= {name: ("log", table[name].fillna("").to_numpy(str)) for name in texts}
    return xr.Dataset(variables, {"log": np.array(labels)})


def _rows(worker: Worker, jobs: list[Job], backend: Backend, folder: Folder | None) -> Any:
    """Return each job's row, and how many of them were there already."""
    files = [job.out or Path() for job in jobs]
    keys = [folder.key(job) if folder else None for job in jobs]
    rows = [folder and folder.done(*pair) for pair in zip(files, keys, strict=True)]
    left = [number for number, row in enumerate(rows) if not row]
    if folder:
        for number in left:
            folder.begin(files[number])
    finished = computed(worker, [jobs[number] for number in left], backend)
    for place, row in tqdm(finished, total=len(left), unit=" logs", disable=None, leave=False):
        rows[number := left[place]] = row
        if folder:
            row["trace"] = "" if row["error"] else files[number].name
            folder.finish(files[number], keys[number], row)
    return rows, len(jobs) - len(left)


def estimate_many(
    logs: Logs,
    ocv: Source,
    *,
    capacity_ah: Any = None,
    soc0: Any,
    estimator: str | type = "socbank",
    details: bool = False,
    preset: Preset = "textbook",
    read: Mapping[str, Any] | None = None,
    out: str | PathLike[str] | None = None,
    overwrite: bool = False,
    workers: int | None = None,
    backend: str = "threads",
    **settings: Any,
) -> xr.Dataset:
    """Estimate each of many logs, as `estimate` would alone. A bad log does not stop the rest.

    Args:
        logs: A list of logs, a dict of them by name, or a pattern such as `"logs/*.csv"`.
        capacity_ah, soc0: One value for all logs, or a list or dict with one for each.
        ocv, estimator, details, preset, **settings: As for `estimate`.
        read: The options of `read_log`, such as `{"cells": True}`.
        out: A folder for each log's trace and for summary.csv. Files that are done and unchanged
            are skipped.
        overwrite: Replace files there that something else wrote or changed.
        workers: How many cores to use. By default, all.
        backend: `threads` for this machine's cores, `dask` for a local cluster, or the address
            of a running Dask scheduler.

    Returns:
        A Dataset on `log`, with the last `soc` and `soc_std`, any `soh`, metrics and findings on
        a pack, and the texts `error` and `warnings`. A log that failed has NaN.
    """
    estimation = Estimation(ocv, estimator, preset, settings)
    checked(ReadOptions, read or {}, "read")
    if backend not in ("threads", "dask") and ":" not in str(backend):
        raise SocsweepError(f"backend is threads, dask or an address, and not {backend!r:.60}.")
    kind, address = ("dask", backend) if ":" in backend else (backend, None)
    where = checked(Backend, {"kind": kind, "workers": workers, "address": address})
    if not (sources := _labelled(logs)):
        raise SocsweepError("logs is empty.")
    labels, worker, jobs = list(sources), Worker(estimation, dict(read or {}), details), []
    starts = zip(
        _for_each(capacity_ah, labels, "capacity_ah"), _for_each(soc0, labels, "soc0"), strict=True
    )
    for source, start in zip(sources.values(), starts, strict=True):
        is_file = isinstance(source, str | PathLike)  # a worker may have another working folder
        jobs.append(
            Job(
                Path(source).expanduser().absolute() if is_file else source,
                *estimation.start(*start),
            )
        )
    folder = Folder(Path(out).expanduser().absolute(), _recipe(worker)) if out else None
    if folder:
        files = [folder.path / name for name in trace_names(list(map(str, labels)))]
        folder.check(files, [ocv, *(job.source for job in jobs)], overwrite=overwrite)
        jobs = [job._replace(out=file) for job, file in zip(jobs, files, strict=True)]
    rows, skipped = _rows(worker, jobs, where, folder)
    summary = _summary(labels, rows).assign_attrs(
        estimator=estimation.definition.label,
        settings=json.dumps(estimation.settings),
        skipped=skipped,
    )
    if folder:
        folder.summarise(summary)
    for column, what in (("error", "failed"), ("warnings", "have warnings")):
        if len(which := np.flatnonzero(summary[column].values != "")):
            first = f"{labels[which[0]]}: {summary[column].values[which[0]]}"
            warn(f"{len(which)} of {len(labels)} logs {what}; see `{column}`. The first is {first}")
    return summary
