"""Run a sweep: in memory, or into a file with nothing lost on the way."""

import functools
import json
import time
from collections.abc import Callable, Generator, Sequence
from contextlib import closing
from dataclasses import dataclass
from os import PathLike
from pathlib import Path
from typing import Any, TypeAlias

import numpy as np
import xarray as xr

from socsweep.errors import SocsweepError, warn
from socsweep.files import refuse_input, replacing
from socsweep.store import netcdf, results
from socsweep.store.identity import differences, is_verification, sha256
from socsweep.store.layout import Chunk, Layout
from socsweep.store.lock import sole_writer
from socsweep.store.parts import Parts
from socsweep.store.shards import write_shard
from socsweep.sweep import until
from socsweep.sweep.backends.compute import compute_chunks
from socsweep.sweep.backends.sharding import chunks_of_shard
from socsweep.sweep.config.compose import compose, flattened
from socsweep.sweep.config.schema import checked_config
from socsweep.sweep.extension import completed, extending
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
    progress.total = progress.resumed + progress.computed + _new_runs(plan, chunks)
    progress.listener(progress)
    with closing(compute_chunks(plan, chunks)) as finished:
        for chunk, computed in finished:
            yield chunk, computed.block
            progress.computed += _new_runs(plan, [chunk])
            progress.kernel_s += computed.kernel_s
            progress.listener(progress)


def _new_runs(plan: Plan, chunks: Sequence[Chunk]) -> int:
    return sum(int(plan.new_runs(chunk).sum()) if plan.earlier else chunk.runs for chunk in chunks)


def is_finished(output: Path, frame: xr.Dataset) -> bool:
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
        may_grow = "version" not in changed and not is_verification(frame.attrs)
        grow = " To add runs to it, pass extend=true." if may_grow else ""
        raise SocsweepError(
            f"{output} exists, from another {changed}. Choose another output, or pass "
            f"overwrite=true.{grow}"
        )
    return True


def _saved_blocks(
    plan: Plan, frame: xr.Dataset, old: xr.Dataset | None, parts: Parts, progress: Progress
) -> tuple[Layout, list[Chunk], results.Blocks]:
    """Compute and save what `old` and `parts` lack. Return the layout, chunks and blocks."""
    layout, shard = plan.layout(), plan.config.shard
    split = sha256([layout.to_json(), shard.index, shard.count])
    identity = {**json.loads(frame.attrs["identity"]), "split into chunks": split}
    identity["result to extend"] = None if old is None else old.attrs["identity"]
    parts.claim(json.dumps(identity), overwrite=plan.config.overwrite)
    chunks = chunks_of_shard(plan, layout)
    needed = {chunk.number: chunk for chunk in chunks if _new_runs(plan, [chunk])}
    doubted = [plan.config.estimators.index(label) for label in plan.unseen]
    waiting = [
        one for one in needed.values() if one.estimator in doubted or not parts.has(one.number)
    ]
    progress.resumed += _new_runs(plan, list(needed.values())) - _new_runs(plan, waiting)
    with closing(_computed(plan, waiting, progress)) as finished:
        for chunk, block in finished:
            parts.save(chunk.number, block)

    def block_of(chunk: Chunk) -> Any:
        block = parts.load(chunk.number) if chunk.number in needed else None
        return block if old is None else completed(plan, old, chunk, block)

    return layout, chunks, ((chunk, block_of(chunk)) for chunk in chunks)


def _write(
    plan: Plan, frame: xr.Dataset, old: xr.Dataset | None, output: Path, progress: Progress
) -> None:
    parts = Parts.of(output)
    plan = plan if old is None else extending(plan, frame, old, output)
    layout, chunks, blocks = _saved_blocks(plan, frame, old, parts, progress)
    with replacing(output, scratch=parts.folder) as temporary:
        if plan.config.shard.count > 1:
            write_shard(temporary, frame, chunks, blocks)
        else:
            results.write(temporary, frame, layout, blocks)
    parts.discard()
    progress.wrote = True


