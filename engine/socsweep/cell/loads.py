"""Load profiles, as C-rates at one sample a second. Discharge is positive."""

from collections.abc import Callable

import numpy as np

# The USABC Dynamic Stress Test, as (seconds, percent of peak). We apply it to current.
_DST_STEPS = (
    (16, 0), (28, 12.5), (12, 25), (8, -12.5), (16, 0), (24, 12.5), (12, 25), (8, -12.5),
    (16, 0), (24, 12.5), (12, 25), (8, -12.5), (16, 0), (36, 12.5), (8, 100), (24, 62.5),
    (8, -25), (32, 25), (8, -50), (44, 0),
)  # fmt: skip
_DST_PEAK = 3.6  # as in CALCE's tests
_PERIOD_S = 1800
_REST_S = 600
_EMPTY, _FULL = 0.05, 0.98


def _dst(_rng: np.random.Generator) -> np.ndarray:
    seconds, percent = np.array(_DST_STEPS).T
    return np.repeat(percent / 100 * _DST_PEAK, seconds.astype(int))


def _trips(trip: Callable[[], list[tuple[int, float]]]) -> np.ndarray:
    """String random trips of (seconds, C-rate) together, and round their corners."""
    legs: list[tuple[int, float]] = []
    while sum(seconds for seconds, _ in legs) < _PERIOD_S:
        legs += trip()
    steps = np.concatenate([np.full(seconds, rate) for seconds, rate in legs])
    return np.convolve(steps, [0.25, 0.5, 0.25], mode="same")


def _urban(rng: np.random.Generator) -> np.ndarray:
    """Pull away, cruise, brake and wait."""
    return _trips(
        lambda: [
            (int(rng.integers(6, 16)), rng.uniform(1.2, 3.0)),
            (int(rng.integers(10, 45)), rng.uniform(0.3, 0.9)),
            (int(rng.integers(4, 10)), -rng.uniform(0.5, 1.6)),
            (int(rng.integers(5, 30)), 0.0),
        ]
    )


def _highway(rng: np.random.Generator) -> np.ndarray:
    """Cruise, overtake and ease off."""
    return _trips(
        lambda: [
            (int(rng.integers(20, 70)), rng.uniform(0.5, 1.0)),
            (int(rng.integers(4, 14)), rng.uniform(1.4, 2.8)),
            (int(rng.integers(4, 14)), rng.uniform(-0.7, 0.3)),
        ]
    )


PROFILES: dict[str, Callable[[np.random.Generator], np.ndarray]] = {
    "dst": _dst,
    "urban": _urban,
    "highway": _highway,
    "discharge": lambda _rng: np.array([0.5]),
    "charge": lambda _rng: np.array([-0.5]),
}


def _repeat_until(period: np.ndarray, soc_change: float) -> np.ndarray:
    repeats = int(abs(soc_change * 3600 / period.sum())) + 2
    rate = np.tile(period, repeats)
    return rate[: np.argmax(np.abs(np.cumsum(rate)) / 3600 >= abs(soc_change))]


def load_profile(name: str, cycles: int, seed: int, fade: float) -> tuple[np.ndarray, float]:
    """Return a profile that crosses the SOC range `cycles` times, and the SOC it starts at.

    Between crossings the cell rests, returns at 1 C and rests again. `fade` is the
    share of the new cell's capacity that is left.
    """
    period = PROFILES[name](np.random.default_rng(seed))
    discharges = period.sum() > 0
    crossing = _repeat_until(period, fade * ((1 if discharges else _FULL) - _EMPTY))
    seconds = int(abs(crossing.sum())) + 1
    back, rest = np.full(seconds, -crossing.sum() / seconds), np.zeros(_REST_S)
    rate = np.concatenate([crossing, *[rest, back, rest, crossing] * (cycles - 1)])
    return rate, 1.0 if discharges else _EMPTY
