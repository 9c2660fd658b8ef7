"""The loads that drive a simulated cell. Discharge is positive."""

import json
from collections.abc import Callable
from pathlib import Path
from typing import NamedTuple

import numpy as np
import xarray as xr

from socsweep.errors import SocsweepError, suggest
from socsweep.reading.logs import read_log
from socsweep.reading.timing.gaps import counted_ah, rests_in

REST_S = 600  # before and after the way back, between two crossings of the SOC range
SLOW_TEST = "slow_test"
PERIOD_S = 1800  # after which a drive of random trips repeats
EMPTY = 0.05  # the SOC at which a profile has crossed the range

# The USABC Dynamic Stress Test, as (seconds, percent of peak). We apply it to current.
DST_STEPS = (
    (16, 0), (28, 12.5), (12, 25), (8, -12.5), (16, 0), (24, 12.5), (12, 25), (8, -12.5),
    (16, 0), (24, 12.5), (12, 25), (8, -12.5), (16, 0), (36, 12.5), (8, 100), (24, 62.5),
    (8, -25), (32, 25), (8, -50), (44, 0),
)  # fmt: skip
DST_PEAK = 3.6  # as in CALCE's tests
_METRES_PER_S_PER_MPH = 0.44704
_FULL = 0.98
_SLOW_RATE, _SLOW_STEP_S, _SLOW_REST_S = 0.05, 30.0, 7200
_DAY_S, _SOLAR_STEP_S, _SOLAR_DAYS = 86400, 10.0, 7
_SOLAR_DEEPEST = 0.7  # of the capacity; the grid then takes the load


def _dst(_rng: np.random.Generator) -> np.ndarray:
    seconds, percent = np.array(DST_STEPS).T
    return np.repeat(percent / 100 * DST_PEAK, seconds.astype(int))


def _schedule(name: str) -> np.ndarray:
    """Turn a driving schedule's speed into the power that a vehicle needs, as a C-rate."""
    schedule = json.loads(Path(__file__).with_name("schedules.json").read_text("utf-8"))[name]
    road, speeds = schedule["road_load"], np.array(schedule["speed_mph"]) * _METRES_PER_S_PER_MPH
    acceleration = np.diff(speeds, prepend=0)
    speed = speeds - acceleration / 2
    rate = speed * (road["rolling"] + road["drag"] * speed**2 + road["inertia"] * acceleration)
    return np.where(rate > 0, np.minimum(rate, DST_PEAK), road["regeneration"] * rate)


class Leg(NamedTuple):
    """A part of a trip. Its whole seconds and its C-rate are each uniform over their range."""

    shortest_s: int
    longest_s: int
    low: float
    high: float
    sign: int = 1


TRIPS = {
    # Pull away, cruise, brake and wait.
    "urban": (
        Leg(6, 15, 1.2, 3.0),
        Leg(10, 44, 0.3, 0.9),
        Leg(4, 9, 0.5, 1.6, -1),
        Leg(5, 29, 0, 0),
    ),
    # Cruise, overtake and ease off.
    "highway": (Leg(20, 69, 0.5, 1.0), Leg(4, 13, 1.4, 2.8), Leg(4, 13, -0.7, 0.3)),
}


def rounded_corners(rate: np.ndarray) -> np.ndarray:
    """Smooth each step of the current over three samples of the last axis."""
    rounded = 0.5 * rate
    rounded[..., 1:] += 0.25 * rate[..., :-1]
    rounded[..., :-1] += 0.25 * rate[..., 1:]
    return rounded


def _trips(name: str, rng: np.random.Generator) -> np.ndarray:
    """String random trips together until they fill a period."""
    seconds: list[int] = []
    rates: list[float] = []
    while sum(seconds) < PERIOD_S:
        for leg in TRIPS[name]:
            seconds.append(int(rng.integers(leg.shortest_s, leg.longest_s + 1)))
            is_rest = leg.low == leg.high == 0
            rates.append(0.0 if is_rest else leg.sign * rng.uniform(leg.low, leg.high))
    return rounded_corners(np.repeat(rates, seconds))


# As C-rates, at one sample a second.
PROFILES: dict[str, Callable[[np.random.Generator], np.ndarray]] = {
    "dst": _dst,
    "us06": lambda _rng: _schedule("us06"),
    "fuds": lambda _rng: _schedule("fuds"),
    "urban": lambda rng: _trips("urban", rng),
    "highway": lambda rng: _trips("highway", rng),
    "discharge": lambda _rng: np.array([0.5]),
    "charge": lambda _rng: np.array([-0.5]),
}


NAMED = (*PROFILES, "solar", SLOW_TEST)


class Load(NamedTuple):
    """A current that holds from each sample to the next, and the SOC at which it begins."""

    time_s: np.ndarray
    current_a: np.ndarray
    soc0: float


