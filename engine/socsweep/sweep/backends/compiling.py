"""Compile a sweep's estimators side by side. Numba compiles one at a time in each process."""

from collections.abc import Iterator, Sequence
from concurrent.futures import Future
from contextlib import contextmanager, suppress
from dataclasses import replace

from socsweep import processes
from socsweep.errors import SocsweepError
from socsweep.estimators.registry import NAMES
from socsweep.lanes import cache
from socsweep.runs.batch import Batch
from socsweep.runs.kernel.loop import cache_loop
from socsweep.store.layout import Chunk
from socsweep.sweep.plan import Plan

_KEY = "compiling"


def _one_of_each(
    plan: Plan, chunks: Sequence[Chunk], *, every_kind: bool
) -> list[tuple[int, Batch]]:
    """Return batches of the built-in estimators, the slowest to compile first."""
    found: dict[object, Chunk] = {}
    for chunk in (one for one in chunks if plan.config.estimators[one.estimator] in NAMES):
        is_sorted = not isinstance(chunk.box[-2], slice)  # then each may fill its blocks otherwise
        kind = chunk.number if is_sorted else (chunk.box[0].start, chunk.shape)
        found.setdefault((chunk.estimator, kind if every_kind else ()), chunk)
    batches = [(chunk.estimator, plan.batch_of(chunk)) for chunk in found.values()]
    return sorted(batches, key=lambda pair: -plan.work_per_run(plan.config.estimators[pair[0]]))


def _elsewhere(batch: Batch) -> None:
    with suppress(processes.CrashError, SocsweepError, OSError):  # it is then compiled here
        processes.call(_KEY, cache_loop, *batch.kernel_name())


@contextmanager
def side_by_side(plan: Plan, chunks: Sequence[Chunk]) -> Iterator[dict[int, Future[None]]]:
    """Have helper processes compile some estimators into the cache. Yield their work, by number."""
    helpers = plan.config.backend.worker_count - 1
    batches = _one_of_each(plan, chunks, every_kind=False) if helpers else []
    missing = [pair for pair in batches if len(batches) > 1 and not pair[1].is_compiled()]
    given = missing[: min(helpers, len(missing) - 1)]
    for _, batch in given:
        cache.announce(batch.estimator.label)
    try:
        with processes.threads(max(len(given), 1)) as pool:
            yield {number: pool.submit(_elsewhere, batch) for number, batch in given}
    finally:
        processes.dismiss(_KEY)


def fill_cache(plan: Plan) -> int:
    """Compile what a sweep needs, and its estimators for one log. Return how many were new."""
    batches = [
        batch for _, batch in _one_of_each(plan, list(plan.layout().chunks()), every_kind=True)
    ]
    firsts = {batch.estimator.label: batch for batch in batches}.values()
    alone = (
        replace(
            one,
            replicates=one.replicates[:1],
            seeds=None if one.seeds is None else one.seeds[:1],
            values=plan.fixed[one.estimator.label],
        )
        for one in firsts
    )
    batches += filter(None, (one.alone(0) for one in alone))
    missing = {batch.kernel_name(): batch for batch in batches if not batch.is_compiled()}.values()
    for batch in missing:
        cache.announce(batch.estimator.label)
    try:
        with processes.threads(plan.config.backend.worker_count) as pool:
            list(pool.map(_elsewhere, missing))
    finally:
        processes.dismiss(_KEY)
    for batch in list(firsts)[-1:]:  # this compiles the noise, and a population's cells
        batch.run()
    if not all(batch.is_compiled() for batch in missing):
        raise SocsweepError("no cache could be written. Set NUMBA_CACHE_DIR to a writable folder.")
    return len(missing)
