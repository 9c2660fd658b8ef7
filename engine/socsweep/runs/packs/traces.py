"""Collect what an estimator makes of each cell of a pack alone."""

import functools
from collections.abc import Sequence

import numpy as np

from socsweep.estimators.spec import UNEXPLAINED
from socsweep.runs.packs.pooling import Cells


class Traces:
    """Threads may `put` different cells at the same time.

    Attributes:
        cells: Each cell's own estimates.
    """

    def __init__(self, channels: Sequence[str], samples: int, count: int) -> None:
        self._channels, self._count = channels, count
        self.cells = Cells(*np.zeros((len(Cells._fields), samples, count)))
        if "soh" not in channels:
            self.cells.soh[:] = 1
        self._parts: dict[str, dict[int, np.ndarray]] = {
            name: {} for name in channels if name not in Cells._fields
        }

    def put(self, first: int, traces: np.ndarray) -> None:
        """Copy the traces [channel, sample, cell] of some cells, from the cell `first` on."""
        count = traces.shape[-1]
        for name, values in zip(self._channels, traces, strict=False):
            if name in Cells._fields:
                getattr(self.cells, name)[:, first : first + count] = values
            elif name == UNEXPLAINED:
                self._parts[name][first] = functools.reduce(
                    np.maximum, values.T, np.zeros(len(values))
                )
            else:  # a matrix product would wake the threads of BLAS, which then spin on a core
                self._parts[name][first] = np.einsum("sc->s", values) / self._count

    def details(self) -> dict[str, np.ndarray]:
        """Return the mean of each other channel, but for the worst cell's `UNEXPLAINED`."""
        details = {}
        for name, parts in self._parts.items():
            join = np.maximum if name == UNEXPLAINED else np.add
            if parts:
                details[name] = functools.reduce(join, (parts[first] for first in sorted(parts)))
        return details
