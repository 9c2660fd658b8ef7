"""Every call into the netCDF library, behind one lock. The library is not thread-safe.

A file is known by its inode and date, and not by its path. So a path that was written anew gives
the new file, and whoever holds the old one keeps reading that.
"""

import os
import sys
import threading
import weakref
from collections import Counter
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any, TypeAlias

import numpy as np
import xarray as xr

from socsweep.errors import SocsweepError
from socsweep.store.seal import add_seal, is_broken

MARKS = (b"\x89HDF", b"CDF\x01", b"CDF\x02", b"CDF\x05")  # the first bytes of a file

_FILE_LOCKING = "HDF5_USE_FILE_LOCKING"
_CHUNK_VALUES = 1 << 17

_Stamp: TypeAlias = tuple[int, int, int]

_lock = threading.RLock()
# Two handles on one file can crash the library, so all who hold a file share one.
_open: dict[tuple[int, _Stamp], tuple[Any, xr.Dataset]] = {}
_holders: Counter[tuple[int, _Stamp]] = Counter()
_let_go: list[tuple[int, _Stamp]] = []
_files: "weakref.WeakSet[File]" = weakref.WeakSet()


def _close_unheld() -> None:
    while _let_go:
        key = _let_go.pop()
        _holders[key] -= 1
        if not _holders[key]:
            del _holders[key]
            _open.pop(key)[0].close()


@contextmanager
def _locked() -> Iterator[None]:
    """HDF5 gives up where a disk refuses flock. We change no file in place, so we need none.

    It reads that setting as it starts, which is in our first call unless the user's came before.
    """
    with _lock:
        if is_ours := _FILE_LOCKING not in os.environ and "netCDF4" not in sys.modules:
            os.environ[_FILE_LOCKING] = "FALSE"
        try:
            yield
        finally:
            if is_ours:
                del os.environ[_FILE_LOCKING]
            _close_unheld()


def _release(key: tuple[int, _Stamp]) -> None:
    """The garbage collector calls this from any thread at any time, so it must not wait."""
    _let_go.append(key)
    if _lock.acquire(blocking=False):
        try:
            _close_unheld()
        finally:
            _lock.release()


def _opened(path: Path) -> tuple[Any, xr.Dataset]:
    import netCDF4

    if is_broken(path):
        raise OSError("its checksum does not match")
    handle = netCDF4.Dataset(path)
    try:
        store = xr.backends.NetCDF4DataStore(handle)
        dataset = xr.open_dataset(store, decode_timedelta=False, cache=False)
    except BaseException:
        handle.close()
        raise
    dataset.set_close(None)
    return handle, dataset


@contextmanager
def refusing_damage(path: object) -> Iterator[None]:
    """HDF5 reports damage in many ways, and a checksum that does not match only as "HDF error"."""
    try:
        yield
    except (SocsweepError, MemoryError):
        raise
    except FileNotFoundError:
        raise SocsweepError(f"{path}: there is no such file.") from None
    except Exception as error:
        raise SocsweepError(f"{path} is damaged, or is not a netCDF file ({error}).") from error


class File:
    """A hold on a file for reading. A copy in another process opens the same file, or fails."""

    def __init__(self, path: Path, stamp: _Stamp | None = None) -> None:
        self.path, self._stamp = path.absolute(), stamp
        self._hold: Any = None
        with _lock:
            _files.add(self)

    def __reduce__(self) -> tuple[Any, ...]:
        return File, (self.path, self._stamp)

    def _key(self) -> tuple[int, _Stamp]:
        found = self.path.stat()
        stamp = found.st_ino, found.st_mtime_ns, found.st_size
        if self._stamp not in (None, stamp):
            raise SocsweepError(f"{self.path} has changed since it was opened. Open it again.")
        self._stamp = stamp
        return found.st_dev, stamp

    @contextmanager
    def reading(self) -> Iterator[xr.Dataset]:
        """Yield the Dataset, whose variables are still on disk. Read them within the block."""
        with _locked():
            if not (self._hold and self._hold.alive):
                self._held = key = self._key()
                _holders[key] += 1  # first, so that the collector cannot close it meanwhile
                try:
                    _open[key] = _open.get(key) or _opened(self.path)
                except BaseException:
                    del _holders[key]
                    raise
                self._hold = weakref.finalize(self, _release, key)
            yield _open[self._held][1].copy()

    def read(self, name: str, key: Any) -> np.ndarray:
        with refusing_damage(self.path), self.reading() as dataset:
            return np.asarray(dataset.variables[name][key].values)

    def close(self) -> None:
        if self._hold:
            self._hold()


