"""Write the shards of a sweep, and join them."""

import hashlib
import json
from collections.abc import Iterator, Sequence
from contextlib import closing
from pathlib import Path

import numpy as np
import xarray as xr

from socsweep.errors import SocsweepError
from socsweep.files import replacing
from socsweep.store import netcdf, results
from socsweep.store.identity import FORMAT_VERSION, SHARD_VERSION, differences
from socsweep.store.layout import Chunk, Layout
from socsweep.store.lock import sole_writer

_SHARD_ATTRS = ("shard_index", "shard_count", "layout", "checksum")


def _start_checksum(frame: xr.Dataset, numbers: Sequence[int]) -> "hashlib._Hash":
    labels = {str(name): frame[name].values.tolist() for name in sorted(frame.coords, key=str)}
    attrs = [
        str(frame.attrs[name])
        for name in ("config", "identity", "shard_index", "shard_count", "layout")
    ]
    return hashlib.sha256(json.dumps([labels, attrs, list(numbers)]).encode())


def write_shard(
    path: Path, frame: xr.Dataset, chunks: Sequence[Chunk], blocks: results.Blocks
) -> None:
    """Write the chunks' runs one after another, with a checksum."""
    numbers = [chunk.number for chunk in chunks]
    numbered = frame.assign(chunk_number=("chunk", np.array(numbers, int)))
    numbered = numbered.assign_attrs(format_version=SHARD_VERSION)
    checksum, row = _start_checksum(frame, numbers), 0
    with netcdf.creating(path, numbered) as file:
        file.createDimension("run", sum(chunk.runs for chunk in chunks))
        file.createDimension("column", Layout.from_json(frame.attrs["layout"]).columns)
        values = file.createVariable("run_values", "f8", ("run", "column"))
        for chunk, block in blocks:
            values[row : row + chunk.runs] = block.reshape(chunk.runs, -1)
            checksum.update(block.tobytes())
            row += chunk.runs
        file.checksum = checksum.hexdigest()


def _read_shard(path: Path, chunks: Sequence[Chunk]) -> Iterator[tuple[Chunk, np.ndarray]]:
    try:
        with closing(netcdf.File(path)) as file:
            with file.reading() as shard:
                numbers = shard.chunk_number.values.tolist()
                checksum, row = _start_checksum(shard, numbers), 0
            for chunk in (chunks[number] for number in numbers):
                rows = slice(row, row + chunk.runs)
                block = file.read("run_values", rows).reshape(*chunk.shape, -1)
                checksum.update(block.tobytes())
                row += chunk.runs
                yield chunk, block
            intact = checksum.hexdigest() == shard.attrs["checksum"]
    except Exception as error:  # HDF5 reports damage in many ways
        raise SocsweepError(f"{path} is damaged ({error}). Run that shard again.") from error
    if not intact:
        raise SocsweepError(
            f"{path} is damaged: its checksum does not match. Run that shard again."
        )


def _frame_of(path: Path) -> xr.Dataset:
    with closing(netcdf.File(path)) as file:
        if not set(_SHARD_ATTRS) <= set(results.header_of(file, path)):
            raise SocsweepError(f"{path} is not a shard.")
        with file.reading() as shard:
            return shard.drop_vars(shard.data_vars).load().drop_encoding()


def _check_complete(paths: Sequence[Path], first: xr.Dataset) -> None:
    seen: dict[int, Path] = {}
    count = int(first.attrs["shard_count"])
    for path in paths:
        attrs = _frame_of(path).attrs
        try:
            changed = differences(first.attrs["identity"], attrs["identity"])
        except ValueError:
            raise SocsweepError(
                f"{path} or {paths[0]} is damaged: its record cannot be read."
            ) from None
        if attrs["shard_count"] != count or attrs["layout"] != first.attrs["layout"]:
            changed = changed or "shard.count or chunk_runs"
        if changed:
            raise SocsweepError(f"{path} comes from another {changed} than {paths[0]}.")
        if (index := int(attrs["shard_index"])) in seen:
            raise SocsweepError(f"shard {index} is repeated: {seen[index]} and {path}.")
        seen[index] = path
    if missing := [str(index) for index in range(count) if index not in seen]:
        raise SocsweepError(
            f"of {count} shards, these are missing: shard.index={','.join(missing)}."
        )


def merge(paths: Sequence[Path], output: Path) -> None:
    """Join shard files into one result."""
    frame = _frame_of(paths[0])
    _check_complete(paths, frame)
    layout = Layout.from_json(frame.attrs["layout"], frame.coords)
    chunks = list(layout.chunks())
    frame.attrs = {key: value for key, value in frame.attrs.items() if key not in _SHARD_ATTRS}
    frame.attrs["format_version"] = FORMAT_VERSION
    blocks = (pair for path in paths for pair in _read_shard(path, chunks))
    with sole_writer(output), replacing(output) as temporary:
        results.write(temporary, frame, layout, blocks)
