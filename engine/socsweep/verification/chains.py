"""Markov chains that wander among the runs whose error is over a threshold.

A move leaves the population's own distribution as it is, and so it is accepted whenever the new
run is over the threshold too. This is conditional sampling (Papaioannou, Betz, Zwirglmaier and
Straub, 2015).
"""

import math
from typing import NamedTuple

import numpy as np

_SPREAD = 1.25  # a move's stride is this much longer or shorter than the usual one
_STRIDES = (0.02, 1.5)
_KEPT_ACCEPTANCE = 0.7  # the share of the acceptance that new seeds should leave


class Draws(NamedTuple):
    """All that is random about some runs."""

    points: np.ndarray  # [run, variable]: independent unit normals
    seeds: np.ndarray  # [run, part]: of the noise and the drive; no parts if none matter

    @classmethod
    def plain(cls, rng: np.random.Generator, count: int, variables: int, parts: int) -> "Draws":
        return cls(rng.standard_normal((count, variables)), _new_seeds(rng, (count, parts)))

    @classmethod
    def joined(cls, parts: "list[Draws]") -> "Draws":
        return cls(*map(np.concatenate, zip(*parts, strict=True)))

    def at(self, places: np.ndarray) -> "Draws":
        return Draws(self.points[places], self.seeds[places])

    def where(self, is_taken: np.ndarray, other: "Draws") -> "Draws":
        """Take some runs from `other`."""
        pairs = zip(other, self, strict=True)
        return Draws(*(np.where(is_taken[:, None], new, old) for new, old in pairs))


def _new_seeds(rng: np.random.Generator, shape: tuple[int, ...]) -> np.ndarray:
    return rng.integers(2**63, size=shape)


def _acceptance(is_accepted: np.ndarray, among: np.ndarray) -> float:
    """It is never zero, as one move more is taken to be half accepted."""
    return float((is_accepted[among].sum() + 0.5) / (among.sum() + 1))


class Mover:
    """Proposes moves, and adapts their size.

    The stride goes where the chains get furthest, and not to a fixed share of accepted moves. An
    error that jumps is refused often at any stride, so that rule would shrink it to nothing.
    """

    def __init__(self, rng: np.random.Generator) -> None:
        self.rng = rng
        self._stride = 0.6  # at 1, the variable that spreads most is drawn anew
        self._scales: np.ndarray = np.ones((0, 0))  # of the stride, as [chain, variable]
        self._redrawn = 0.5  # the share of a run's seeds that a move draws anew
        # These two tell of the moves that were last proposed.
        self._is_long: np.ndarray = np.zeros(0, bool)
        self._redraws: np.ndarray = np.zeros(0, bool)

    def begin(self, starts: Draws, ancestors: np.ndarray) -> None:
        """Take short strides along a variable in which the chains' starts lie close together.

        A chain goes by the starts that are not related to it, or the chance would come out low.
        """
        self._scales = np.ones(starts.points.shape)
        for parity in (0, 1):
            unrelated = starts.points[ancestors % 2 != parity]
            if len(unrelated) > 1 and (spreads := unrelated.std(axis=0)).any():
                self._scales[ancestors % 2 == parity] = np.maximum(spreads / spreads.max(), 0.02)

    def propose(self, now: Draws) -> Draws:
        """Some moves leave the seeds alone, so that each kind of move shows its own effect."""
        rng, chains, parts = self.rng, len(now.seeds), now.seeds.shape[1]
        self._is_long = rng.random(chains) < 0.5
        strides = np.where(self._is_long, self._stride * _SPREAD, self._stride / _SPREAD)
        strides = np.minimum(strides[:, None] * self._scales, 1)
        fresh = rng.standard_normal(now.points.shape)
        points = np.sqrt(1 - strides**2) * now.points + strides * fresh
        # Where long strides are all accepted, it is the seeds that matter.
        self._redraws = rng.random(chains) < np.clip(self._stride - 0.5, 0.5, 0.9)
        ranks = rng.random(now.seeds.shape).argsort(axis=1)
        is_new = (ranks < max(round(self._redrawn * parts), 1)) & self._redraws[:, None]
        return Draws(points, np.where(is_new, _new_seeds(rng, now.seeds.shape), now.seeds))

    def adapt(self, is_accepted: np.ndarray) -> None:
        long, short = (_acceptance(is_accepted, self._is_long == side) for side in (True, False))
        further = _SPREAD**2 * long / short  # in squared distance, for the longer stride
        self._stride = float(np.clip(self._stride * further**0.25, *_STRIDES))
        new, kept = (_acceptance(is_accepted, self._redraws == side) for side in (True, False))
        change = math.exp(min(new / kept, 1) - _KEPT_ACCEPTANCE)
        self._redrawn = float(np.clip(self._redrawn * change, 0.03, 1))