def let_go(path: Path) -> None:
    """Close a file that is about to be replaced. Its holders then learn that it has changed."""
    with _locked():
        for file in [file for file in _files if file.path.resolve() == path.resolve()]:
            file.close()


@contextmanager
def reading(path: Path) -> Iterator[xr.Dataset]:
    file = File(path)
    try:
        with file.reading() as dataset:
            yield dataset
    finally:
        file.close()


class _Variable:
    """What Dask needs of an array."""

    def __init__(self, file: File, name: str, like: xr.Variable) -> None:
        self.file, self.name = file, name
        self.shape, self.dtype, self.ndim = like.shape, like.dtype, like.ndim

    def __getitem__(self, key: Any) -> np.ndarray:
        return self.file.read(self.name, key)


def backed_by_dask(file: File, chunks: dict[Any, int]) -> xr.Dataset:
    import dask.array

    with file.reading() as dataset:
        for name, variable in dataset.variables.items():
            if name in dataset.indexes:
                continue
            if variable.dtype.kind not in "fiu":
                variable.load()
                continue
            variable.data = dask.array.from_array(
                _Variable(file, str(name), variable),
                [chunks.get(dim, -1) for dim in variable.dims],
                name=False,
                meta=np.empty((0,) * variable.ndim, variable.dtype),
            )
    dataset.set_close(file.close)
    return dataset


def _abandon(file: Any, path: Path) -> None:
    """Close a file that cannot be written. HDF5 would keep it open, and so its space taken."""
    import psutil

    with suppress(OSError):
        os.truncate(path, 0)
    for held in psutil.Process().open_files():
        if held.fd >= 0 and Path(held.path) == path.resolve():
            with open(os.devnull, "r+b") as nowhere:  # noqa: PTH123
                os.dup2(nowhere.fileno(), held.fd)
    with suppress(OSError, RuntimeError):
        file.close()


def stretch(shape: tuple[int, ...], most_values: int) -> tuple[int, ...]:
    """Return the largest box that cuts the leading dimensions only, and so is one stretch."""
    sides = []
    for size in reversed(shape):
        sides.append(max(min(size, most_values), 1))
        most_values //= max(size, 1)
    return tuple(reversed(sides))


def with_checksums(shape: tuple[int, ...]) -> dict[str, Any]:
    """Return the options that give a variable a checksum for each of its chunks."""
    return {"fletcher32": True, "chunksizes": stretch(shape, _CHUNK_VALUES)}


def _encoding(frame: xr.Dataset) -> dict[Any, dict[str, Any]]:
    """Text and scalars can have no checksums. CF asks for no fill value in a coordinate."""
    encoding: dict[Any, dict[str, Any]] = {name: {"_FillValue": None} for name in frame.indexes}
    for name, variable in frame.variables.items():
        if variable.dtype.kind in "fiub" and variable.ndim and variable.size:
            encoding[name] = encoding.get(name, {}) | with_checksums(variable.shape)
    return encoding


@contextmanager
def creating(path: Path, frame: xr.Dataset) -> Iterator[Any]:
    """Write `frame`, and yield the `netCDF4.Dataset` for variables that are streamed into it."""
    with _locked():
        import netCDF4

        file = netCDF4.Dataset(path, "w")
        try:
            # `to_netcdf` would import distributed.
            frame.dump_to_store(xr.backends.NetCDF4DataStore(file), encoding=_encoding(frame))
            yield file
            file.close()
        except BaseException:
            _abandon(file, path)
            raise


def save(dataset: xr.Dataset, path: Path) -> None:
    """Write a Dataset that is in memory."""
    with creating(path, dataset):
        pass
    add_seal(path)
