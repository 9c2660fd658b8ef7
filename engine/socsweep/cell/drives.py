"""A seeded load that each cell of a population draws for itself."""

import functools
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import TypeAlias

import numpy as np
import scipy  # it loads `special` on first use

from socsweep.cell import loads

# Returns so many pairs of unit normals for each cell, as [cell, pair, 2].
DrawNormals: TypeAlias = Callable[[int], np.ndarray]

SEEDED = (*loads.TRIPS, "solar")
# The gentlest drive in a billion takes about this many times as long as the usual one to empty a
# cell. A log ends there at the latest.
LONGEST_DRIVE = 1.6

_BEHIND_S = 300  # of a period, which lie before the run's start


@dataclass(frozen=True)
class Drives:
    """Each cell's current, which repeats after its last sample."""

    current_a: np.ndarray  # [cell, sample]
    step_s: float

    @functools.cached_property
    def _running_ah(self) -> np.ndarray:
        """The charge that is drawn by the end of each sample of the first period."""
        return np.cumsum(self.current_a, axis=1) * (self.step_s / 3600)

    def drawn_ah(self, samples: np.ndarray) -> np.ndarray:
        """Return the charge that each cell has drawn in its count of `samples`."""
        running_ah = self._running_ah
        periods, last = np.divmod(samples - 1, running_ah.shape[1])
        return periods * running_ah[:, -1] + running_ah[np.arange(len(samples)), last]

    def samples_to_draw(self, wanted_ah: np.ndarray, most: int) -> np.ndarray:
        """Count the samples until each cell has first drawn a charge, up to `most`."""
        running_ah = self._running_ah
        period_ah = np.maximum(running_ah[:, -1], 1e-9)
        periods = np.ceil((wanted_ah - running_ah.max(axis=1)) / period_ah).clip(0, most)
        rest_ah = np.minimum(wanted_ah - periods * period_ah, running_ah.max(axis=1))
        within = np.argmax(running_ah >= rest_ah[:, None], axis=1) + 1
        samples = np.minimum(periods * running_ah.shape[1] + within, most)
        return np.where(wanted_ah > 0, samples, 0).astype(int)


def _leg_rates(legs: Sequence[loads.Leg], shares: np.ndarray, seconds: int) -> np.ndarray:
    """Return C-rates [cell, second], from each leg's shares of its two ranges [cell, leg, 2]."""
    shortest_s, longest_s, low, high, sign = np.resize(legs, (shares.shape[1], 5)).T
    lengths_s = np.floor(shortest_s + shares[..., 0] * (longest_s + 1 - shortest_s))
    rates = sign * (low + shares[..., 1] * (high - low))
    ends_s = np.minimum(np.cumsum(lengths_s, axis=1), seconds)
    repeats = np.diff(ends_s, axis=1, prepend=0).astype(int)
    return np.repeat(rates.ravel(), repeats.ravel()).reshape(len(shares), seconds)


def _trips(
    legs: Sequence[loads.Leg], capacity_ah: float, before_ah: np.ndarray, draw: DrawNormals
) -> np.ndarray:
    """Lay trips out both ways from a run's start, and begin the drive `before_ah` earlier.

    What an estimator meets first then depends on a few legs, and on no factor. Were the trips laid
    out from the log's beginning, a change of any of them, or of the capacity, would shift it all.
    """
    shortest_s = sum(leg.shortest_s for leg in legs)
    ahead_s = loads.PERIOD_S - _BEHIND_S
    ahead, behind = (len(legs) * (seconds // shortest_s + 1) for seconds in (ahead_s, _BEHIND_S))
    shares = scipy.special.ndtr(draw(ahead + behind + 1))
    past = _leg_rates(legs[::-1], shares[:, ahead:-1], _BEHIND_S)[:, ::-1]
    rates = np.hstack([past, _leg_rates(legs, shares[:, :ahead], ahead_s)])
    drives = Drives(loads.rounded_corners(rates) * capacity_ah, 1.0)
    # The start lies anywhere in the charge that a usual trip draws.
    trip_as = sum(
        leg.sign * (leg.shortest_s + leg.longest_s) * (leg.low + leg.high) / 4 for leg in legs
    )
    start_ah = drives.drawn_ah(np.full(len(rates), _BEHIND_S))
    start_ah += shares[:, -1, 0] * trip_as * capacity_ah / 3600
    period_ah = drives.drawn_ah(np.full(len(rates), loads.PERIOD_S))
    firsts = drives.samples_to_draw((start_ah - before_ah) % period_ah, loads.PERIOD_S)
    return np.array([np.roll(row, -at) for row, at in zip(drives.current_a, firsts, strict=True)])


def own_drives(
    name: str, cycles: int, capacity_ah: float, before_ah: np.ndarray, draw: DrawNormals
) -> np.ndarray:
    """Draw one of the `SEEDED` loads for each cell, as the current in [cell, sample].

    `before_ah` is the charge that each cell gives before its run starts.
    """
    if name in loads.TRIPS:
        return _trips(loads.TRIPS[name], capacity_ah, before_ah, draw)
    seeds = draw(1).astype(np.float32).view(np.uint64).ravel()
    return np.array([loads.solar(cycles, int(seed), capacity_ah).current_a for seed in seeds])
