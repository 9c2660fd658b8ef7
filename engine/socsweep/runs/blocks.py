"""Sort runs into blocks, so that as few lanes as possible are spare."""

import functools
from collections.abc import Sequence
from typing import NamedTuple

import llvmlite.binding
import numba
import numpy as np

from socsweep.estimators.spec import Estimator

_AVX512_BYTES = 64
_WIDE_BYTES = 128  # of one `Lanes`; several registers hide the latency of a serial chain
_NARROW_SLOWDOWN = 1.3  # a lane of a one-register block takes this much longer


class Groups(NamedTuple):
    """Runs that may share a block lie together in `order`."""

    order: np.ndarray
    sizes: np.ndarray

    def lanes(self, width: int) -> int:
        """Return how many lanes they take, with the spare ones."""
        return int(np.sum(-(-self.sizes // width) * width))


def grouped(keys: Sequence[np.ndarray], within: Sequence[np.ndarray]) -> Groups:
    """Group the runs whose `keys` agree, and sort each group by `within`, the first foremost."""
    order = np.lexsort([*reversed(within), *keys])
    changes = np.zeros(len(order), bool)
    for key in keys:
        changes[1:] |= np.diff(key[order]) != 0
    return Groups(order, np.bincount(np.cumsum(changes)))


@functools.cache
def _register_bytes() -> int:
    features = numba.config.CPU_FEATURES
    if features is None:
        features = llvmlite.binding.get_host_cpu_features().flatten()
    return _AVX512_BYTES if "+avx512f" in features else 32


def block_width(estimator: Estimator, real: str, groups: Groups) -> int:
    """Return the width that suits this processor and groups of these sizes."""
    if len(groups.order) == 1:
        return 1
    itemsize = np.dtype(real).itemsize
    narrow, wide = _register_bytes() // itemsize, _WIDE_BYTES // itemsize
    if estimator.is_narrow:
        return _AVX512_BYTES // itemsize
    return narrow if groups.lanes(wide) > _NARROW_SLOWDOWN * groups.lanes(narrow) else wide


def arranged(groups: Groups, width: int) -> tuple[np.ndarray, np.ndarray]:
    """Fill blocks group by group. Spare lanes repeat a block's last run.

    Returns the run in each [block, lane], and each run's position in that array, flat.
    """
    (order, sizes), spare = groups, -groups.sizes % width
    sorted_slot = np.arange(len(order)) + np.repeat(np.cumsum(spare) - spare, sizes)
    slots = np.empty_like(order)
    slots[order] = sorted_slot
    filled = np.searchsorted(sorted_slot, np.arange((sizes + spare).sum()), side="right") - 1
    return order[filled].reshape(-1, width), slots
