"""NumPy arrays that kernels see as arrays, or records, of `Lanes`."""

import functools
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

import numba
import numpy as np
from numba.core import types
from numba.core.errors import TypingError
from numba.extending import models, register_model

from socsweep.lanes.hints import CACHE_LINE
from socsweep.lanes.matrices import MatrixType
from socsweep.lanes.tuples import WholeTuple
from socsweep.lanes.vector import LanesType

_BARE, _VECTOR, _SYMMETRIC = "lanes", "vector", "symmetric"


@dataclass(frozen=True)
class Buffers:
    """Allocates zeroed buffers for blocks of `width` runs in the float type `real`."""

    real: str
    width: int
    has_lane_clocks: bool = False

    def records(
        self,
        shape: int | tuple[int, ...],
        lanes: Iterable[str],
        shared: Iterable[str] = (),
        clocked: Iterable[str] = (),
    ) -> np.ndarray:
        """Return records with `Lanes` fields, and integer fields that a block shares.

        It shares those that are `clocked` if it shares a clock.
        """
        own, common = (clocked, ()) if self.has_lane_clocks else ((), clocked)
        fields = (*lanes, *own), (*shared, *common)
        return _aligned(shape, _record_dtype(self.real, self.width, *fields))

    def lanes(self, *shape: int) -> np.ndarray:
        """Return an array whose elements are `Lanes`."""
        return self.records(shape, [_BARE])

    def vectors(self, count: int, order: int) -> np.ndarray:
        return _aligned(count, np.dtype([(_VECTOR, self.real, (order, self.width))]))

    def symmetric_matrices(self, count: int, order: int) -> np.ndarray:
        shape = order * (order + 1) // 2, self.width
        return _aligned(count, np.dtype([(_SYMMETRIC, self.real, shape)]))

    def pairs(self, *shape: int) -> np.ndarray:
        """Return an array whose elements are a pair of numbers for each lane."""
        return _aligned((*shape, self.width, 2), np.dtype(self.real))


def _aligned(shape: int | tuple[int, ...], dtype: np.dtype) -> np.ndarray:
    size = int(np.prod(shape)) * dtype.itemsize
    raw = np.zeros(size + CACHE_LINE, np.uint8)
    offset = -raw.ctypes.data % CACHE_LINE
    return raw[offset : offset + size].view(dtype).reshape(shape)


@functools.cache
def _record_dtype(
    real: str, width: int, lanes: tuple[str, ...], shared: tuple[str, ...]
) -> np.dtype:
    formats = [(real, (width,))] * len(lanes) + [np.int64] * len(shared)
    row = np.dtype(real).itemsize * width
    rows = max(len(lanes) + -(-8 * len(shared) // row), 1)
    fields: Any = {"names": [*lanes, *shared], "formats": formats, "itemsize": rows * row}
    return np.dtype(fields)


def floats(lanes: np.ndarray) -> np.ndarray:
    """View an array of `Lanes`, vectors or matrices as floats, with the lane as the last axis."""
    (name,) = lanes.dtype.names or ()
    return np.asarray(lanes[name])


class _LanesRecord(types.Record):
    """A record that keeps its NumPy dtype, as Numba cannot derive one from `Lanes` fields."""

    def __init__(self, dtype: Any) -> None:
        self._dtype = dtype
        fields = [
            (name, {"type": _element_type(field[0]), "offset": field[1]})
            for name, field in dtype.fields.items()
        ]
        super().__init__(fields, dtype.itemsize, aligned=False)

    @property
    def dtype(self) -> Any:
        return self._dtype

    def typeof(self, key: str) -> Any:
        """Numba would raise a KeyError, with no word of the line."""
        if key not in self.fields:
            raise TypingError(f"the record has no field {key!r}")
        return super().typeof(key)


register_model(_LanesRecord)(models.RecordModel)


@functools.cache
def _element_type(dtype: np.dtype) -> Any:
    if dtype.names in ((_VECTOR,), (_SYMMETRIC,)) and len(dtype[0].shape) == 2:
        count, width = dtype[0].shape
        lanes = LanesType(numba.from_dtype(dtype[0].base), width)
        return MatrixType(lanes, count, is_symmetric=dtype.names == (_SYMMETRIC,))
    if dtype.subdtype:
        return LanesType(numba.from_dtype(dtype.base), dtype.shape[0])
    if dtype.fields is None:
        return numba.from_dtype(dtype)
    if dtype.names == (_BARE,):
        return _element_type(dtype[_BARE])
    return _LanesRecord(dtype)


@functools.cache
def _array_type(dtype: np.dtype, dimensions: int) -> Any:
    return types.Array(_element_type(dtype), dimensions, "C", aligned=False)


def numba_type(value: Any) -> Any:
    """Like `numba.typeof`, but it recognises the arrays that `Buffers` makes."""
    if isinstance(value, tuple):
        kinds = [numba_type(item) for item in value]
        is_named = hasattr(value, "_fields")
        return WholeTuple(kinds, type(value)) if is_named else types.BaseTuple.from_types(kinds)
    if not isinstance(value, np.ndarray):
        return numba.typeof(value)
    if not value.flags.c_contiguous:
        raise ValueError("kernels take C-contiguous arrays")
    return _array_type(value.dtype, value.ndim)
