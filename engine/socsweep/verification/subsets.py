"""Subset simulation (Au and Beck, 2001): a rare failure as a product of larger chances.

The first level is plain sampling. Each further one keeps the worst tenth of the runs before it,
and lets chains from those fill it up again with runs that are as bad. The chance of a failure is
then a tenth for each level, times the share of the last level that fails.

Every run descends from one run of the first level, and those are independent. So the interval comes
from how unevenly the failures are spread over these ancestors (Chan and Lai, 2013). That counts
the correlation within the chains, and between the levels too.

Nothing here knows what a run is. A search yields draws, and is sent the size of each run's error.
That is infinite for a run that diverged, and NaN for one that is too short to be judged.
"""

import math
from collections.abc import Generator
from typing import Literal, NamedTuple

import numpy as np

from socsweep import intervals
from socsweep.intervals import Interval
from socsweep.verification.chains import Draws, Mover

CHAIN_LENGTH = 10  # each level keeps one run in this many

# Runs with few ancestors tell of chains that do not mix. Those may have missed other failures.
_ANCESTORS_TO_BOUND = 10  # with fewer, the upper bound falls no further
_ANCESTORS_TO_GO_ON = 3
_REMOTE_LEVELS = 30  # a limit that lies further than this needs no chains that mix well

Ending = Literal["reached", "rare", "flat", "stalled", "spent", "too short"]


class Level(NamedTuple):
    """Runs that stand for the population's worst `share`."""

    draws: Draws
    sizes: np.ndarray
    ancestors: np.ndarray  # each run's, by its place in the first level
    share: float  # of the runs that are long enough to be judged
    depth: int  # the levels before it

    @classmethod
    def plain(cls, draws: Draws, sizes: np.ndarray) -> "Level":
        judged = int(np.sum(~np.isnan(sizes)))
        return cls(draws, sizes, np.arange(len(sizes)), len(sizes) / max(judged, 1), 0)

    def _descendants(self, is_hit: np.ndarray) -> np.ndarray:
        return np.bincount(self.ancestors[is_hit], minlength=len(self.sizes)).astype(float)

    def ancestors_of(self, is_hit: np.ndarray) -> float:
        """Return how many ancestors some runs have, if each had as many descendants."""
        counts = self._descendants(is_hit)
        return float(counts.sum() ** 2 / max(np.sum(counts**2), 1))

    def chance_over(self, size: float, confidence: float) -> Interval:
        """Return the chance of an error over `size`, which the level's threshold is not above."""
        is_hit = self.sizes > size
        chance = min(self.share * float(is_hit.mean()), 1.0)
        if not self.depth:
            judged = int(np.sum(~np.isnan(self.sizes)))
            return intervals.binomial(is_hit.sum() / max(judged, 1), judged, confidence)
        if not is_hit.any():
            return Interval(0.0, 0.0, 1.0)
        weights = self.share * self._descendants(is_hit)
        variance = intervals.variance_of_mean(weights[:, None])
        known = variance._replace(freedom=max(self.ancestors_of(is_hit), 2))
        runs = known.as_runs(chance * (1 - chance), confidence)
        _, low, high = intervals.binomial(chance, runs, confidence)
        return Interval(chance, max(low, intervals.markov_bound(chance, confidence)), high)


class Search(NamedTuple):
    """Why a search ended, and what it found.

    Attributes:
        ending: It `reached` the limit, or a chance too `rare` to matter. Or the worst runs were
            all alike (`flat`), the chains `stalled`, the runs were `spent`, or all `too short`.
        steps: For each level, the size that its worst tenth is over, and the chance of that.
        failures: For each level, the chance of a failure as that level alone has it.
        is_doubtful: Whether some level had too few ancestors to bound its chance.
    """

    ending: Ending
    first: Level
    last: Level
    steps: list[tuple[float, Interval]]
    failures: list[Interval]
    is_doubtful: bool = False


def _threshold(sizes: np.ndarray) -> float:
    judged = np.sort(sizes[~np.isnan(sizes)])
    return float(judged[-1 - len(judged) // CHAIN_LENGTH])


def _next_level(
    level: Level, threshold: float, mover: Mover
) -> Generator[Draws, np.ndarray, Level]:
    """Where fewer than a tenth are over the threshold, several chains share a start."""
    is_kept = level.sizes > threshold
    kept = mover.rng.permutation(np.flatnonzero(is_kept))
    starts = np.resize(kept, len(level.sizes) // CHAIN_LENGTH)
    draws, sizes = [level.draws.at(starts)], [level.sizes[starts]]
    mover.begin(draws[0], level.ancestors[starts])
    for _ in range(CHAIN_LENGTH - 1):
        proposed = mover.propose(draws[-1])
        proposed_sizes = yield proposed
        is_accepted = proposed_sizes > threshold
        mover.adapt(is_accepted)
        draws.append(draws[-1].where(is_accepted, proposed))
        sizes.append(np.where(is_accepted, proposed_sizes, sizes[-1]))
    return Level(
        Draws.joined(draws),
        np.concatenate(sizes),
        np.tile(level.ancestors[starts], CHAIN_LENGTH),
        level.share * float(is_kept.mean()),
        level.depth + 1,
    )


def _is_remote(limit: float, level: Level, thresholds: list[float]) -> bool:
    """Tell whether the errors level off far below the limit, as bounded ones do.

    Chains that mix badly also slow the errors' growth. So this takes the larger of the last two
    steps, and is asked only while the levels before have had ancestors enough or were remote too.
    """
    if len(thresholds) < 3:
        return False
    growth = np.diff(thresholds)[-2:].max()
    return bool(limit - np.nanmax(level.sizes) > _REMOTE_LEVELS * growth)


def runs_of(count: int, levels: int) -> int:
    """Return the runs that a search makes with `count` in each level."""
    return count + (levels - 1) * (count - count // CHAIN_LENGTH)


def search(
    draws: Draws,
    rng: np.random.Generator,
    limit: float,
    rarest: float,
    budget: int,
    confidence: float,
) -> Generator[Draws, np.ndarray, Search]:
    """Go down from a plain sample, until the limit or the chance `rarest`."""
    sizes = yield draws
    first = level = Level.plain(draws, sizes)
    if np.isnan(sizes).all():
        return Search("too short", first, first, [], [])
    mover, is_doubtful = Mover(rng), False
    steps: list[tuple[float, Interval]] = []
    failures: list[Interval] = []
    while True:
        threshold = min(_threshold(level.sizes), limit)
        is_kept, beyond = level.sizes > threshold, level.chance_over(threshold, confidence)
        ancestors = level.ancestors_of(is_kept)
        if not is_doubtful and _is_remote(limit, level, [*(step[0] for step in steps), threshold]):
            ancestors = math.inf
        is_doubtful |= bool(steps) and ancestors < _ANCESTORS_TO_BOUND
        if is_doubtful:
            beyond = beyond._replace(high=max(steps[-1][1].high, beyond.value))
        steps.append((threshold, beyond))
        failures.append(level.chance_over(limit, confidence))
        endings: dict[Ending, bool] = {
            "flat": not is_kept.any(),
            "reached": threshold == limit,
            "stalled": ancestors < _ANCESTORS_TO_GO_ON,
            "rare": beyond.value < rarest,
            "spent": runs_of(len(sizes), level.depth + 2) > budget,
        }
        for ending, applies in endings.items():
            if applies:
                return Search(ending, first, level, steps, failures, is_doubtful)
        level = yield from _next_level(level, threshold, mover)
