"""Weigh the hypotheses, and sum them up into one belief.

Each hypothesis runs with a wide prior on the curve's OFFSET. As that state is constant, what it
would believe under a narrow prior follows in closed form. So the bank holds both beliefs, that the
curve is good and that it is far off, and weighs them by their likelihoods too.
"""

import math
from typing import Any, NamedTuple

from socsweep.estimators.inputs import Cell
from socsweep.estimators.socbank.hypothesis import (
    COUNTING_STATES,
    ERROR,
    FIRST_PLACE,
    GAIN,
    LASTING_STATES,
    OFFSET,
    R1,
    R2,
    SOC,
    STRETCH,
    TRANSIENT,
    copy,
)
from socsweep.estimators.socbank.load import Window
from socsweep.estimators.socbank.model import USUAL_WINDOW_S, WIDE_OFFSET_V, Expectation, Thermal
from socsweep.lanes.hints import private
from socsweep.lanes.jit import inlined
from socsweep.lanes.maths import clip, exp, log, square
from socsweep.lanes.vector import Lanes, full, where

_HALF_WEIGHT_SOC = 5e-4  # the SOC change that gives a usual window half of its weight
_RESTING_WEIGHT = 0.05  # the weight of a window in which no charge moves
_FIRST_RANGE = 0.05  # of SOC; within it, turning back and forth is not yet a repeat
# How far a state may go, and the excess that costs one unit of log weight a window
_SOC_LIMIT, _OFFSET_LIMIT_V, _PLACE_LIMIT = (0.51, 0.02), (0.08, 0.1), (3.0, 3.0)
_QUIET = 0.3  # of the usual NIS
_FAR_CURVE_ODDS = 0.3  # of the wide prior against the narrow one
_COLD_OFFSET_V = 0.003  # the curve's standard deviation for each unit of coldness
_MOST_NARROW = 0.8  # the narrow prior's variance, over the wide one's
_SCALES = (0.1, 100.0)
_SCALE_RATE = 0.07  # the share of the noise scale that a window under load renews
_LEAST_LOAD_NOISE_V = 6e-4  # a lighter load teaches little of that scale
_MOST_NIS = 5.0
_OUTSIDE_V = 3.0  # the error that an SOC outside 0 to 1 counts as, for each unit


class Adaptive(NamedTuple):
    """What the bank has learnt of the cell as a whole."""

    resistance: Lanes  # R1 + R2
    scale: Lanes  # of the noise that load causes
    nis: Lanes  # the recent mean of the normalised innovation squared (NIS)


class _Narrow(NamedTuple):
    """The narrow prior over the wide one, as a measurement of one state."""

    value: Lanes
    variance: Lanes
    log_height: Lanes
    wide_odds: Lanes


@inlined
def tempering(settings: Any, window: Window, expected: Expectation) -> Lanes:
    """Return the exponent of a window's likelihood.

    A model's error lasts. So a window says little if no charge moved, if the cell has been over
    this range before, if the model has been fitting badly, in the cold, or at first.
    """
    moved, count = abs(window.soc_change), window.past.charge
    half = _HALF_WEIGHT_SOC * window.seconds / USUAL_WINDOW_S
    unseen = (count.highest - count.lowest + _FIRST_RANGE) / (count.moved + _FIRST_RANGE)
    weight = (
        settings.tempering_scale
        * math.sqrt(unseen)
        / (1 + settings.misfit_discount * expected.scale)
    )
    weight /= 1 + square(settings.cold_discount * max(expected.thermal.coldness - 1, 0))
    weight *= window.past.elapsed_s / (window.past.elapsed_s + settings.settling_s)
    return weight * (moved + _RESTING_WEIGHT * half) / (moved + half)


@inlined
def log_variance_share(settings: Any, adaptive: Adaptive) -> Lanes:
    """A wide prediction gains only where innovations are large, so only there does it pay."""
    return settings.log_variance_share * min(adaptive.nis / (_QUIET * settings.usual_nis), 1)


@inlined
def minus_log_likelihood(nis: Lanes, variance: Lanes, variance_share: Lanes) -> Lanes:
    """It is a Cauchy likelihood, with only a share of the log of the variance."""
    return log(1 + nis) + 0.5 * variance_share * log(variance)


@inlined
def _beyond(value: Lanes, limit: Lanes, width: Lanes) -> Lanes:
    return square(max(abs(value) - limit, 0) * (1 / width))


@inlined
def bound_penalty(x: Any, sag_v: Lanes) -> Lanes:
    """Return what a window costs a hypothesis that fits only by states that cannot be."""
    return (
        _beyond(x[SOC] - 0.5, *_SOC_LIMIT)
        + _beyond(x[OFFSET] + sag_v, *_OFFSET_LIMIT_V)
        + _beyond(x[FIRST_PLACE], *_PLACE_LIMIT)
    )


@inlined
def narrow_prior(settings: Any, cell: Cell, expected: Expectation, sag_v: Lanes) -> _Narrow:
    """A sag that is only inferred moves this prior, so that it holds for past windows too."""
    cold, wide = expected.thermal.coldness - 1, square(WIDE_OFFSET_V)
    variance = square(settings.offset_std_v) + square(_COLD_OFFSET_V * cold) + expected.rounding
    if not math.isnan(cell.lone_place):
        variance += square(settings.lone_curve_std_v)
    variance = clip(variance, 1e-8, _MOST_NARROW * wide)
    return _narrowing(-sag_v, variance, full(cold, wide), full(cold, _FAR_CURVE_ODDS))


