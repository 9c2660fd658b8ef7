"""CMA-ES on the unit cube. A filter's error has many local minima, so a stalled search restarts."""

from collections.abc import Callable, Iterator
from itertools import count

import numpy as np
from cmaes import CMA

POPULATION = 16

_PATIENCE = 25  # generations
_LEAST_GAIN = 0.005  # relative

Generation = tuple[np.ndarray, np.ndarray]  # points [member, dimension], and their scores


def _descent(
    score: Callable[[np.ndarray], np.ndarray], start: np.ndarray, step: float, seed: int
) -> Iterator[Generation]:
    # CMA-ES needs two dimensions, so it gets a spare one.
    optimiser = CMA(np.append(start, 0.5), step, seed=seed % 2**32, population_size=POPULATION)
    to_beat, stalled = np.inf, 0
    while stalled < _PATIENCE and not optimiser.should_stop():
        asked = np.array([optimiser.ask() for _ in range(POPULATION)])
        points = asked.clip(0, 1)
        scores = score(points[:, :-1])
        outside = np.sum((asked - points) ** 2, axis=1)
        optimiser.tell(list(zip(asked, scores * (1 + outside), strict=True)))
        stalled += 1
        if (typical := np.median(scores)) < to_beat:
            to_beat, stalled = typical * (1 - _LEAST_GAIN), 0
        yield points[:, :-1], scores


def generations(
    score: Callable[[np.ndarray], np.ndarray], start: np.ndarray, step: float, seed: int
) -> Iterator[Generation]:
    """Search without end, for the least of a positive `score`. Each restart is near `start`."""
    rng = np.random.default_rng(seed)
    for restart in count():
        moved = rng.normal(start, step if restart else 0).clip(0, 1)
        yield from _descent(score, moved, step, seed + restart)
