"""The equations of a cell, for a block of cells at once. The simulator, the fit and `gsf` run them.

    V = mean(s) + side half_gap(s) - R0 I0 - R1 I1 - R2 I2 - R3 I3

The curve is read at the surface SOC, s = SOC - r1_lag I1 - r2_lag I2 - lag I4, as diffusion has it.
`side` runs from -1 on the discharge branch to 1 on the charge branch, across
`hysteresis_span` of SOC.

Each of I1 to I4 is the current through an RC pair whose resistor saturates, as Butler-Volmer
kinetics do: tau dIk/dt = I - Ik (1 + (Ik / saturation)^2). I0 is I, saturated at once. Each
resistance rises near empty by the factor 1 + rise exp(-s / rise_span).
"""

import math
from typing import Any, NamedTuple, TypeAlias

from socsweep.estimators.curve import SEGMENTS
from socsweep.lanes.hints import rarely
from socsweep.lanes.jit import inlined
from socsweep.lanes.maths import clip, exp, square
from socsweep.lanes.vector import Lanes, any_lane, full, where

_LONGEST_S, _MOST_PARTS = 10.0, 12  # a longer step is taken in parts, as saturation is nonlinear
_LINEAR_A = 1e9  # a resistor that saturates only beyond this is linear

Two: TypeAlias = tuple[Lanes, Lanes]


class Pairs(NamedTuple):
    """One number for each RC pair."""

    first: Lanes
    second: Lanes
    third: Lanes
    lag: Lanes


class Step(NamedTuple):
    seconds: float
    parts: int
    gains: Pairs  # 1 - exp(-part / tau)
    is_linear: bool  # whether no pair saturates


class State(NamedTuple):
    currents_a: Pairs
    side: Lanes


@inlined
def at_rest(soc: Lanes) -> State:
    """A cell that is over half full was last charged."""
    zero = full(soc, 0)
    return State(Pairs(zero, zero, zero, zero), where(soc > 0.5, zero + 1, -1))


@inlined
def saturates(saturation_a: Lanes) -> bool:
    """Tell whether a resistor does so in any lane."""
    return any_lane(saturation_a < _LINEAR_A)


@inlined
def step_of(circuit: Any, seconds: float) -> Step:
    parts = min(max(math.ceil(seconds / _LONGEST_S), 1), _MOST_PARTS)
    part_s = seconds / parts
    gains = Pairs(
        1 - exp(-part_s / circuit.r1_tau_s),
        1 - exp(-part_s / circuit.r2_tau_s),
        1 - exp(-part_s / circuit.r3_tau_s),
        1 - exp(-part_s / circuit.lag_tau_s),
    )
    fast_a = min(circuit.r1_saturation_a, circuit.r2_saturation_a)
    slow_a = min(circuit.r3_saturation_a, circuit.lag_saturation_a)
    return Step(seconds, parts, gains, not saturates(min(fast_a, slow_a)))


@inlined
def _leak(own_a: Lanes, saturation_a: Lanes) -> Lanes:
    ratio = own_a * (1 / saturation_a)
    return 1 + ratio * ratio


@inlined
def _damping(gain: Lanes, leak: Lanes) -> Lanes:
    """Return the divisor of a linearly implicit step. That is exact for a linear pair (eq. 2a)."""
    return (1 - 3 * gain) + 3 * gain * leak


@inlined
def _two_relaxed(currents_a: Two, gains: Two, saturations_a: Two, current_a: Lanes) -> Two:
    """Step two pairs with one division, as divisions limit the simulator's speed."""
    one_a, other_a = currents_a
    one_leak, other_leak = _leak(one_a, saturations_a[0]), _leak(other_a, saturations_a[1])
    one_damping, other_damping = _damping(gains[0], one_leak), _damping(gains[1], other_leak)
    per_product = 1 / (one_damping * other_damping)
    return (
        one_a + gains[0] * other_damping * per_product * (current_a - one_a * one_leak),
        other_a + gains[1] * one_damping * per_product * (current_a - other_a * other_leak),
    )


@inlined
def all_relaxed(circuit: Any, currents: Pairs, gains: Pairs, current_a: Lanes) -> Pairs:
    first, second = _two_relaxed(
        (currents.first, currents.second),
        (gains.first, gains.second),
        (circuit.r1_saturation_a, circuit.r2_saturation_a),
        current_a,
    )
    third, lag = _two_relaxed(
        (currents.third, currents.lag),
        (gains.third, gains.lag),
        (circuit.r3_saturation_a, circuit.lag_saturation_a),
        current_a,
    )
    return Pairs(first, second, third, lag)


