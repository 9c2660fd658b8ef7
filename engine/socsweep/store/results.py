"""Assemble chunks into a result, in memory or in a netCDF file, and open one."""

import json
import math
from collections.abc import Iterable, Iterator, Mapping
from contextlib import ExitStack, closing, contextmanager
from itertools import product
from os import PathLike
from pathlib import Path
from typing import Any, TypeAlias

import numpy as np
import xarray as xr

from socsweep.errors import SocsweepError
from socsweep.files import temporary_file
from socsweep.store import netcdf
from socsweep.store.identity import FORMAT_VERSION, SHARD_VERSION
from socsweep.store.layout import Chunk, Layout
from socsweep.store.metrics import (
    METRICS,
    OWN_REFERENCE,
    TRAJECTORIES,
    recorded_metrics,
    split_columns,
    variable_dtype,
)
from socsweep.store.seal import add_seal

Blocks: TypeAlias = Iterable[tuple[Chunk, np.ndarray]]

_ATTRS = METRICS | TRAJECTORIES | OWN_REFERENCE
_MOST_VALUES_AT_ONCE = 1 << 20
MOST_VALUES_BUFFERED = 1 << 21  # a variable this small is put together in memory
_MOST_BYTES_LOADED = 1 << 26


def variables_of(frame: xr.Dataset) -> list[str]:
    """Name the metrics, then the variables along `step`."""
    metrics = recorded_metrics(json.loads(frame.attrs["config"]))
    tracks = (*TRAJECTORIES, *OWN_REFERENCE) if "step" in frame.dims else ()
    return [*metrics, *(name for name in tracks if name not in frame.coords)]


def _variable_dims(frame: xr.Dataset, layout: Layout) -> dict[str, tuple[str, ...]]:
    dims = ("estimator", *layout.dims)
    return {name: dims if name in METRICS else (*dims, "step") for name in variables_of(frame)}


def _put(target: Any, layout: Layout, chunk: Chunk, values: np.ndarray) -> None:
    """Write a chunk's values, repeated along the dimensions that its estimator ignores."""
    ignored = [
        dim for dim, size in enumerate(layout.shapes[chunk.estimator]) if size < layout.sizes[dim]
    ]
    box, shape = list(chunk.box), list(values.shape)
    while ignored and math.prod(shape) * layout.sizes[ignored[-1]] <= _MOST_VALUES_AT_ONCE:
        dim = ignored.pop()
        box[dim], shape[dim] = slice(None), layout.sizes[dim]
    for position in np.ndindex(*(layout.sizes[dim] for dim in ignored)):
        for dim, index in zip(ignored, position, strict=True):
            box[dim] = slice(index, index + 1)
        target[chunk.estimator : chunk.estimator + 1, *box] = np.broadcast_to(values, [1, *shape])


def _fill(targets: Mapping[str, Any], layout: Layout, blocks: Blocks) -> None:
    for chunk, block in blocks:
        for name, values in split_columns(block, list(targets)).items():
            _put(targets[name], layout, chunk, values)


def labelled(frame: xr.Dataset, layout: Layout, arrays: Mapping[str, Any]) -> xr.Dataset:
    dims = _variable_dims(frame, layout)
    return frame.assign({name: (dims[name], array, _ATTRS[name]) for name, array in arrays.items()})


def collect(frame: xr.Dataset, layout: Layout, blocks: Blocks) -> xr.Dataset:
    """Return the result in memory. `frame` has its coordinates and attributes."""
    arrays = {
        name: np.empty([frame.sizes[dim] for dim in dims], variable_dtype(name))
        for name, dims in _variable_dims(frame, layout).items()
    }
    _fill(arrays, layout, blocks)
    return labelled(frame, layout, arrays)


def _auxiliary(frame: xr.Dataset, dims: tuple[str, ...]) -> dict[str, str]:
    """CF has each variable name its coordinates that are no dimensions."""
    others = (name for name in frame.coords if name not in frame.dims)
    names = " ".join(str(name) for name in others if set(frame[name].dims) <= set(dims))
    return {"coordinates": names} if names else {}


