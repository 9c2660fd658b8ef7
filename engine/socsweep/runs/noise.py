"""Random disturbances. They depend on the seed, the scenario's name and the replicate alone.

So every estimator and grid point meets the same noise, however the work is split.
"""

import zlib
from typing import Literal, NamedTuple

import numpy as np

from socsweep.estimators.curve import SEGMENTS
from socsweep.lanes.normals import fill_normals

NoiseGenerator = Literal["philox", "numpy"]

_VOLTAGE, _CURRENT, _WARP = range(3)
_WARP_WAVES = 4


class Streams(NamedTuple):
    """One stream of random numbers for each of `replicates`."""

    seed: int
    scenario: str
    replicates: np.ndarray
    generator: NoiseGenerator = "philox"  # of the sensors' noise
    has_noise: bool = True
    has_warps: bool = True

    @property
    def _name(self) -> int:
        return zlib.crc32(self.scenario.encode())

    def _from_numpy(self, purpose: int, out: np.ndarray) -> None:
        for row, replicate in zip(out, self.replicates.tolist(), strict=True):
            rng = np.random.default_rng([self.seed, self._name, replicate, purpose])
            row[:] = rng.standard_normal(len(row))

    def draw_noise(self, out: np.ndarray) -> None:
        """Fill `out[stream, sample, (voltage, current)]` with unit normals."""
        if self.generator == "philox":
            high, low = np.divmod(self.replicates, 2**32)
            fill_normals(self.seed, np.stack([low, high, np.full_like(low, self._name)], 1), out)
        else:
            for purpose in (_VOLTAGE, _CURRENT):
                self._from_numpy(purpose, out[..., purpose])

    def warps(self) -> np.ndarray:
        """Return smooth curves with an RMS of one, as [stream, node]."""
        orders, weights = (
            np.arange(1, _WARP_WAVES + 1),
            np.empty((len(self.replicates), _WARP_WAVES)),
        )
        waves = np.cos(np.pi * np.linspace(0, 1, SEGMENTS + 1)[:, None] * orders) / orders
        self._from_numpy(_WARP, weights)
        warps = (waves * weights[:, None]).sum(axis=2)
        return np.asarray(warps / np.sqrt(np.mean(warps**2, axis=1, keepdims=True)))
