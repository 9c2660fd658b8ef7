"""What `socbank` keeps of the load: means over a window of time, and the load's past.

The hypotheses see one mean voltage a window. That makes them cheap, and it makes
their weights independent of the sampling rate.
"""

from typing import Any, NamedTuple

from socsweep.estimators.given import HOURS_PER_SECOND, Reading
from socsweep.lanes.jit import inlined
from socsweep.lanes.maths import clip
from socsweep.lanes.vector import Lanes

_DIRECTION_SOC = 0.004  # net charge that tells which branch the cell started on
_NOT_SUBNORMAL = 1e-20  # the RC currents settle here at rest, as subnormal numbers are slow
_PAST_PRIOR_S = 60.0  # the mean load so far counts for little before this long


class Flow(NamedTuple):
    """The current and its fast and main RC currents, sample by sample."""

    rate: Lanes
    fast: Lanes
    main: Lanes


class Sums(NamedTuple):
    """Sums over the samples of a window that have a voltage."""

    voltage: Lanes
    rate: Lanes
    rate_squared: Lanes
    fast: Lanes
    main: Lanes
    counted: Lanes  # the SOC change since the window began


class Past(NamedTuple):
    """Slow effects of the load, updated once a window."""

    net_soc: Lanes
    slow: Lanes  # the slow RC current, had it started from rest
    forgotten: Lanes  # what is left of its unknown start
    from_discharge: Lanes  # the place between the branches, had the cell started on each
    from_charge: Lanes
    place: Lanes  # 0 on the discharge branch, 1 on the charge branch


class Window(NamedTuple):
    seconds: float
    elapsed_s: float  # since the start of the run
    soc_change: Lanes
    mean: Sums
    slow: Lanes
    place: Lanes
    place_change: Lanes


@inlined
def decay(ratio: Lanes) -> Lanes:
    """Return nearly exp(-ratio), for a fraction of the cost."""
    return 1 / (1 + ratio * (1 + 0.5 * ratio))


@inlined
def no_sums(zero: Lanes) -> Sums:
    return Sums(zero, zero, zero, zero, zero, zero)


@inlined
def no_past(zero: Lanes) -> Past:
    return Past(zero, zero, zero + 1, zero, zero + 1, zero + 0.5)


@inlined
def follow(flow: Flow, reading: Reading, settings: Any) -> tuple[Flow, Lanes]:
    """Return the flow at this reading, and the SOC change by the trapezoid rule."""
    mean = 0.5 * (flow.rate + reading.c_rate) + _NOT_SUBNORMAL
    fast = mean + (flow.fast - mean) * decay(reading.step_s * (1 / settings.tau_fast_s))
    main = mean + (flow.main - mean) * decay(reading.step_s * (1 / settings.tau_main_s))
    return Flow(reading.c_rate, fast, main), mean * (-reading.step_s * HOURS_PER_SECOND)


@inlined
def rested(flow: Flow, past: Past, settings: Any, rest_s: float) -> tuple[Flow, Past]:
    """Return both after a time with no current."""
    fast, main = decay(rest_s / settings.tau_fast_s), decay(rest_s / settings.tau_main_s)
    slow = decay(rest_s / settings.tau_slow_s)
    return Flow(flow.rate, flow.fast * fast, flow.main * main), Past(
        past.net_soc,
        past.slow * slow,
        past.forgotten * slow,
        past.from_discharge,
        past.from_charge,
        past.place,
    )


@inlined
def add(sums: Sums, flow: Flow, voltage: Lanes, counted: Lanes) -> Sums:
    return Sums(
        sums.voltage + voltage,
        sums.rate + flow.rate,
        sums.rate_squared + flow.rate * flow.rate,
        sums.fast + flow.fast,
        sums.main + flow.main,
        sums.counted + counted,
    )


@inlined
def _recall(past: Past, settings: Any, seconds: float, soc_change: Lanes) -> Past:
    net_soc, kept = past.net_soc + soc_change, decay(seconds / settings.tau_slow_s)
    rate = soc_change * (-1 / (seconds * HOURS_PER_SECOND))
    low = clip(past.from_discharge + soc_change / settings.hysteresis_span, 0, 1)
    high = clip(past.from_charge + soc_change / settings.hysteresis_span, 0, 1)
    # The cell is taken to have been going the way that it has gone since the start.
    place = low + (high - low) * clip(0.5 + net_soc * (1 / _DIRECTION_SOC), 0, 1)
    return Past(net_soc, rate + (past.slow - rate) * kept, past.forgotten * kept, low, high, place)


@inlined
def close(
    sums: Sums,
    count: int,
    past: Past,
    settings: Any,
    seconds: float,
    elapsed_s: float,
    soc_change: Lanes,
) -> tuple[Window, Past]:
    share = 1 / count
    mean = Sums(
        sums.voltage * share,
        sums.rate * share,
        sums.rate_squared * share,
        sums.fast * share,
        sums.main * share,
        sums.counted * share,
    )
    now = _recall(past, settings, seconds, soc_change)
    mean_load = now.net_soc * (-1 / ((elapsed_s + _PAST_PRIOR_S) * HOURS_PER_SECOND))
    slow = now.slow + now.forgotten * settings.past_load * mean_load
    return Window(
        seconds, elapsed_s, soc_change, mean, slow, now.place, abs(now.place - past.place)
    ), now
