"""Compute a fleet's jobs on this machine's cores or on Dask, and yield them as they finish."""

import queue
import uuid
from collections import deque
from collections.abc import Generator, Sequence
from contextlib import suppress
from functools import partial
from typing import NamedTuple

from socsweep import processes
from socsweep.errors import SocsweepError, warn
from socsweep.fleet.job import Job, Outcome, Shared
from socsweep.fleet.work import outcome_of, outcomes_of
from socsweep.shortcuts import spare_dask_import
from socsweep.sweep.config.schema import Backend

Finished = Generator[tuple[Job, Outcome], None, None]

_KEY = "fleet"
_MOST_AT_ONCE, _TASKS_PER_WORKER = 16, 4
_LOOK_S = 0.1


class _Task(NamedTuple):
    number: int
    jobs: list[Job]


def _task_size(jobs: int, workers: int) -> int:
    return min(max(jobs // (_TASKS_PER_WORKER * workers), 1), _MOST_AT_ONCE)


def _compute(shared: Shared, task: _Task) -> list[Outcome]:
    return outcomes_of(shared, task.jobs)


def _on_dask(shared: Shared, jobs: Sequence[Job], backend: Backend) -> Finished:
    from socsweep.sweep.backends.cluster import dask_workers

    size = _task_size(len(jobs), 4 * backend.worker_count)
    tasks = [_Task(first, list(jobs[first : first + size])) for first in range(0, len(jobs), size)]
    with dask_workers(backend, partial(_compute, shared)) as finish:
        for task, outcomes in finish(tasks):
            yield from zip(task.jobs, outcomes, strict=True)


class _Cores:
    """Reading holds the GIL, so each further core needs a process. This one works meanwhile."""

    def __init__(self, shared: Shared, jobs: Sequence[Job], workers: int) -> None:
        self._shared, self._workers = shared, min(workers, len(jobs))
        self._waiting = deque(jobs)
        self._finished: queue.SimpleQueue[tuple[Job, Outcome]] = queue.SimpleQueue()

    def _take(self, count: int) -> list[Job]:
        jobs = []
        with suppress(IndexError):
            for _ in range(count):
                jobs.append(self._waiting.popleft())
        return jobs

    def _feed(self, key: str) -> str:
        """Keep one helper at work. It takes no job until it has started. Return why it cannot."""
        try:
            with processes.helper(key) as helper:
                try:
                    helper.call(spare_dask_import)
                    helper.call(outcomes_of, self._shared, [])
                except SocsweepError as error:
                    return str(error)
                while jobs := self._take(_task_size(len(self._waiting), self._workers)):
                    outcomes = helper.call(outcomes_of, self._shared, jobs)
                    for pair in zip(jobs, outcomes, strict=True):
                        self._finished.put(pair)
        except processes.CrashError as how:
            raise SocsweepError(
                f"a worker was killed ({how}), and may lack memory. Finished logs are saved, so "
                "run it again, with fewer workers."
            ) from None
        return ""

    def finished(self, key: str) -> Finished:
        left = len(self._waiting)
        with processes.threads(self._workers) as pool:
            feeds = {pool.submit(self._feed, key) for _ in range(self._workers - 1)}
            while left:
                for feed in [one for one in feeds if one.done()]:
                    feeds.remove(feed)
                    if refusal := feed.result():
                        warn(f"only one core is used: {refusal}")
                for job in self._take(int(self._finished.empty())):
                    self._finished.put((job, outcome_of(self._shared, job)))
                with suppress(queue.Empty):
                    pair = self._finished.get(timeout=_LOOK_S)
                    left -= 1
                    yield pair


def computed(shared: Shared, jobs: Sequence[Job], backend: Backend) -> Finished:
    if not jobs:
        return
    if backend.kind == "dask":
        yield from _on_dask(shared, jobs, backend)
        return
    # A helper that is kept could hold an older version of a module that a user's class imports.
    key = _KEY if shared.recipe else uuid.uuid4().hex
    try:
        yield from _Cores(shared, jobs, backend.worker_count).finished(key)
    finally:
        if key != _KEY:
            processes.dismiss(key)
