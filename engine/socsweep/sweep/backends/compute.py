"""Compute chunks on threads or on Dask, and yield them as they finish."""

from collections.abc import Mapping, Sequence
from concurrent.futures import FIRST_COMPLETED, Future, ThreadPoolExecutor, wait
from itertools import islice

from socsweep.store.layout import Chunk
from socsweep.sweep.backends.compiling import side_by_side
from socsweep.sweep.plan import Computed, Finished, Plan


def _on_threads(
    plan: Plan, chunks: Sequence[Chunk], compiling: Mapping[int, Future[None]]
) -> Finished:
    """Kernels release the GIL. Few chunks are in flight, which bounds the memory."""

    def compute(chunk: Chunk) -> Computed:
        if chunk.estimator in compiling:
            compiling[chunk.estimator].result()
        return plan.compute(chunk)

    workers = plan.config.backend.worker_count
    waiting = iter(sorted(chunks, key=lambda chunk: chunk.estimator in compiling))
    pool = ThreadPoolExecutor(workers)
    try:
        running = {pool.submit(compute, chunk): chunk for chunk in islice(waiting, 2 * workers)}
        while running:
            done = wait(running, return_when=FIRST_COMPLETED).done
            for future in sorted(done, key=lambda one: one.exception() is not None):  # save first
                running |= {pool.submit(compute, chunk): chunk for chunk in islice(waiting, 1)}
                yield running.pop(future), future.result()
    finally:
        pool.shutdown(cancel_futures=True)


def compute_chunks(plan: Plan, chunks: Sequence[Chunk]) -> Finished:
    if plan.config.backend.kind == "threads" or not chunks:
        with side_by_side(plan, chunks) as compiling:
            yield from _on_threads(plan, chunks, compiling)
        return
    from socsweep.sweep.backends.cluster import on_dask

    yield from on_dask(plan, chunks)
