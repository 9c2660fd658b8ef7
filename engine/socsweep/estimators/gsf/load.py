"""Run the fitted circuit under the load, and gather its means over a window of time.

The RC currents and the hysteresis do not depend on the SOC, so all hypotheses share them. What came
before the start is unknown. So they are run twice: as after a discharge, and as after a charge.
"""

import math
from typing import Any, NamedTuple

from socsweep import equations
from socsweep.equations import Pairs, resistance
from socsweep.estimators.gsf import constants as c
from socsweep.estimators.gsf.memory import Scratch
from socsweep.estimators.inputs import HOURS_PER_SECOND, Cell, Reading
from socsweep.estimators.socbank import tables
from socsweep.estimators.socbank.load import rate_over_step
from socsweep.lanes.gather import gather_pair
from socsweep.lanes.hints import rarely
from socsweep.lanes.jit import inlined
from socsweep.lanes.maths import clip, is_known, square
from socsweep.lanes.vector import Doubles, Lanes, Mask, any_lane, full, highest, where


class Load(NamedTuple):
    rate: Lanes  # the last that was read
    after_discharge: equations.State
    after_charge: equations.State


class Window(NamedTuple):
    counted: Lanes  # the SOC change within it
    unseen: Lanes  # the sum of (change of C-rate x step)², which bounds what the samples miss
    voltages: Lanes
    seconds: Doubles
    rested_s: Doubles  # in gaps of the log


@inlined
def empty_window(zero: Lanes, zero_s: Doubles) -> Window:
    return Window(zero, zero, zero, zero_s, zero_s)


@inlined
def take_temperature(cell: Cell, degrees: Lanes, chosen: Mask) -> None:
    """Look up the circuit at a logged temperature, and the curve if that has moved."""
    work, belief = cell.scratch, cell.scratch.belief[0]
    is_believable = chosen & (degrees >= c.COLDEST_C) & (degrees <= c.HOTTEST_C)
    belief.temperature_c = where(is_believable, degrees, belief.temperature_c)
    has_temperature = is_known(belief.temperature_c)
    degrees = where(has_temperature, belief.temperature_c, cell.family.base_c)
    place = (clip(degrees, c.COLDEST_C, c.HOTTEST_C) - c.COLDEST_C) * (1 / c.TABLE_STEP_K)
    row = math.floor(place)
    for field in range(len(work.circuit_values)):
        value, rise = gather_pair(cell.fit.circuits[field], row)
        work.circuit_values[field] = value + (place - row) * rise
    work.circuit[0].beyond_k = where(has_temperature, work.circuit[0].beyond_k, cell.fit.unknown_k)
    moved_k = abs(degrees - belief.curve_c)
    has_moved = moved_k > c.NOTICED_K
    if any_lane(has_moved):
        belief.warmed_k += where(has_moved, moved_k, 0)
        belief.curve_c = where(has_moved, degrees, belief.curve_c)
        tables.tabulate(work.tables, cell, tables.curve_temperature(cell, belief.curve_c))


@inlined
def passed(ratio: Lanes) -> Lanes:
    """Return nearly 1 - exp(-ratio), for a fraction of the cost."""
    series = ratio * (1 + 0.5 * ratio)
    return series / (1 + series)


@inlined
def advanced(circuit: Any, state: equations.State, rate: Lanes, seconds: Lanes) -> equations.State:
    """Hold a current, as `equations.advance` does, for a time that may differ between the lanes."""
    parts = min(math.floor(seconds * (1 / c.LONGEST_PART_S)) + 1, c.MOST_PARTS)
    part_s = seconds / parts
    gains = Pairs(
        passed(part_s / circuit.r1_tau_s),
        passed(part_s / circuit.r2_tau_s),
        passed(part_s / circuit.r3_tau_s),
        passed(part_s / circuit.lag_tau_s),
    )
    currents = equations.all_relaxed(circuit, state.currents_a, gains, rate)
    if rarely(any_lane(parts > 1)):
        for part in range(1, int(highest(parts))):
            further = equations.all_relaxed(circuit, currents, gains, rate)
            currents = where(parts > part, further, currents)
    crossed = rate * seconds * (2 * HOURS_PER_SECOND / circuit.hysteresis_span)
    return equations.State(currents, clip(state.side - crossed / circuit.capacity_share, -1, 1))


@inlined
def _after(circuit: Any, side: Lanes) -> equations.State:
    """Return what a long discharge (-1) or charge (1) leaves. TRANSIENT has the fast pairs."""
    zero = full(side, 0)
    rested = equations.State(Pairs(zero, zero, zero, zero), side)
    slow = advanced(circuit, rested, -c.PAST_RATE * side, zero + c.PAST_S).currents_a
    return equations.State(Pairs(zero, zero, slow.third, slow.lag), side)