def _in_memory(
    plan: Plan, frame: xr.Dataset, old: xr.Dataset | None, progress: Progress
) -> xr.Dataset:
    if plan.result_bytes > plan.config.limits.memory_gb * 1e9:
        raise SocsweepError(
            f"the result would take {plan.result_bytes / 1e9:,.1f} GB of memory. "
            "Give an output, pass lazy=True, or raise limits.memory_gb."
        )
    plan = plan if old is None else extending(plan, frame, old, "the result")
    chunks = list((layout := plan.layout()).chunks())
    if old is None:
        return results.collect(frame, layout, _computed(plan, chunks, progress))
    needed = [chunk for chunk in chunks if _new_runs(plan, [chunk])]
    new = {chunk.number: block for chunk, block in _computed(plan, needed, progress)}
    blocks = ((chunk, completed(plan, old, chunk, new.pop(chunk.number, None))) for chunk in chunks)
    return results.collect(frame, layout, blocks)


Stage: TypeAlias = Callable[[Plan, xr.Dataset, xr.Dataset | None], xr.Dataset]


def _until(plan: Plan, frame: xr.Dataset, old: xr.Dataset | None, stage: Stage) -> xr.Dataset:
    """Grow a result in stages. Each is whole, and the last has the attribute `stopped`."""
    dim = until.grown_dim(plan)
    count = min(old.sizes.get(dim, 0), plan.sizes[dim]) if old is not None else 0
    count, stopped = max(count, until.first_count(plan)), None
    of_job = {
        key: frame.attrs[key]
        for key in ("overrides", "interpolated", "multirun")
        if key in frame.attrs
    }
    small = until.pilot_of(plan)
    pilot = _in_memory(small, skeleton(small), None, Progress()) if small else None
    while True:
        part = until.cut_to(plan, count)
        own = skeleton(part).assign_attrs(of_job | ({"stopped": stopped} if stopped else {}))
        if (
            old is None
            or old.attrs["identity"] != own.attrs["identity"]
            or stopped not in (None, old.attrs.get("stopped"))
            or part.unseen
        ):
            old = stage(part, own, old)
        if stopped:
            return old
        plan = plan.trusting()  # what this call has computed is current
        count, record = until.judge(plan, old, pilot)
        stopped = json.dumps(record) if count == old.sizes[dim] else None


def check_output_of(plan: Plan, output: Path) -> None:
    if output.is_dir():
        raise SocsweepError(f"output={output} is a folder. Name a file.")
    refuse_input(output, plan.input_files)
    if not plan.config.overwrite and (output.exists() or Parts.of(output).folder.exists()):
        for label, reason in plan.unseen.items():
            warn(f"{label} {reason}, which may have changed, so its earlier runs are not reused")


def run_to_file(plan: Plan, frame: xr.Dataset, output: Path, progress: Progress) -> None:
    """Compute what is not yet saved, then write `output` whole. `frame` is the skeleton."""
    config, shard = plan.config, plan.config.shard
    if shard.count > 1:
        layout = plan.layout().to_json()
        frame = frame.assign_attrs(shard_index=shard.index, shard_count=shard.count, layout=layout)
    check_output_of(plan, output)

    def stage(part: Plan, own: xr.Dataset, old: xr.Dataset | None) -> xr.Dataset:
        _write(part, own, old, output, progress)
        return results.open_results(output)

    with sole_writer(output):
        may_grow = (config.extend or config.until.half_width) and not config.overwrite
        old = results.open_results(output) if may_grow and output.exists() else None
        if config.until.half_width:
            _until(plan, frame, old, stage)
            return
        is_other = old is not None and old.attrs["identity"] != frame.attrs["identity"]
        if config.overwrite or is_other or not is_finished(output, frame) or plan.unseen:
            _write(plan, frame, old, output, progress)


def _run_in_memory(plan: Plan, progress: Progress) -> xr.Dataset:
    stage = functools.partial(_in_memory, progress=progress)
    if plan.config.until.half_width:
        return _until(plan, skeleton(plan), None, stage)
    return stage(plan, skeleton(plan), None)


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
    plan = make_plan(checked_config(compose(flattened(overrides), values, config_dir)))
    config = plan.config
    if config.dry_run:
        return xr.Dataset(attrs=forecast(plan))
    if (lazy or config.output is None) and config.shard.count > 1:
        raise SocsweepError("a shard needs an output, and cannot be lazy.")
    if lazy and config.output is not None:
        raise SocsweepError("a lazy sweep writes no file. Leave out output.")
    if lazy and config.until.half_width:
        raise SocsweepError("until needs its runs at once, so it cannot be lazy.")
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
