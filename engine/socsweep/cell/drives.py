"""A seeded load that each cell of a population draws for itself."""

from collections.abc import Callable
from typing import NamedTuple, TypeAlias

import numpy as np
import scipy  # it loads `special` on first use

from socsweep.cell import loads

# Returns unit normals as [cell, piece, number], given the count of pieces and of numbers in each.
DrawNormals: TypeAlias = Callable[[int, int], np.ndarray]

SEEDED = (*loads.TRIPS, "solar")
# The gentlest drive in a billion takes about this many times as long as the usual one to empty a
# cell. A log ends there at the latest.
LONGEST_DRIVE = 1.6


class Drives(NamedTuple):
    """Each cell's current, which repeats after its last sample."""

    current_a: np.ndarray  # [cell, sample]
    step_s: float

    def _running_ah(self) -> np.ndarray:
        """Return the charge that is drawn by the end of each sample of the first period."""
        return np.cumsum(self.current_a, axis=1) * (self.step_s / 3600)

    def drawn_ah(self, samples: np.ndarray) -> np.ndarray:
        """Return the charge that each cell has drawn in its count of `samples`."""
        running_ah = self._running_ah()
        periods, last = np.divmod(samples - 1, running_ah.shape[1])
        return periods * running_ah[:, -1] + running_ah[np.arange(len(samples)), last]

    def samples_to_draw(self, wanted_ah: np.ndarray, most: int) -> np.ndarray:
        """Count the samples until each cell has first drawn a charge, up to `most`."""
        running_ah = self._running_ah()
        period_ah = np.maximum(running_ah[:, -1], 1e-9)
        periods = np.ceil((wanted_ah - running_ah.max(axis=1)) / period_ah).clip(0, most)
        rest_ah = np.minimum(wanted_ah - periods * period_ah, running_ah.max(axis=1))
        within = np.argmax(running_ah >= rest_ah[:, None], axis=1) + 1
        samples = np.minimum(periods * running_ah.shape[1] + within, most)
        return np.where(wanted_ah > 0, samples, 0).astype(int)


def _trip_rates(legs: tuple[loads.Leg, ...], draw: DrawNormals) -> np.ndarray:
    """Return C-rates as [cell, second]. The last trip is cut off at the end of the period."""
    shortest_s, longest_s, low, high, sign = np.array(legs).T
    trips = int(loads.PERIOD_S // shortest_s.sum()) + 1
    shares = scipy.special.ndtr(draw(trips, 2 * len(legs)))
    cells = len(shares)
    seconds = np.floor(shortest_s + shares[..., 0::2] * (longest_s + 1 - shortest_s))
    rates = sign * (low + shares[..., 1::2] * (high - low))
    ends_s = np.minimum(np.cumsum(seconds.reshape(cells, -1), axis=1), loads.PERIOD_S)
    lengths = np.diff(ends_s, axis=1, prepend=0).astype(int)
    return loads.rounded_corners(np.repeat(rates.ravel(), lengths.ravel()).reshape(cells, -1))


def own_drives(name: str, cycles: int, capacity_ah: float, draw: DrawNormals) -> np.ndarray:
    """Draw one of the `SEEDED` loads for each cell, as the current in [cell, sample]."""
    if name in loads.TRIPS:
        return _trip_rates(loads.TRIPS[name], draw) * capacity_ah
    seeds = draw(1, 2).astype(np.float32).view(np.uint64).ravel()
    return np.array([loads.solar(cycles, int(seed), capacity_ah).current_a for seed in seeds])