@inlined
def unknown_past(circuit: Any, zero: Lanes) -> Load:
    return Load(zero, _after(circuit, zero - 1), _after(circuit, zero + 1))


@inlined
def held(circuit: Any, load: Load, rate: Lanes, seconds: Doubles, last_rate: Lanes) -> Load:
    lane_s = full(rate, seconds)
    return Load(
        last_rate,
        advanced(circuit, load.after_discharge, rate, lane_s),
        advanced(circuit, load.after_charge, rate, lane_s),
    )


@inlined
def past_lag(circuit: Any, load: Load) -> Lanes:
    apart = load.after_charge.currents_a.lag - load.after_discharge.currents_a.lag
    return 0.5 * circuit.lag_per_a * apart


@inlined
def fast_drop_v(circuit: Any) -> Lanes:
    """Return about what the first two pairs drop under a steady 1 C."""
    first = circuit.r1_ohm * min(math.sqrt(circuit.r1_saturation_a), 1)
    return first + circuit.r2_ohm * min(math.sqrt(circuit.r2_saturation_a), 1)


@inlined
def _drop(circuit: Any, ohm: Lanes, rise: Lanes, on_charge: Lanes, rate: Lanes) -> tuple[Any, Any]:
    """Return a resistor's drop far from empty, and what it gains at empty."""
    usual_v = resistance(circuit, ohm, rise, on_charge, 0.0, rate) * rate
    return usual_v, resistance(circuit, ohm, rise, on_charge, 1.0, rate) * rate - usual_v


@inlined
def _terms(circuit: Any, load: Load, voltage_v: Lanes, counted: Lanes) -> tuple[Lanes, ...]:
    """Return one sample's `MEAN_FIELDS`. Both pasts have the same fast pairs."""
    rate, (currents, low_side), (charged, high_side) = load
    on_charge, saturated = circuit.pairs_on_charge, equations.saturated_at_once(circuit, rate)
    ohmic = _drop(circuit, circuit.r0_ohm, circuit.r0_rise, full(rate, 1), saturated)
    first = _drop(circuit, circuit.r1_ohm, circuit.r1_rise, on_charge, currents.first)
    second = _drop(circuit, circuit.r2_ohm, circuit.r2_rise, on_charge, currents.second)
    low = _drop(circuit, circuit.r3_ohm, circuit.r3_rise, on_charge, currents.third)
    high = _drop(circuit, circuit.r3_ohm, circuit.r3_rise, on_charge, charged.third)
    fast_lag = circuit.r1_lag_per_a * currents.first + circuit.r2_lag_per_a * currents.second
    return (
        voltage_v,
        rate,
        counted,
        ohmic[0],
        ohmic[1],
        first[0] + second[0],
        first[1] + second[1],
        0.5 * (high[0] + low[0]),
        0.5 * (high[1] + low[1]),
        0.5 * (high[0] - low[0]),
        0.5 * (high[1] - low[1]),
        fast_lag + 0.5 * circuit.lag_per_a * (charged.lag + currents.lag),
        past_lag(circuit, load),
        0.5 * (high_side + low_side),
        0.5 * (high_side - low_side),
    )


@inlined
def _follow_resolution(belief: Any, voltage_v: Lanes, counts: Mask) -> None:
    change_v = abs(voltage_v - belief.last_v)
    finest_v = where(belief.resolution_v > 0, belief.resolution_v, c.MOST_RESOLUTION_V)
    is_finer = counts & (change_v > 0) & (change_v < finest_v)
    belief.resolution_v = where(is_finer, change_v, belief.resolution_v)
    belief.last_v = where(counts, voltage_v, belief.last_v)


@inlined
def gather(work: Scratch, load: Load, window: Window, reading: Reading) -> tuple[Load, Window]:
    """Take one reading."""
    circuit, step_s = work.circuit[0], min(reading.step_s, c.LONGEST_STEP_S)
    read = clip(reading.c_rate, -c.HIGHEST_RATE, c.HIGHEST_RATE)
    rate, end_rate = rate_over_step(load.rate, read, step_s, reading.is_held)
    unseen = window.unseen + square((end_rate - load.rate) * step_s)
    counted = window.counted - rate * (step_s * HOURS_PER_SECOND) / circuit.capacity_share
    load = held(circuit, load, rate - work.belief[0].drift, step_s, read)
    counts = reading.is_new & (reading.voltage_v > c.LOWEST_V) & (reading.voltage_v < c.HIGHEST_V)
    _follow_resolution(work.belief[0], reading.voltage_v, counts)
    voltages = window.voltages + where(counts, full(rate, 1), 0)
    terms, means = _terms(circuit, load, reading.voltage_v, counted), work.mean_values
    share = 1 / max(voltages, 1)
    for field in range(len(terms)):
        means[field] = where(
            counts, means[field] + share * (terms[field] - means[field]), means[field]
        )
    return load, Window(counted, unseen, voltages, window.seconds + step_s, window.rested_s)
