"""Compute a fleet's jobs on this machine's cores or on Dask, and yield them as they finish."""

import multiprocessing
import signal
import sys
from collections.abc import Iterator, Sequence
from concurrent.futures import Executor, ProcessPoolExecutor, ThreadPoolExecutor, as_completed
from concurrent.futures.process import BrokenProcessPool
from contextlib import contextmanager

from socsweep.errors import SocsweepError
from socsweep.fleet.job import Job, Row, Worker
from socsweep.sweep.config.schema import Backend

Finished = Iterator[tuple[int, Row]]

_FORKS = sys.platform == "linux"
_MOST_AT_ONCE, _TASKS_PER_WORKER = 8, 8
_inherited: list[tuple[Worker, Sequence[Job]]] = []  # filled in a forked process alone


def _inherit(worker: Worker, jobs: Sequence[Job]) -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # its parent ends the work
    _inherited.append((worker, jobs))


def _inherited_rows(numbers: range) -> list[Row]:
    worker, jobs = _inherited[0]
    return [worker(jobs[number]) for number in numbers]


def _rows(worker: Worker, jobs: Sequence[Job]) -> list[Row]:
    return list(map(worker, jobs))


@contextmanager
def _executor(backend: Backend, worker: Worker, jobs: Sequence[Job]) -> Iterator[Executor]:
    """Reading holds the GIL, so processes are best. Only a fork starts them at no cost."""
    if backend.kind == "dask":
        from socsweep.sweep.backends.cluster import dask_executor

        with dask_executor(backend) as executor:
            yield executor
        return
    count = min(backend.worker_count, len(jobs))
    pool: Executor = ThreadPoolExecutor(count)
    if _FORKS and not multiprocessing.current_process().daemon:
        pool = ProcessPoolExecutor(
            count, multiprocessing.get_context("fork"), _inherit, (worker, jobs)
        )
    try:
        yield pool
    except BrokenProcessPool:
        raise SocsweepError("a worker was killed, and may lack memory. Use fewer.") from None
    finally:
        pool.shutdown(cancel_futures=True)


def computed(worker: Worker, jobs: Sequence[Job], backend: Backend) -> Finished:
    """Yield each job's number and row. The first that succeeds here loads the kernel for all."""
    done = 0
    while backend.kind != "dask" and done < len(jobs):
        yield done, (row := worker(jobs[done]))
        done += 1
        if backend.worker_count > 1 and not row["error"]:
            break
    if done == len(jobs):
        return
    size = min(max(len(jobs) // (_TASKS_PER_WORKER * backend.worker_count), 1), _MOST_AT_ONCE)
    with _executor(backend, worker, jobs) as executor:
        tasks = {}
        for first in range(done, len(jobs), size):
            numbers = range(first, min(first + size, len(jobs)))
            if isinstance(executor, ProcessPoolExecutor):
                tasks[executor.submit(_inherited_rows, numbers)] = numbers
            else:
                tasks[executor.submit(_rows, worker, jobs[first : numbers.stop])] = numbers
        for task in as_completed(tasks):
            yield from zip(tasks[task], task.result(), strict=True)
