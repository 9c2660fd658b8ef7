"""The Dask backend: a local cluster, a running scheduler, or workers from a job queue."""

import asyncio
import logging
import math
import pickle
import time
import uuid
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import wait
from contextlib import ExitStack, contextmanager, suppress
from functools import partial
from itertools import islice
from typing import Any

import dask.config
from distributed import Client, KilledWorker, LocalCluster, WorkerPlugin, as_completed, get_worker
from distributed.client import FutureCancelledError
from distributed.comm import CommClosedError

from socsweep.errors import SocsweepError, SocsweepWarning, warn
from socsweep.sweep.backends import job_queue
from socsweep.sweep.config.schema import Backend
from socsweep.sweep.plan import Computed, Finished
from socsweep.sweep.provenance import code_digest

_CONNECT_S, _ANSWER_S, _WATCH_S = 15, 120, 1.0
_LOGGERS = ("distributed", "distributed.client", "dask_jobqueue", "tornado", "asyncio")
_TASKS_PER_THREAD = 4
_OTHER_VERSION = "has another version of socsweep or NumPy. Install the same."
# Dask's profiler and frequent monitors only compete with the kernels for the cores.
_QUIET = {
    "distributed.worker.profile.enabled": False,
    "distributed.admin.tick.interval": "500ms",
    "distributed.admin.system-monitor.interval": "5s",
    "distributed.worker.memory.monitor-interval": "1s",
}


class _WorkHolder(WorkerPlugin):
    """Carries a plan's `compute` to each worker once, also to one that joins late or restarts."""

    def __init__(self, compute: Callable[[Any], Any]) -> None:
        self._compute, self._code = compute, code_digest()

    def compute(self, pickled_task: bytes) -> Any:
        if self._code != code_digest():
            raise SocsweepError(f"the worker {get_worker().address} {_OTHER_VERSION}")
        try:
            return self._compute(pickle.loads(pickled_task))
        except SocsweepError as error:
            failure = str(error)
        except Exception as error:
            failure = f"the Dask cluster failed: {_in_one_line(error)}."
        raise SocsweepError(failure)  # Dask can lose a task whose error's causes do not pickle


def _caller_of(holder_name: str) -> Callable[[bytes], Any]:
    """The scheduler unpickles each task. A closure is sent as code, so it needs no socsweep."""

    def compute(pickled_task: bytes) -> object:
        plugins: Any = get_worker().plugins
        deadline = time.monotonic() + _ANSWER_S
        while holder_name not in plugins and time.monotonic() < deadline:  # it is on its way
            time.sleep(0.1)
        return plugins[holder_name].compute(pickled_task)

    return compute


def _local_cluster(backend: Backend) -> Any:
    return LocalCluster(
        n_workers=backend.worker_count,
        threads_per_worker=1,
        host="127.0.0.1",
        dashboard_address=None,
        scheduler_kwargs={"dashboard": False, "dashboard_address": "127.0.0.1:0"},
        silence_logs=logging.CRITICAL,
    )


@contextmanager
def _no_dask_logs() -> Iterator[None]:
    """Dask logs a traceback for each failure that we report in one line."""
    loggers = [logging.getLogger(name) for name in _LOGGERS]
    levels = [logger.level for logger in loggers]
    for logger in loggers:
        logger.setLevel(logging.CRITICAL + 1)
    try:
        yield
    finally:
        for logger, level in zip(loggers, levels, strict=True):
            logger.setLevel(level)


@contextmanager
def _client(backend: Backend) -> Iterator[Any]:
    if backend.address and backend.jobqueue:
        raise SocsweepError("give backend.address or backend.jobqueue, not both.")
    with ExitStack() as stack:
        stack.enter_context(dask.config.set(_QUIET))
        stack.enter_context(_no_dask_logs())
        start = job_queue.start_cluster if backend.jobqueue else _local_cluster
        target = backend.address or stack.enter_context(start(backend))
        try:
            client = Client(target, timeout=_CONNECT_S, set_as_default=False)
        except (OSError, ValueError) as error:
            raise SocsweepError(
                f"backend.address: cannot reach a scheduler at {backend.address} ({error})."
            ) from None
        yield stack.enter_context(client)