class Cycle(NamedTuple):
    """How cells of some capacities cross the SOC range, return at 1 C, and do so again."""

    crossing: np.ndarray  # in samples
    back: np.ndarray  # likewise
    back_rate: np.ndarray
    samples: np.ndarray  # in all

    @classmethod
    def of(cls, crossing: np.ndarray, moved: np.ndarray, cycles: int) -> "Cycle":
        """`moved` is the charge of one crossing, in seconds at 1 C."""
        back = np.abs(moved).astype(int) + 1
        samples = crossing + (cycles - 1) * (crossing + back + 2 * REST_S)
        return cls(crossing, back, -moved / back, samples)


def _crossing(name: str, seed: int, share: float) -> tuple[np.ndarray, float, float]:
    """Return enough of a profile for `share` of the capacity, its first SOC, and its SOC span."""
    period = PROFILES[name](np.random.default_rng(seed))
    soc0, span = (1.0, 1 - EMPTY) if period.sum() > 0 else (EMPTY, _FULL - EMPTY)
    return np.tile(period, int(abs(share * span * 3600 / period.sum())) + 2), soc0, span


def cycles_of(name: str, cycles: int, seed: int, shares: np.ndarray) -> Cycle:
    """`shares` are the cells' capacities over that which the C-rates refer to."""
    rate, _, span = _crossing(name, seed, shares.max())
    drawn = np.cumsum(rate)
    crossing = np.searchsorted(np.maximum.accumulate(np.abs(drawn) / 3600), shares * span)
    return Cycle.of(crossing, drawn[crossing - 1], cycles)


def load_profile(name: str, cycles: int, seed: int, fade: float) -> tuple[np.ndarray, float]:
    """Return a profile that crosses the SOC range `cycles` times, and the SOC it starts at.

    Between crossings the cell rests, returns at 1 C and rests again. `fade` is the
    share of the new cell's capacity that is left.
    """
    rate, soc0, _ = _crossing(name, seed, fade)
    crossing = rate[: cycles_of(name, cycles, seed, np.array([fade])).crossing[0]]
    seconds = int(abs(crossing.sum())) + 1
    back, rest = np.full(seconds, -crossing.sum() / seconds), np.zeros(REST_S)
    return np.concatenate([crossing, *[rest, back, rest, crossing] * (cycles - 1)]), soc0


def solar(weeks: int, seed: int, capacity_ah: float) -> Load:
    """A home's battery, from full at dusk. On sunny days it fills again, and on dull days not."""
    rng, days = np.random.default_rng(seed), weeks * _SOLAR_DAYS
    time_s = np.arange(0, days * _DAY_S, _SOLAR_STEP_S)
    spell, day = (time_s // 300).astype(int), (time_s // _DAY_S).astype(int)
    demand = rng.choice([0.005, 0.005, 0.01, 0.02, 0.07], spell[-1] + 1)[spell]
    sky = rng.uniform(0.3, 1.3, days)[day] * rng.uniform(0.6, 1, spell[-1] + 1)[spell]
    wanted = demand - 0.17 * sky * np.maximum(-np.sin(2 * np.pi * time_s / _DAY_S), 0)
    rate, drawn = np.empty(len(time_s)), 0.0
    for sample, value in enumerate(wanted.tolist()):
        is_stopped = drawn > _SOLAR_DEEPEST if value > 0 else drawn < 1 - _FULL
        rate[sample] = value = 0.0 if is_stopped else value
        drawn += value * _SOLAR_STEP_S / 3600
    return Load(time_s, rate * capacity_ah, 1.0)


def slow_test(capacity_ah: float, samples: int) -> Load:
    """Discharge at C/20 for some samples, rest, and put the same charge back."""
    rest, way = np.zeros(int(_SLOW_REST_S / _SLOW_STEP_S)), np.full(samples, _SLOW_RATE)
    rate = np.concatenate([way, rest, -way, [0]])
    return Load(np.arange(len(rate)) * _SLOW_STEP_S, rate * capacity_ah, 1.0)


def slow_samples(share: float) -> int:
    """Return the samples of a slow test that draw `share` of the capacity."""
    return int(share * 3600 / _SLOW_RATE / _SLOW_STEP_S)


def held_current_a(log: xr.Dataset) -> np.ndarray:
    """Stop the current before each gap, as a simulated cell holds it until the next sample."""
    current_a = log.current_a.values.copy()
    current_a[rests_in(log) - 1] = 0
    return current_a


def logged_load(path: str, capacity_ah: float, reference_ah: float | None = None) -> Load:
    """It begins as full as it can.

    Given the capacity that the log's reference SOC refers to, it begins no fuller than that says.
    """
    if not Path(path).exists():
        raise SocsweepError(f"{path!r} is neither a profile nor a file. {suggest(path, NAMED)}")
    log = read_log(path)
    log["current_a"] = ("time", held_current_a(log))
    drawn_ah = counted_ah(log)
    soc0 = 1 + drawn_ah.min() / capacity_ah
    if reference_ah and "soc_ref" in log and (known := log.soc_ref.notnull().values).any():
        soc0 = min(soc0, (log.soc_ref.values + drawn_ah / reference_ah)[known][0])
    return Load(log.time.values, log.current_a.values, max(soc0, 0.0))
