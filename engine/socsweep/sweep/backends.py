"""Compute chunks on threads or on Dask, and yield them as they finish."""

import os
from collections.abc import Generator, Sequence
from concurrent.futures import FIRST_COMPLETED, ThreadPoolExecutor, wait
from itertools import islice
from typing import TypeAlias

from socsweep.sweep.config import Backend
from socsweep.sweep.layout import Chunk
from socsweep.sweep.plan import Computed, Plan

Finished: TypeAlias = Generator[tuple[Chunk, Computed], None, None]


def worker_count(backend: Backend) -> int:
    """Return the workers asked for, or else the cores that this process may use."""
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    return backend.workers or cores or 1


def _on_threads(plan: Plan, chunks: Sequence[Chunk]) -> Finished:
    """Kernels release the GIL. Few chunks are in flight, which bounds the memory."""
    workers, waiting = worker_count(plan.config.backend), iter(chunks)
    pool = ThreadPoolExecutor(workers)
    try:
        running = {
            pool.submit(plan.compute, chunk): chunk for chunk in islice(waiting, 2 * workers)
        }
        while running:
            for future in wait(running, return_when=FIRST_COMPLETED).done:
                running |= {pool.submit(plan.compute, chunk): chunk for chunk in islice(waiting, 1)}
                yield running.pop(future), future.result()
    finally:
        pool.shutdown(cancel_futures=True)


def compute_chunks(plan: Plan, chunks: Sequence[Chunk]) -> Finished:
    if plan.config.backend.kind == "threads" or not chunks:
        return _on_threads(plan, chunks)
    from socsweep.sweep.cluster import on_dask

    return on_dask(plan, chunks)
