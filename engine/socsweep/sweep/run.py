"""Run a sweep: in memory, or into a file with nothing lost on the way."""

import json
import time
from collections.abc import Callable, Generator, Sequence
from contextlib import closing
from dataclasses import dataclass
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from socsweep.errors import SocsweepError, warn
from socsweep.files import refuse_input, replacing
from socsweep.store import netcdf, results
from socsweep.store.identity import differences, sha256
from socsweep.store.layout import Chunk, Layout
from socsweep.store.lock import sole_writer
from socsweep.store.parts import Parts
from socsweep.store.shards import write_shard
from socsweep.sweep.backends.compute import compute_chunks
from socsweep.sweep.backends.sharding import chunks_of_shard
from socsweep.sweep.config.compose import compose
from socsweep.sweep.config.schema import checked_config
from socsweep.sweep.plan import Plan, make_plan
from socsweep.sweep.provenance import skeleton

_SECONDS_PER_WORK = 7e-9  # recent cores take from half of this to twice


@dataclass
class Progress:
    """Counts runs as their chunks finish, and tells `listener`."""

    listener: Callable[["Progress"], None] = lambda _progress: None
    total: int = 0
    resumed: int = 0
    computed: int = 0
    kernel_s: float = 0.0
    wrote: bool = False


def forecast(plan: Plan) -> dict[str, float]:
    """Return the whole sweep's size, and a rough time for one shard of it."""
    workers = plan.config.backend.worker_count
    seconds = plan.work * _SECONDS_PER_WORK / workers / plan.config.shard.count
    return {
        "runs": plan.layout().runs,
        "bytes": plan.result_bytes,
        "seconds": seconds,
        "workers": workers,
    }


def _computed(
    plan: Plan, chunks: Sequence[Chunk], progress: Progress
) -> Generator[tuple[Chunk, np.ndarray], None, None]:
    progress.total = progress.resumed + sum(chunk.runs for chunk in chunks)
    progress.listener(progress)
    with closing(compute_chunks(plan, chunks)) as finished:
        for chunk, computed in finished:
            yield chunk, computed.block
            progress.computed += chunk.runs
            progress.kernel_s += computed.kernel_s
            progress.listener(progress)


def _is_finished(output: Path, frame: xr.Dataset) -> bool:
    """Tell whether `output` holds this very sweep already, and refuse it if it holds another."""
    if not output.resolve().exists():
        return False
    try:
        existing = results.header_of(netcdf.File(output), output)
        changed = differences(frame.attrs["identity"], existing["identity"])
        if any(existing.get(key) != frame.attrs.get(key) for key in ("shard_index", "shard_count")):
            changed = changed or "shard"
    except ValueError:
        changed = "origin"
    if changed:
        raise SocsweepError(
            f"{output} exists, from another {changed}. Choose another output, or pass "
            "overwrite=true."
        )
    return True


def _finish_chunks(
    plan: Plan, layout: Layout, frame: xr.Dataset, parts: Parts, progress: Progress
) -> list[Chunk]:
    split = sha256([layout.to_json(), plan.config.shard.index, plan.config.shard.count])
    identity = {**json.loads(frame.attrs["identity"]), "split into chunks": split}
    parts.claim(json.dumps(identity), overwrite=plan.config.overwrite)
    chunks = chunks_of_shard(plan, layout)
    doubted = [plan.config.estimators.index(label) for label in plan.unseen]
    waiting = [chunk for chunk in chunks if chunk.estimator in doubted or not parts.has(chunk)]
    progress.resumed = sum(chunk.runs for chunk in chunks) - sum(chunk.runs for chunk in waiting)
    with closing(_computed(plan, waiting, progress)) as finished:
        for chunk, block in finished:
            parts.save(chunk, block)
    return chunks


def run_to_file(plan: Plan, frame: xr.Dataset, output: Path, progress: Progress) -> None:
    """Compute what is not yet saved, then write `output` whole. `frame` is the skeleton."""
    shard, layout, parts = plan.config.shard, plan.layout(), Parts.of(output)
    if shard.count > 1:
        frame = frame.assign_attrs(
            shard_index=shard.index, shard_count=shard.count, layout=layout.to_json()
        )
    if output.is_dir():
        raise SocsweepError(f"output={output} is a folder. Name a file.")
    refuse_input(output, plan.input_files)
    if not plan.config.overwrite and (output.exists() or parts.folder.exists()):
        for label, reason in plan.unseen.items():
            warn(f"{label} {reason}, which may have changed, so its earlier runs are not reused")
    with sole_writer(output):
        if not plan.config.overwrite and _is_finished(output, frame) and not plan.unseen:
            return
        chunks = _finish_chunks(plan, layout, frame, parts, progress)
        blocks = ((chunk, parts.load(chunk)) for chunk in chunks)
        with replacing(output, scratch=parts.folder) as temporary:
            if shard.count > 1:
                write_shard(temporary, frame, chunks, blocks)
            else:
                results.write(temporary, frame, layout, blocks)
        parts.discard()
        progress.wrote = True


def _run_in_memory(plan: Plan, progress: Progress) -> xr.Dataset:
    if plan.result_bytes > plan.config.limits.memory_gb * 1e9:
        raise SocsweepError(
            f"the result would take {plan.result_bytes / 1e9:,.1f} GB of memory. "
            "Give an output, pass lazy=True, or raise limits.memory_gb."
        )
    layout = plan.layout()
    return results.collect(skeleton(plan), layout, _computed(plan, list(layout.chunks()), progress))


def run_sweep(
    *overrides: str | Sequence[str],
    lazy: bool = False,
    config_dir: str | PathLike[str] | None = None,
    **values: Any,
) -> xr.Dataset:
    """Do what `socsweep run` does, and return the result.

    Args:
        *overrides: Hydra overrides, such as `"grid.soc_error=[-0.1,0.1]"`.
        lazy: Compute nothing yet, and return a Dataset backed by Dask.
        config_dir: A folder with your own `experiment/NAME.yaml` files.
        **values: Config keys as Python values, such as `grid={"soc_error": [-0.1, 0.1]}`.
            Dicts are merged into the config. A file is written only if `output` is given.

    Returns:
        The result. After a dry run it has no variables, and its attributes hold the
        forecast. A shard comes back in its own flat form.
    """
    words = [word for item in overrides for word in ([item] if isinstance(item, str) else item)]
    plan = make_plan(checked_config(compose(words, values, config_dir)))
    config = plan.config
    if config.dry_run:
        return xr.Dataset(attrs=forecast(plan))
    if (lazy or config.output is None) and config.shard.count > 1:
        raise SocsweepError("a shard needs an output, and cannot be lazy.")
    if lazy and config.output is not None:
        raise SocsweepError("a lazy sweep writes no file. Leave out output.")
    if lazy:
        from socsweep.sweep.backends.lazy import lazy_result

        return lazy_result(plan)
    progress, began = Progress(), time.perf_counter()
    if config.output is None:
        result = _run_in_memory(plan, progress)
    else:
        output = Path(config.output).expanduser()
        run_to_file(plan, skeleton(plan), output, progress)
        is_shard = config.shard.count > 1
        result = results.contents(netcdf.File(output)) if is_shard else results.open_results(output)
    result.encoding.update(kernel_s=progress.kernel_s, compute_s=time.perf_counter() - began)
    return result
