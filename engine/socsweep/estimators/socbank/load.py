"""What `socbank` keeps of the load: means over a window of time, and the load's past.

The hypotheses see one mean voltage a window. That makes them cheap, and it makes
their weights independent of the sampling rate.
"""

from typing import Any, NamedTuple

from socsweep.estimators.inputs import HOURS_PER_SECOND, Reading
from socsweep.lanes.jit import inlined
from socsweep.lanes.maths import clip, square
from socsweep.lanes.vector import Doubles, Lanes, Mask, any_lane, where

TAU_FAST_S, TAU_MAIN_S = 8.0, 60.0

_HELD_S = 30.0
_DIRECTION_SOC = 0.002  # net charge that tells which branch the cell started on
_DECIDING_SOC = 0.02
_NOT_SUBNORMAL = 1e-15  # what decays settles here, as subnormal numbers are slow
_PAST_PRIOR_S = 30.0  # the mean load so far counts for little before this long


class Currents(NamedTuple):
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


class OpenWindow(NamedTuple):
    """The window that is still open."""

    sums: Sums
    counted: Lanes  # the SOC change within it
    unseen: Lanes  # the sum of (change of C-rate x step)², which bounds what the samples miss
    voltages: Doubles
    seconds: Doubles


class Count(NamedTuple):
    """The charge that has moved since the start, as SOC."""

    net: Lanes
    first_net: Lanes  # until the count had spanned `_DECIDING_SOC`
    lowest: Lanes
    highest: Lanes
    moved: Lanes  # in either direction
    squared_s: Lanes  # the integral of the squared C-rate


class Past(NamedTuple):
    """Slow effects of the load, updated once a window."""

    elapsed_s: Doubles
    charge: Count
    slow: Lanes  # the slow RC current, had it started from rest
    forgotten: Lanes  # what is left of its unknown start
    from_discharge: Lanes  # the place between the branches, had the cell started on each
    from_charge: Lanes


class Window(NamedTuple):
    seconds: Doubles
    has_voltage: Mask
    soc_change: Lanes
    unseen: Lanes
    crossed: Lanes  # the share of the way between the branches that it went
    mean: Sums
    past: Past  # at the window's end


@inlined
def decay(ratio: Lanes) -> Lanes:
    """Return nearly exp(-ratio), for a fraction of the cost."""
    return 1 / (1 + ratio * (1 + 0.5 * ratio))


@inlined
def empty_window(zero: Lanes, zero_s: Doubles) -> OpenWindow:
    return OpenWindow(Sums(zero, zero, zero, zero, zero, zero), zero, zero, zero_s, zero_s)


@inlined
def no_past(zero: Lanes, zero_s: Doubles) -> Past:
    return Past(zero_s, Count(zero, zero, zero, zero, zero, zero), zero, zero + 1, zero, zero + 1)


@inlined
def rate_over_step(
    last_rate: Lanes, c_rate: Lanes, step_s: Doubles, is_held: bool
) -> tuple[Lanes, Lanes]:
    """Return a step's mean C-rate, and that at its end.

    Charge is counted by the trapezoid rule, unless a current is known to hold over a long step.
    """
    end = where(is_held & (step_s > _HELD_S), last_rate, c_rate)
    return 0.5 * (last_rate + end) + _NOT_SUBNORMAL, end


@inlined
def gather(opened: OpenWindow, currents: Currents, reading: Reading) -> tuple[OpenWindow, Currents]:
    """Take one reading."""
    mean, end = rate_over_step(currents.rate, reading.c_rate, reading.step_s, reading.is_held)
    fast = mean + (currents.fast - mean) * decay(reading.step_s * (1 / TAU_FAST_S))
    main = mean + (currents.main - mean) * decay(reading.step_s * (1 / TAU_MAIN_S))
    sums, counted, unseen, voltages, seconds = opened
    unseen += square((end - currents.rate) * reading.step_s)
    counted -= mean * (reading.step_s * HOURS_PER_SECOND)
    if any_lane(reading.has_voltage):
        added = Sums(
            sums.voltage + reading.voltage_v,
            sums.rate + reading.c_rate,
            sums.rate_squared + reading.c_rate * reading.c_rate,
            sums.fast + fast,
            sums.main + main,
            sums.counted + counted,
        )
        sums, voltages = where(reading.has_voltage, (added, voltages + 1), (sums, voltages))
    currents = Currents(reading.c_rate, fast, main)
    return OpenWindow(sums, counted, unseen, voltages, seconds + reading.step_s), currents


@inlined
def rested(settings: Any, currents: Currents, past: Past, rest_s: Doubles) -> tuple[Currents, Past]:
    """Return both after a time with no current."""
    fast, main = decay(rest_s / TAU_FAST_S), decay(rest_s / TAU_MAIN_S)
    slow = decay(rest_s / settings.slow_tau_s)
    return Currents(currents.rate, currents.fast * fast, currents.main * main), Past(
        past.elapsed_s + rest_s,
        past.charge,
        past.slow * slow,
        past.forgotten * slow,
        past.from_discharge,
        past.from_charge,
    )


@inlined
def _counted_on(count: Count, soc_change: Lanes, squared_s: Lanes) -> Count:
    net = count.net + soc_change
    return Count(
        net,
        where(count.highest - count.lowest < _DECIDING_SOC, net, count.first_net),
        min(count.lowest, net),
        max(count.highest, net),
        count.moved + abs(soc_change),
        count.squared_s + squared_s,
    )


@inlined
def close(settings: Any, opened: OpenWindow, past: Past, drift: Lanes) -> Window:
    """`drift` is the SOC change in an hour that the current sensor misses."""
    sums, soc_change, unseen, voltages, seconds = opened
    share, hours = 1 / max(voltages, 1), seconds * HOURS_PER_SECOND
    mean = Sums(
        sums.voltage * share,
        sums.rate * share,
        sums.rate_squared * share,
        sums.fast * share,
        sums.main * share,
        sums.counted * share,
    )
    true_change, retained = soc_change + drift * hours, decay(seconds / settings.slow_tau_s)
    rate, crossed = true_change * (-1 / hours), true_change / settings.hysteresis_span
    now = Past(
        past.elapsed_s + seconds,
        _counted_on(past.charge, soc_change, mean.rate_squared * seconds),
        rate + (past.slow - rate) * retained,
        past.forgotten * retained + _NOT_SUBNORMAL,
        clip(past.from_discharge + crossed, 0, 1),
        clip(past.from_charge + crossed, 0, 1),
    )
    went = abs(now.from_discharge - past.from_discharge), abs(now.from_charge - past.from_charge)
    return Window(seconds, voltages > 0, soc_change, unseen, max(went[0], went[1]), mean, now)


@inlined
def slow_current(past: Past) -> Lanes:
    """The cell is taken to have had, before the start, the mean load that it has had since."""
    mean_rate = past.charge.net * (-1 / ((past.elapsed_s + _PAST_PRIOR_S) * HOURS_PER_SECOND))
    return past.slow + past.forgotten * mean_rate


@inlined
def first_place(past: Past) -> Lanes:
    """Guess the branch of the start, from 0 (discharge) to 1, by the way the cell first went."""
    return clip(0.5 + past.charge.first_net * (1 / _DIRECTION_SOC), 0, 1)


@inlined
def place(past: Past) -> Lanes:
    """Return where the cell is, from 0 on the discharge branch to 1 on the charge branch."""
    return past.from_discharge + (past.from_charge - past.from_discharge) * first_place(past)