class _Watch:
    """Looks after the scheduler and the workers, now and then."""

    def __init__(self, client: Any, backend: Backend) -> None:
        self._client, self._backend = client, backend
        self._keeper = job_queue.Keeper(client.cluster, backend) if backend.jobqueue else None
        self._looked_at, self._threads = -math.inf, -1

    def threads(self) -> int:
        """Return how many threads to keep busy."""
        if time.monotonic() > self._looked_at + _WATCH_S:
            self._look()
        return max(self._threads, self._backend.workers or 1)

    def gather(self, futures: list[Any]) -> list[Computed]:
        """Fetch results, and keep watch meanwhile: one that is lost waits for a new worker."""

        async def fetch() -> list[Computed]:
            return list(await self._client.gather(futures, asynchronous=True))

        fetched = asyncio.run_coroutine_threadsafe(fetch(), self._client.loop.asyncio_loop)
        while not wait([fetched], _WATCH_S).done:
            self._look()
        return fetched.result()

    def _look(self) -> None:
        client, before = self._client, self._threads
        if client.status != "running":
            raise ConnectionError("the scheduler is gone")
        self._threads = sum(client.nthreads(callback_timeout=_ANSWER_S).values())
        if self._keeper:
            self._keeper.tend(
                [str(one.name) for one in list(client.cluster.scheduler.workers.values())]
            )
        if self._backend.address and before and not self._threads:
            warn(f"the scheduler at {self._backend.address} has no workers; waiting for them")
        self._looked_at = time.monotonic()


def _stream(client: Any, holder_name: str, watch: _Watch, tasks: Sequence[Any]) -> Finished:
    """Keep a few tasks a thread in flight, so that finished blocks never pile up."""
    waiting, finished = iter(tasks), as_completed(loop=client.loop)
    running: dict[str, Any] = {}
    while True:
        more = list(islice(waiting, max(_TASKS_PER_THREAD * watch.threads() - len(running), 0)))
        keys = [f"{holder_name}-{task.number}" for task in more]
        pickled = [pickle.dumps(task, pickle.HIGHEST_PROTOCOL) for task in more]
        futures = client.map(_caller_of(holder_name), pickled, key=keys) if more else []
        running.update(zip(keys, more, strict=True))
        finished.update(futures)
        if not running:
            return
        with finished.thread_condition:
            finished.thread_condition.wait_for(finished.has_ready, _WATCH_S)
        batch = finished.next_batch(block=False)
        good = [future for future in batch if future.status == "finished"]
        for future, computed in zip(good, watch.gather(good), strict=True):
            yield running.pop(future.key), computed
        for future in batch:
            if future.key in running and future.status in ("error", "cancelled"):
                future.result()
            elif future.key in running:  # it was lost with its worker, and is computed again
                finished.add(future)


def _in_one_line(error: BaseException) -> str:
    if isinstance(error, FutureCancelledError | CommClosedError | TimeoutError):
        return "the scheduler is gone"
    if isinstance(error, KilledWorker):
        return "one chunk was on several workers as they died; they may lack memory"
    said = str(error).strip().partition("\n")[0]
    return said if isinstance(error, ConnectionError) else f"{type(error).__name__}: {said}"


@contextmanager
def _failing_in_one_line() -> Iterator[None]:
    try:
        yield
    except (SocsweepError, SocsweepWarning):
        raise
    except (Exception, asyncio.CancelledError) as error:  # Dask has many ways to tell of it
        raise SocsweepError(f"the Dask cluster failed: {_in_one_line(error)}.") from error


@contextmanager
def dask_workers(
    backend: Backend, compute: Callable[[Any], Any]
) -> Iterator[Callable[[Sequence[Any]], Finished]]:
    name = f"socsweep-{uuid.uuid4().hex}"
    with _failing_in_one_line(), _client(backend) as client:
        # The scheduler raises this if a worker is lost meanwhile. The others still get the plan.
        with suppress(OSError):
            client.register_plugin(_WorkHolder(compute), name=name)
        try:
            yield partial(_stream, client, name, _Watch(client, backend))
        finally:
            with suppress(Exception):  # the scheduler may be gone
                if client.status == "running":
                    client.unregister_worker_plugin(name)
