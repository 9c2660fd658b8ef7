"""Compute chunks on threads or on Dask, and yield them as they finish."""

from collections.abc import Sequence
from concurrent.futures import FIRST_COMPLETED, ThreadPoolExecutor, wait
from itertools import islice

from socsweep.store.layout import Chunk
from socsweep.sweep.plan import Finished, Plan


def _on_threads(plan: Plan, chunks: Sequence[Chunk]) -> Finished:
    """Kernels release the GIL. Few chunks are in flight, which bounds the memory."""
    workers, waiting = plan.config.backend.worker_count, iter(chunks)
    pool = ThreadPoolExecutor(workers)
    try:
        running = {
            pool.submit(plan.compute, chunk): chunk for chunk in islice(waiting, 2 * workers)
        }
        while running:
            done = wait(running, return_when=FIRST_COMPLETED).done
            for future in sorted(done, key=lambda one: one.exception() is not None):  # save first
                running |= {pool.submit(plan.compute, chunk): chunk for chunk in islice(waiting, 1)}
                yield running.pop(future), future.result()
    finally:
        pool.shutdown(cancel_futures=True)


def compute_chunks(plan: Plan, chunks: Sequence[Chunk]) -> Finished:
    if plan.config.backend.kind == "threads" or not chunks:
        return _on_threads(plan, chunks)
    from socsweep.sweep.backends.cluster import on_dask

    return on_dask(plan, chunks)
