"""How one estimator's budget of runs is spent, and what follows from the runs."""

import math
from collections.abc import Generator
from typing import NamedTuple

import numpy as np

from socsweep.intervals import NOT_MET, Interval, verdict_of
from socsweep.sweep.config.schema import Requirement
from socsweep.verification import subsets
from socsweep.verification.chains import Draws
from socsweep.verification.subsets import CHAIN_LENGTH, Level, Search

RAREST = 0.01  # of the requirement's chance; a smaller one is only bounded

_PILOT_SHARE = 50  # the budget over the runs in each level of the first search
_PLAINLY = 0.999  # the confidence at which that search may end the matter
_NARROW = 2.0  # and the ratio of its interval's ends
_DISPUTE = 10.0  # times the final upper bound; a level whose lower bound is over that overrules it


class Finding(NamedTuple):
    """`chance.value` is NaN where the runs only bound it."""

    ending: str  # that of a search, or `exact`, `unmixed` or `disputed`
    chance: Interval
    levels: list[Level]  # the last one of each search; the chance is that of the last of them
    steps: list[tuple[float, Interval]]
    plain: Level  # the runs that were drawn from the whole population


def _chance(found: Search, need: Requirement, confidence: float) -> Interval:
    value, low, high = found.last.chance_over(need.limit, confidence)
    if found.last.depth:  # a failure is over the last threshold, which may be short of the limit
        high = found.steps[-1][1].high
    if value < RAREST * need.chance:
        return Interval(math.nan, 0.0, high)
    return Interval(value, low, max(high, value))


def _is_plainly_not_met(found: Search, need: Requirement) -> bool:
    _, low, high = _chance(found, need, need.confidence)
    sure = _chance(found, need, max(_PLAINLY, need.confidence))
    return verdict_of(sure, need.chance) == NOT_MET and high <= _NARROW * low


def _conclusion(main: Search, failures: list[Interval], need: Requirement) -> tuple[str, Interval]:
    """`failures` has the chance by each level of both searches, none of which may be ignored."""
    chance = _chance(main, need, need.confidence)
    for _, low, high in sorted(failures, key=lambda one: one.low)[-1:]:
        if low > _DISPUTE * chance.high or low > need.chance >= chance.high:
            return "disputed", chance._replace(high=high)
    if main.ending == "reached" and main.is_doubtful:
        return "unmixed", chance
    if main.ending == "rare" and chance.high > need.chance:
        return "stalled", chance
    return main.ending, chance


def _level_size(budget: float, levels: int) -> int:
    """Return the most runs in each level that fit the budget."""
    chains = budget // subsets.runs_of(CHAIN_LENGTH, levels)
    return max(int(chains), 1) * CHAIN_LENGTH


def exactly(every_run: Draws, need: Requirement) -> Generator[Draws, np.ndarray, Finding]:
    """Run the whole of a finite population."""
    sizes = yield every_run
    level = Level.plain(every_run, sizes)
    if np.isnan(sizes).all():
        return Finding("too short", Interval(math.nan, 0.0, 1.0), [level], [], level)
    chance = level.chance_over(need.limit, need.confidence).value
    return Finding("exact", Interval(chance, chance, chance), [level], [], level)


def by_subsets(
    shape: tuple[int, int], need: Requirement, budget: int, seed: int
) -> Generator[Draws, np.ndarray, Finding]:
    """Search twice. `shape` has the count of a run's variables, and of its seeds.

    A small search shows how many levels it takes. Unless it plainly fails the requirement, a second
    one gets the rest of the budget. Nothing stops early on a pass, which would favour lucky ones.
    """
    rng, rarest = np.random.default_rng(seed), RAREST * need.chance
    most_levels = math.ceil(-math.log(rarest, CHAIN_LENGTH)) + 1

    def search(count: int, runs: int) -> Generator[Draws, np.ndarray, Search]:
        first = Draws.plain(rng, count, *shape)
        return subsets.search(first, rng, need.limit, rarest, runs, need.confidence)

    count = max(budget // _PILOT_SHARE // CHAIN_LENGTH, 5) * CHAIN_LENGTH
    pilot = yield from search(count, budget // 3)
    if _is_plainly_not_met(pilot, need):
        chance = _chance(pilot, need, need.confidence)
        return Finding(pilot.ending, chance, [pilot.last], pilot.steps, pilot.first)
    is_unfinished = pilot.ending in ("stalled", "spent")
    levels = most_levels if is_unfinished else min(pilot.last.depth + 2, most_levels)
    left = budget - subsets.runs_of(count, pilot.last.depth + 1)
    main = yield from search(_level_size(left, levels), left)
    ending, chance = _conclusion(main, [*pilot.failures, *main.failures], need)
    return Finding(ending, chance, [pilot.last, main.last], main.steps, main.first)