@contextmanager
def _scratch_file(folder: Path, frame: xr.Dataset) -> Iterator[Any]:
    with temporary_file(folder, ".nc") as path, netcdf.creating(path, xr.Dataset()) as file:
        file.set_fill_off()
        for dim, size in frame.sizes.items():
            file.createDimension(dim, size)
        yield file


def _copy(source: Any, target: Any) -> None:
    """Write each chunk of `target` once, and whole."""
    box = target.chunking()
    starts = (range(0, size, side) for size, side in zip(target.shape, box, strict=True))
    for corner in product(*starts):
        piece = tuple(slice(at, at + side) for at, side in zip(corner, box, strict=True))
        target[piece] = source[piece]


def write(path: Path, frame: xr.Dataset, layout: Layout, blocks: Blocks) -> None:
    """Stream the result into a new file.

    Blocks come in any order, and each write to a chunk would renew its checksum. So a variable is
    first put together in memory or, if it is large, in a scratch file.
    """
    with ExitStack() as stack:
        file = stack.enter_context(netcdf.creating(path, frame))
        if "coordinates" in file.ncattrs():  # xarray's own way to name them
            file.delncattr("coordinates")
        stored, targets, scratch = {}, {}, None
        for name, dims in _variable_dims(frame, layout).items():
            shape, dtype = tuple(frame.sizes[dim] for dim in dims), variable_dtype(name)
            stored[name] = file.createVariable(name, dtype, dims, **netcdf.with_checksums(shape))
            stored[name].setncatts(_ATTRS[name] | _auxiliary(frame, dims))
            if math.prod(shape) <= MOST_VALUES_BUFFERED:
                targets[name] = np.empty(shape, dtype)
            else:
                scratch = scratch or stack.enter_context(_scratch_file(path.parent, frame))
                targets[name] = scratch.createVariable(name, dtype, dims, contiguous=True)
        _fill(targets, layout, blocks)
        for name, target in targets.items():
            _copy(target, stored[name])
    add_seal(path)


def header_of(file: netcdf.File, path: str | PathLike[str]) -> dict[str, Any]:
    """Return the attributes of a result or a shard, and refuse any other file."""
    with netcdf.refusing_damage(path), file.reading() as dataset:
        attrs = dict(dataset.attrs)
    version = attrs.get("format_version")
    if not isinstance(version, int | np.integer) or "identity" not in attrs:
        raise SocsweepError(f"{path} is not a socsweep result.")
    if version > (SHARD_VERSION if "shard_index" in attrs else FORMAT_VERSION):
        raise SocsweepError(f"{path} has format version {version}. Upgrade socsweep to read it.")
    return attrs


def contents(file: netcdf.File) -> xr.Dataset:
    with netcdf.refusing_damage(file.path), file.reading() as dataset:
        if dataset.nbytes > _MOST_BYTES_LOADED:
            return netcdf.backed_by_dask(file, _chunks(dataset))
        with closing(file):
            return dataset.load()


def open_results(path: str | PathLike[str]) -> xr.Dataset:
    """Open a result. One over 64 MiB stays on disk, backed by Dask.

    Args:
        path: A file that a sweep or `socsweep merge` wrote.
    """
    file = netcdf.File(Path(path).expanduser())
    if "shard_index" in header_of(file, path):
        raise SocsweepError(
            f"{path} is one shard of a sweep. Join the shards with `socsweep merge`."
        )
    result = contents(file)
    result.encoding["source"] = str(Path(path).expanduser().absolute())
    return result


def _chunks(dataset: xr.Dataset) -> dict[Any, int]:
    largest = max(dataset.data_vars.values(), key=lambda variable: variable.size)
    return dict(zip(largest.dims, netcdf.stretch(largest.shape, MOST_VALUES_BUFFERED), strict=True))
