"""Compute tasks on threads or on Dask, and yield them as they finish."""

from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import FIRST_COMPLETED, wait
from contextlib import contextmanager
from functools import partial
from itertools import islice
from typing import Any

from socsweep import processes
from socsweep.store.layout import Chunk
from socsweep.sweep.backends.compiling import side_by_side
from socsweep.sweep.config.schema import Backend
from socsweep.sweep.plan import Computed, Finished, Plan


def _on_threads(compute: Callable[[Any], Computed], workers: int, tasks: Sequence[Any]) -> Finished:
    """Kernels release the GIL. Few tasks are in flight, which bounds the memory."""
    waiting = iter(tasks)
    with processes.threads(workers) as pool:
        running = {pool.submit(compute, task): task for task in islice(waiting, 2 * workers)}
        while running:
            done = wait(running, return_when=FIRST_COMPLETED).done
            for future in sorted(done, key=lambda one: one.exception() is not None):  # save first
                running |= {pool.submit(compute, task): task for task in islice(waiting, 1)}
                yield running.pop(future), future.result()


@contextmanager
def workers_of(
    backend: Backend, compute: Callable[[Any], Computed]
) -> Iterator[Callable[[Sequence[Any]], Finished]]:
    """Yield a function that has the workers compute some tasks. Each has a `number` of its own."""
    if backend.kind == "threads":
        yield partial(_on_threads, compute, backend.worker_count)
        return
    from socsweep.sweep.backends.cluster import dask_workers

    with dask_workers(backend, compute) as finish:
        yield finish


def compute_chunks(plan: Plan, chunks: Sequence[Chunk]) -> Finished:
    backend = plan.config.backend
    if backend.kind != "threads" and chunks:
        with workers_of(backend, plan.compute) as finish:
            yield from finish(chunks)
        return
    with side_by_side(plan, chunks) as compiling:

        def compute(chunk: Chunk) -> Computed:
            if chunk.estimator in compiling:
                compiling[chunk.estimator].result()
            return plan.compute(chunk)

        ready_first = sorted(chunks, key=lambda chunk: chunk.estimator in compiling)
        yield from _on_threads(compute, backend.worker_count, ready_first)