@inlined
def gain_stds(settings: Any) -> tuple[Lanes, Lanes]:
    """Return the narrow prior of GAIN, and the wide one, which allows for a worn cell."""
    capacity_std = where(settings.capacity_std > 0, settings.capacity_std, 0)
    stated = max(math.sqrt(square(settings.current_gain_std) + square(capacity_std)), 1e-4)
    return stated, math.sqrt(square(stated) + square(settings.worn_gain_std))


@inlined
def nameplate_prior(settings: Any) -> _Narrow:
    narrow, wide = gain_stds(settings)
    return _narrowing(full(wide, 0), square(narrow), square(wide), settings.worn_odds)


@inlined
def _narrowing(mean: Lanes, variance: Lanes, wide: Lanes, odds: Lanes) -> _Narrow:
    ratio = wide / (wide - variance)
    log_height = 0.5 * (square(mean) / (wide - variance) + log(wide * ratio))
    return _Narrow(mean * ratio, variance * ratio, log_height, odds)


@inlined
def _under_either_prior(x: Any, p: Any, state: int, narrow: _Narrow) -> Lanes:
    """Merge what the first states are under the two priors. Return the factor on the weight."""
    away, per_variance = x[state] - narrow.value, 1 / (p[state, state] + narrow.variance)
    good = exp(narrow.log_height - 0.5 * square(away) * per_variance) * math.sqrt(per_variance)
    either = good + narrow.wide_odds
    share = good / either
    lost = share * per_variance * (1 - (1 - share) * square(away) * per_variance)
    column = private(x)
    for row in range(OFFSET + 1):
        column[row] = p[row, state]
    for row in range(OFFSET + 1):
        x[row] -= share * away * per_variance * column[row]
        for other in range(row, OFFSET + 1):
            p[row, other] -= lost * column[row] * column[other]
    return either


@inlined
def _add_to_belief(belief: Any, states: int, x: Any, p: Any, weight: Lanes) -> None:
    """Add a hypothesis's moments. Sums run about the last belief, for float32's sake."""
    near, first, second, apart = belief.x[0], belief.x[1], belief.p[1], private(x)
    for state in range(states):
        apart[state] = x[state] - near[state]
    apart[SOC] = clip(apart[SOC], -near[SOC], 1 - near[SOC])
    for row in range(states):
        first[row] += weight * apart[row]
        for column in range(row, states):
            second[row, column] += weight * (p[row, column] + apart[row] * apart[column])


@inlined
def _settle_belief(belief: Any, states: int, per_total: Lanes) -> None:
    first, second = belief.x[1], belief.p[1]
    for row in range(states):
        belief.x[0][row] += first[row] * per_total
        for column in range(row, states):
            belief.p[0][row, column] = per_total * (
                second[row, column] - first[row] * first[column] * per_total
            )
            second[row, column] = full(per_total, 0)
        belief.p[0][row, row] = max(belief.p[0][row, row], 1e-14)
        first[row] = full(per_total, 0)


@inlined
def combine(work: Any, count: int, curve: _Narrow, gain: _Narrow) -> tuple[Lanes, Lanes, Lanes]:
    """Renew the belief in the counting states. Return the mean resistance, NIS and error (V)."""
    total = resistance = nis = error_v = full(curve.variance, 0)
    for index in range(count):
        x, p, slot = work.bank.x[index], work.bank.p[index], work.slots[index]
        merged_x, merged_p = private(x), private(p)
        weight = exp(slot.log_weight) * _under_either_prior(merged_x, merged_p, GAIN, gain)
        weight *= _under_either_prior(merged_x, merged_p, OFFSET, curve)
        _add_to_belief(work.belief, COUNTING_STATES, merged_x, merged_p, weight)
        total += weight
        resistance += weight * (x[R1] + x[R2])
        nis += weight * slot.nis
        outside_v = _OUTSIDE_V * max(abs(x[SOC] - 0.5) - 0.5, 0)
        error_v += weight * (abs(x[OFFSET] + x[ERROR] + x[TRANSIENT]) + slot.miss_v + outside_v)
    _settle_belief(work.belief, COUNTING_STATES, 1 / total)
    return resistance / total, nis / total, error_v / total


@inlined
def combine_wide(work: Any, count: int) -> None:
    """Fill `work.wide` with the mixture of the lasting states, under the wide priors alone."""
    total = full(work.slots[0].nis, 0)
    copy(work.wide.x[0], work.wide.p[0], work.belief.x[0], work.belief.p[0], COUNTING_STATES, True)
    work.wide.x[0][STRETCH] = total
    for index in range(count):
        weight = exp(work.slots[index].log_weight)
        _add_to_belief(work.wide, LASTING_STATES, work.bank.x[index], work.bank.p[index], weight)
        total += weight
    _settle_belief(work.wide, LASTING_STATES, 1 / total)


@inlined
def learn(
    settings: Any, window: Window, thermal: Thermal, adaptive: Adaptive, means: tuple[Lanes, ...]
) -> Adaptive:
    """Move the noise scale towards one at which the NIS has its usual size."""
    scale, resistance, nis = adaptive.scale, means[0], min(means[1], _MOST_NIS)
    noise = scale * square(settings.load_noise * thermal.resistance) * window.mean.rate_squared
    rate = _SCALE_RATE * min(window.seconds / USUAL_WINDOW_S, 2.0)
    share = rate * noise / (noise + square(_LEAST_LOAD_NOISE_V))
    scale = clip(scale * (1 + share * nis / settings.usual_nis) / (1 + share), *_SCALES)
    return Adaptive(resistance, scale, adaptive.nis + rate * (nis - adaptive.nis))
