"""Subset simulation on errors whose tails have a closed form."""

import numpy as np
import pytest
from scipy import stats

from socsweep.sweep.config.schema import Requirement
from socsweep.verification.attempts import by_subsets

VARIABLES, PARTS = 6, 16


def from_seeds(draws):
    return stats.norm.ppf((draws.seeds + 0.5) / 2**63).sum(axis=1) / PARTS**0.5


def jumping(draws):
    """A unit normal that any move of the point draws anew."""
    return stats.norm.ppf(np.sin(1e4 * draws.points.sum(axis=1)) * 1e4 % 1)


# Each error, and the limit that it passes with a chance
ERRORS = {
    "two-sided": (lambda d: abs(d.points.sum(axis=1)), lambda p: 6**0.5 * stats.norm.isf(p / 2)),
    "six modes": (lambda d: d.points.max(axis=1), lambda p: stats.norm.isf(p / 6)),
    "half noise": (lambda d: d.points[:, 0] + from_seeds(d), lambda p: 2**0.5 * stats.norm.isf(p)),
    "jumping": (
        lambda d: d.points[:, 0] + 0.3 * jumping(d),
        lambda p: 1.09**0.5 * stats.norm.isf(p),
    ),
}


def found(error, limit, chance, seed=0, budget=20_000):
    """Return the finding, and the runs that it took."""
    search = by_subsets((VARIABLES, PARTS), Requirement(limit, chance), budget, seed)
    draws, runs = next(search), 0
    try:
        while True:
            runs += len(draws.points)
            draws = search.send(error(draws))
    except StopIteration as stop:
        return stop.value, runs


@pytest.mark.parametrize("name", ERRORS)
def test_a_chance_is_found_without_bias_and_its_interval_holds(name):
    error, limit = ERRORS[name]
    findings, runs = zip(
        *(found(error, limit(1e-5), 1e-5, seed) for seed in range(60)), strict=True
    )
    chance, low, high = np.array([one.chance for one in findings]).T / 1e-5
    assert max(runs) <= 20_000
    assert chance.mean() == pytest.approx(1, abs=0.12)
    assert np.mean((low <= 1) & (high >= 1)) >= 0.88
    assert np.median(high / low) < 8


def test_runs_that_are_too_short_are_left_out_of_the_chance():
    def error(draws):
        return np.where(draws.points[:, 1] > 0, np.nan, draws.points[:, 0])

    chances = [found(error, stats.norm.isf(1e-3), 1e-3, seed)[0].chance.value for seed in range(10)]
    assert np.mean(chances) == pytest.approx(1e-3, rel=0.15)


def test_a_flat_error_does_not_hide_a_cliff_behind_a_small_bound():
    def error(draws):
        return np.where(draws.points[:, 0] > stats.norm.isf(1e-6), 1.0, 0.01)

    finding, _ = found(error, 0.5, 1e-7)
    assert finding.ending == "flat"
    assert finding.chance.high > 1e-6


def test_chains_that_cannot_move_give_no_small_bound():
    """The error hangs on every seed at once, so only luck finds a larger one."""

    def error(draws):
        return np.bitwise_xor.reduce(draws.seeds, axis=1) / 2**63 + 1e-9 * draws.points[:, 0]

    for seed in range(10):
        assert found(error, 1 - 1e-6, 1e-8, seed)[0].chance.high > 1e-6


def test_a_failure_in_a_plain_run_is_never_explained_away():
    """Its cause has no large errors near it, and lies apart from those that the search follows."""
    seen = []

    def error(draws):
        is_failure = draws.seeds.sum(axis=1) % 10_000 == 0
        is_failure &= draws.points[:, 0] < 1
        seen.append(is_failure.any())
        return np.where(is_failure, 100, draws.points[:, 0])

    verdicts = []
    for seed in range(100):
        seen.clear()
        finding, _ = found(error, 50, 1e-6, seed)
        if seen[0]:  # only the small search is sure to have met one
            verdicts.append(finding.chance.high <= 1e-6)
    assert verdicts
    assert not any(verdicts)


def test_a_chance_far_below_the_requirements_is_only_bounded():
    error, limit = ERRORS["two-sided"]
    finding, _ = found(error, limit(1e-9), 1e-3)
    assert finding.ending == "rare"
    assert np.isnan(finding.chance.value)
    assert 1e-7 < finding.chance.high < 3e-5
