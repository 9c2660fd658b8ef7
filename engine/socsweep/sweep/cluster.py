"""The Dask backend: a local cluster, a running scheduler, or workers from a job queue."""

import logging
import shutil
import uuid
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager, suppress
from itertools import islice
from typing import Any

import dask.config
from distributed import Client, KilledWorker, LocalCluster, WorkerPlugin, as_completed, get_worker
from distributed.client import FutureCancelledError

from socsweep.errors import SocsweepError, warn
from socsweep.store.layout import Chunk
from socsweep.sweep.config import Backend
from socsweep.sweep.plan import Computed, Finished, Plan
from socsweep.sweep.provenance import code_digest

_CONNECT_S = 15
_TASKS_PER_THREAD = 4
# Dask's profiler and frequent monitors only compete with the kernels for the cores.
_QUIET = {
    "distributed.worker.profile.enabled": False,
    "distributed.admin.tick.interval": "500ms",
    "distributed.admin.system-monitor.interval": "5s",
    "distributed.worker.memory.monitor-interval": "1s",
}


class _PlanHolder(WorkerPlugin):
    """Carries the plan to each worker once, also to one that joins late or restarts."""

    def __init__(self, plan: Plan) -> None:
        self.plan = plan
        self.code = code_digest()


def _compute(holder_name: str, chunk: Chunk) -> Computed:
    worker = get_worker()
    holder: Any = worker.plugins[holder_name]
    if holder.code != code_digest():
        raise SocsweepError(
            f"the worker {worker.address} has another version of socsweep or NumPy. Install the "
            "same."
        )
    computed: Computed = holder.plan.compute(chunk)
    return computed


def _job_queue(backend: Backend) -> Any:
    try:
        import dask_jobqueue
    except ImportError:
        raise SocsweepError(
            "backend.jobqueue needs dask-jobqueue. Install the extra `cluster`."
        ) from None
    kind = {"slurm": dask_jobqueue.SLURMCluster, "pbs": dask_jobqueue.PBSCluster}[
        str(backend.jobqueue)
    ]
    if not shutil.which(kind.job_cls.submit_command):
        raise SocsweepError(
            f"backend.jobqueue={backend.jobqueue} needs the command {kind.job_cls.submit_command}."
        )
    try:
        return kind(n_workers=backend.workers or 1, **(backend.cluster or {}))
    except (TypeError, ValueError, RuntimeError) as error:
        raise SocsweepError(f"backend.cluster: {error}") from None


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
def _client(backend: Backend) -> Iterator[Any]:
    if backend.address and backend.jobqueue:
        raise SocsweepError("give backend.address or backend.jobqueue, not both.")
    with ExitStack() as stack:
        stack.enter_context(dask.config.set(_QUIET))
        start = _job_queue if backend.jobqueue else _local_cluster
        target = backend.address or stack.enter_context(start(backend))
        try:
            client = Client(target, timeout=_CONNECT_S, set_as_default=False)
        except (OSError, ValueError) as error:
            raise SocsweepError(
                f"backend.address: cannot reach a scheduler at {backend.address} ({error})."
            ) from None
        yield stack.enter_context(client)


def _stream(
    client: Any, holder_name: str, chunks: Sequence[Chunk], expected_threads: int
) -> Finished:
    """Keep a few tasks a thread in flight, so that finished blocks never pile up."""
    waiting, finished = iter(chunks), as_completed(loop=client.loop)
    running: dict[str, Chunk] = {}
    while True:
        threads = max(sum(client.nthreads().values()), expected_threads)
        more = list(islice(waiting, max(_TASKS_PER_THREAD * threads - len(running), 0)))
        keys = [f"{holder_name}-{chunk.number}" for chunk in more]
        futures = client.map(_compute, [holder_name] * len(more), more, key=keys) if more else []
        running.update(zip(keys, more, strict=True))
        finished.update(futures)
        if not running:
            return
        batch = finished.next_batch()
        for future, computed in zip(batch, client.gather(batch), strict=True):
            yield running.pop(future.key), computed


def on_dask(plan: Plan, chunks: Sequence[Chunk]) -> Finished:
    backend, name = plan.config.backend, f"socsweep-{uuid.uuid4().hex}"
    with _client(backend) as client:
        if backend.address and not client.nthreads():
            warn(f"the scheduler at {backend.address} has no workers yet; waiting for them")
        client.register_plugin(_PlanHolder(plan), name=name)
        try:
            yield from _stream(client, name, chunks, backend.workers or 1)
        except (KilledWorker, FutureCancelledError, OSError) as error:
            raise SocsweepError(f"the Dask cluster failed: {error}") from error
        finally:
            with suppress(Exception):  # the scheduler may be gone
                client.unregister_worker_plugin(name)
