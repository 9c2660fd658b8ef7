"""Random disturbances. They depend on the seed, the scenario's name and the run's labels alone.

So every estimator and grid point meets the same noise, however the work is split.
"""

import math
import zlib
from typing import Literal, NamedTuple, TypeAlias

import numpy as np

from socsweep.estimators.curve import SEGMENTS
from socsweep.lanes.normals import fill_normals

NoiseGenerator = Literal["philox", "numpy"]

SEED_PARTS = 16  # see `OwnStreams`

_VOLTAGE, _CURRENT, _WARP, _DRIVE = range(4)
_WARP_WAVES = 4
_PIECE_SAMPLES = 128


def _warps_of(weights: np.ndarray) -> np.ndarray:
    """Return smooth curves with an RMS of one, as [stream, node], for normals [stream, wave]."""
    orders = np.arange(1, _WARP_WAVES + 1)
    waves = np.cos(np.pi * np.linspace(0, 1, SEGMENTS + 1)[:, None] * orders) / orders
    warps = (waves * weights[:, None]).sum(axis=2)
    return np.asarray(warps / np.sqrt(np.mean(warps**2, axis=1, keepdims=True)))


class Streams(NamedTuple):
    """One stream of random numbers for each of `replicates`, which all its runs share."""

    seed: int
    scenario: str
    replicates: np.ndarray
    generator: NoiseGenerator = "philox"  # of the sensors' noise
    has_noise: bool = True
    has_warps: bool = True

    @property
    def size(self) -> int:
        return len(self.replicates)

    @property
    def _name(self) -> int:
        return zlib.crc32(self.scenario.encode())

    def some(self, places: np.ndarray) -> "Streams":
        return self._replace(replicates=self.replicates[places])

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
        weights = np.empty((self.size, _WARP_WAVES))
        self._from_numpy(_WARP, weights)
        return _warps_of(weights)


class OwnStreams(NamedTuple):
    """One stream for each run, made from that run's `SEED_PARTS` seeds.

    The seeds take turns to give a piece: a stretch of the noise, a wave of the warp, or a trip of
    the drive. To change one seed then changes a run only a little, which a Markov chain needs.
    """

    seed: int
    scenario: str
    seeds: np.ndarray  # [run, part]
    has_noise: bool = True
    has_warps: bool = True

    @property
    def size(self) -> int:
        return len(self.seeds)

    def some(self, places: np.ndarray) -> "OwnStreams":
        return self._replace(seeds=self.seeds[places])

    def _normals(self, purpose: int, pieces: int, numbers: int, real: np.dtype) -> np.ndarray:
        """Return unit normals as [run, piece, number]. `numbers` is even."""
        entropy = [self.seed, zlib.crc32(self.scenario.encode()), purpose]
        key = int(np.random.SeedSequence(entropy).generate_state(1, np.uint64)[0])
        piece = np.arange(pieces)
        high, low = np.divmod(self.seeds[:, piece % SEED_PARTS], 2**32)
        labels = np.stack([low, high, np.broadcast_to(piece, low.shape)], axis=-1)
        normals = np.empty((self.size * pieces, numbers // 2, 2), real)
        fill_normals(key, labels.reshape(-1, 3), normals)
        return normals.reshape(self.size, pieces, numbers)

    def draw_noise(self, out: np.ndarray) -> None:
        """Fill `out[stream, sample, (voltage, current)]` with unit normals."""
        samples = out.shape[1]
        pieces = math.ceil(samples / _PIECE_SAMPLES)
        normals = self._normals(_VOLTAGE, pieces, 2 * _PIECE_SAMPLES, out.dtype)
        out[:] = normals.reshape(self.size, -1, 2)[:, :samples]

    def warps(self) -> np.ndarray:
        return _warps_of(self._normals(_WARP, _WARP_WAVES, 2, np.dtype(float))[..., 0])

    def drive_normals(self, pieces: int, numbers: int) -> np.ndarray:
        return self._normals(_DRIVE, pieces, numbers, np.dtype(float))


AnyStreams: TypeAlias = Streams | OwnStreams


def sample_seeds(draws: np.ndarray, replicates: np.ndarray) -> np.ndarray:
    """Return the seeds [run, part] of an independent design's runs."""
    return np.repeat((draws * 2**32 + replicates)[:, None], SEED_PARTS, axis=1)
