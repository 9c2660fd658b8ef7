"""Random disturbances. They depend on the seed, the scenario's name and the replicate alone.

So every estimator and grid point meets the same noise, however the work is split.
"""

import functools
import zlib
from typing import NamedTuple

import numpy as np

from socsweep.estimators.curve import SEGMENTS

_VOLTAGE, _CURRENT, _WARP = range(3)
_WARP_WAVES = 4


class Streams(NamedTuple):
    seed: int
    scenario: str
    replicates: tuple[int, ...]

    def generators(self, purpose: int) -> list[np.random.Generator]:
        name = zlib.crc32(self.scenario.encode())
        return [
            np.random.default_rng([self.seed, name, replicate, purpose])
            for replicate in self.replicates
        ]


@functools.lru_cache(maxsize=4)
def sensor_noise(
    streams: Streams, samples: int, real: str, *, voltage: bool, current: bool
) -> np.ndarray:
    """Return unit normals [stream, sample, (voltage, current)]. Do not change the result."""
    noise = np.zeros((len(streams.replicates), samples if voltage or current else 0, 2), real)
    for purpose in [_VOLTAGE] * voltage + [_CURRENT] * current:
        for stream, generator in zip(noise, streams.generators(purpose), strict=True):
            stream[:, purpose] = generator.standard_normal(samples)
    return noise


def curve_warps(streams: Streams, real: str, *, wanted: bool) -> np.ndarray:
    """Return smooth curves with an RMS of one, as [stream, node, (warp, 0)]."""
    warps = np.zeros((len(streams.replicates), SEGMENTS + 1 if wanted else 0, 2), real)
    if wanted:
        orders = np.arange(1, _WARP_WAVES + 1)
        waves = np.cos(np.pi * np.linspace(0, 1, SEGMENTS + 1)[:, None] * orders) / orders
        for stream, generator in zip(warps, streams.generators(_WARP), strict=True):
            warp = (waves * generator.standard_normal(_WARP_WAVES)).sum(axis=1)
            stream[:, 0] = warp / np.sqrt(np.mean(warp**2))
    return warps
