"""A log's readings as plain arrays, on their way through the cleaning."""

import zlib
from collections.abc import Hashable, Iterable
from dataclasses import dataclass, replace

import numpy as np
import xarray as xr

_ENOUGH = 100_000
_PIECE = 1 << 15


@dataclass(frozen=True)
class Samples:
    rows: np.ndarray  # the row numbers that a user sees
    time_s: np.ndarray
    values: dict[str, np.ndarray]  # by role, with NaN where missing
    is_held: bool = False  # whether each reading is known to hold until its next row

    def __getitem__(self, role: str) -> np.ndarray:
        return self.values[role]

    def take(self, which: np.ndarray) -> "Samples":
        values = {role: column[which] for role, column in self.values.items()}
        return Samples(self.rows[which], self.time_s[which], values, self.is_held)

    def having(self, **values: np.ndarray) -> "Samples":
        return replace(self, values=self.values | values)


def checksums(log: xr.Dataset, names: Iterable[Hashable]) -> dict[Hashable, int]:
    """Return numbers that change if these variables do."""
    return {name: zlib.crc32(np.ascontiguousarray(log[name].values).data) for name in names}


def thinned(values: np.ndarray, most: int = _ENOUGH) -> np.ndarray:
    """Return enough of a long array for a quantile, from all along it."""
    return values[:: (len(values) // most) | 1]


def typical(values: np.ndarray) -> float:
    """Return the median of the numbers, or NaN if there is none."""
    known = thinned(values)
    known = known[~np.isnan(known)]
    known = known if len(known) else values[~np.isnan(values)]
    return float(np.median(known)) if len(known) else np.nan


def steps_over(values: np.ndarray, size: float) -> np.ndarray:
    """Return where the next value differs by more than `size`. Small pieces stay in the cache."""
    found = [
        first + np.flatnonzero(np.abs(np.diff(values[first : first + _PIECE + 1])) > size)
        for first in range(0, len(values) + 1, _PIECE)
    ]
    return np.concatenate(found)


def usual_step(time_s: np.ndarray) -> float:
    """Return the median of the steps that go forward."""
    steps = thinned(time_s[1:]) - thinned(time_s[:-1])
    return float(np.median(steps[steps > 0])) if (steps > 0).any() else 1.0