@inlined
def _linearly_relaxed(currents: Pairs, gains: Pairs, current_a: Lanes) -> Pairs:
    return Pairs(
        currents.first + gains.first * (current_a - currents.first),
        currents.second + gains.second * (current_a - currents.second),
        currents.third + gains.third * (current_a - currents.third),
        currents.lag + gains.lag * (current_a - currents.lag),
    )


@inlined
def advance(circuit: Any, state: State, step: Step, current_a: Lanes, soc_change: Lanes) -> State:
    """Hold a current for one step."""
    if step.is_linear:
        currents = _linearly_relaxed(state.currents_a, step.gains, current_a)
    else:
        currents = all_relaxed(circuit, state.currents_a, step.gains, current_a)
    if rarely(step.parts > 1):
        for _ in range(1, step.parts):
            currents = all_relaxed(circuit, currents, step.gains, current_a)
    return State(currents, clip(state.side + soc_change * (2 / circuit.hysteresis_span), -1, 1))


@inlined
def surface_soc(circuit: Any, state: State, soc: Lanes) -> Lanes:
    currents = state.currents_a
    fast = circuit.r1_lag_per_a * currents.first + circuit.r2_lag_per_a * currents.second
    lagging = soc - fast - circuit.lag_per_a * currents.lag
    return min(max(0.0, lagging), 1.0)  # with the bound first, a NaN becomes a valid row


@inlined
def node_below(soc: Lanes) -> Lanes:
    """Return the node at which a curve's segment begins. Nodes are even from SOC 0 to 1."""
    return min(math.floor(soc * SEGMENTS), SEGMENTS - 1)


@inlined
def on_segment(segment: Any, soc: Lanes, weight: Lanes) -> Lanes:
    """Read a segment, which is the mean and the half gap at its two nodes, between the branches."""
    (mean_v, half_v), (next_mean_v, next_half_v) = segment
    left_v, right_v = mean_v + weight * half_v, next_mean_v + weight * next_half_v
    return left_v + (soc * SEGMENTS - node_below(soc)) * (right_v - left_v)


@inlined
def _decay(x: Lanes) -> Lanes:
    """Return exp(-x) to 1e-6, as the 32nd power of a short series, whose chain is far shorter."""
    small = min(x, 32.0) * (-1 / 32)
    series = 1 + small + square(small) * (1 / 2 + small * (1 / 6) + square(small) * (1 / 24))
    return square(square(square(square(square(series)))))


@inlined
def resistance(
    circuit: Any, ohm: Lanes, rise: Lanes, on_charge: Lanes, near_empty: Lanes, current_a: Lanes
) -> Lanes:
    discharging = ohm + ohm * rise * near_empty
    charging = ohm * on_charge + ohm * on_charge * rise * circuit.rise_on_charge * near_empty
    return where(current_a > 0, discharging, charging)


@inlined
def saturated_at_once(circuit: Any, current_a: Lanes) -> Lanes:
    return current_a / math.sqrt(math.sqrt(1 + square(current_a * (1 / circuit.r0_saturation_a))))


@inlined
def terminal_v(
    circuit: Any, segment: Any, state: State, surface: Lanes, saturated_a: Lanes
) -> Lanes:
    """`segment` is the curve's, at the surface SOC. `saturated_a` is I0."""
    side = state.side
    weight = circuit.hysteresis * side * (1 + 0.5 * circuit.easing * (1 - side * side))
    near_empty, on_charge = _decay(surface * (1 / circuit.rise_span)), circuit.pairs_on_charge
    i1, i2, i3, _ = state.currents_a
    r0 = resistance(circuit, circuit.r0_ohm, circuit.r0_rise, 1, near_empty, saturated_a)
    r1 = resistance(circuit, circuit.r1_ohm, circuit.r1_rise, on_charge, near_empty, i1)
    r2 = resistance(circuit, circuit.r2_ohm, circuit.r2_rise, on_charge, near_empty, i2)
    r3 = resistance(circuit, circuit.r3_ohm, circuit.r3_rise, on_charge, near_empty, i3)
    drop_v = r0 * saturated_a + r1 * i1 + r2 * i2 + r3 * i3
    return on_segment(segment, surface, weight) - drop_v
