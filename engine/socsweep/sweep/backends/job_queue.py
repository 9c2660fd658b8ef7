"""Dask workers as batch jobs, each replaced when it ends, as at its walltime."""

import getpass
import shutil
import subprocess
import time
from collections.abc import Collection
from contextlib import suppress
from typing import Any

from socsweep.errors import SocsweepError
from socsweep.sweep.config.schema import Backend

_RESTART_S = 10.0  # a worker that is gone for less may be restarting within its job
_ASK_QUEUE_S = 20.0
_MOST_FALSE_STARTS = 3  # for each job


def start_cluster(backend: Backend) -> Any:
    try:
        import dask_jobqueue
    except ImportError:
        raise SocsweepError(
            "backend.jobqueue needs dask-jobqueue. Install the extra `cluster`."
        ) from None
    kinds = {"slurm": dask_jobqueue.SLURMCluster, "pbs": dask_jobqueue.PBSCluster}
    kind = kinds[str(backend.jobqueue)]
    if not shutil.which(kind.job_cls.submit_command):
        raise SocsweepError(
            f"backend.jobqueue={backend.jobqueue} needs the command {kind.job_cls.submit_command}."
        )
    try:
        return kind(n_workers=backend.workers or 1, **(backend.cluster or {}))
    except (TypeError, ValueError, RuntimeError) as error:
        raise SocsweepError(f"backend.cluster: {error}") from None


def _queued_ids(backend: Backend) -> set[str] | None:
    """Return the user's jobs that wait or run, or None if the queue does not tell."""
    with suppress(OSError, KeyError, subprocess.SubprocessError):
        ask = ["squeue", "-a", "-h", "-o", "%i"] if backend.jobqueue == "slurm" else ["qselect"]
        listed = subprocess.run(
            [*ask, "-u", getpass.getuser()], capture_output=True, text=True, check=True, timeout=30
        )
        return {word.partition(".")[0] for word in listed.stdout.split()}
    return None


class Keeper:
    """Dask's own `adapt` never replaces a job that has several workers."""

    def __init__(self, cluster: Any, backend: Backend) -> None:
        self._cluster, self._backend = cluster, backend
        self._last_seen: dict[str, float] = {}
        self._asked_at, self._false_starts = time.monotonic(), 0

    def _never_started(self, waiting: list[str]) -> list[str]:
        """Return the jobs that have left the queue, though no worker of theirs ever came."""
        if not waiting or time.monotonic() < self._asked_at + _ASK_QUEUE_S:
            return []
        ids = {name: getattr(self._cluster.workers.get(name), "job_id", None) for name in waiting}
        queued, self._asked_at = _queued_ids(self._backend), time.monotonic()
        return [name for name in ids if queued is not None and ids[name] not in (None, *queued)]

    def tend(self, workers: Collection[str]) -> None:
        """`workers` are the names of those that are connected now."""
        now, jobs = time.monotonic(), list(self._cluster.worker_spec)
        present = {*workers, *(name.rpartition("-")[0] for name in workers)}
        self._last_seen |= {job: now for job in jobs if job in present}
        ended = [job for job in jobs if now - self._last_seen.get(job, now) > _RESTART_S]
        failed = self._never_started([job for job in jobs if job not in self._last_seen])
        self._false_starts = 0 if workers else self._false_starts + len(failed)
        if self._false_starts >= _MOST_FALSE_STARTS * len(jobs):
            raise SocsweepError(
                f"{self._false_starts} jobs in a row ended before their workers could start. See "
                "their logs, and backend.cluster.walltime."
            )
        if gone := ended + failed:
            self._cluster.sync(self._cluster.scale_down, gone)
            self._last_seen = {job: at for job, at in self._last_seen.items() if job not in gone}
            self._cluster.scale(jobs=len(jobs))
