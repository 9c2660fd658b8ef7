"""Weigh the hypotheses, and sum them up into one belief.

Each hypothesis runs with a wide prior on the curve's OFFSET. As that state is constant, what it
would believe under a narrow prior follows in closed form. So the bank holds both beliefs, that the
curve is good and that it is far off, and weighs them by their likelihoods too.
"""

import math
from typing import Any, NamedTuple

from socsweep.estimators.inputs import Cell
from socsweep.estimators.socbank.hypothesis import COUNTING_STATES, FIRST_PLACE, OFFSET, R1, R2, SOC
from socsweep.estimators.socbank.load import Window
from socsweep.estimators.socbank.model import USUAL_WINDOW_S, WIDE_OFFSET_V, Thermal
from socsweep.lanes.jit import inlined
from socsweep.lanes.maths import clip, exp, log, square
from socsweep.lanes.vector import Lanes, full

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


class Adaptive(NamedTuple):
    """What the bank has learnt of the cell as a whole."""

    resistance: Lanes  # R1 + R2
    scale: Lanes  # of the noise that load causes
    nis: Lanes  # the recent mean of the normalised innovation squared (NIS)


class _Narrow(NamedTuple):
    """The narrow prior over the wide one, as a measurement of OFFSET."""

    value_v: Lanes
    variance: Lanes
    log_height: Lanes


@inlined
def tempering(settings: Any, window: Window, scale: Lanes) -> Lanes:
    """Return the exponent of a window's likelihood.

    A model's error lasts. So a window says little if no charge moved, if the cell has been over
    this range before, or if the model has been fitting badly.
    """
    moved, count = abs(window.soc_change), window.past.charge
    half = _HALF_WEIGHT_SOC * window.seconds / USUAL_WINDOW_S
    unseen = (count.highest - count.lowest + _FIRST_RANGE) / (count.moved + _FIRST_RANGE)
    weight = settings.tempering_scale * math.sqrt(unseen) / (1 + settings.misfit_discount * scale)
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
def bound_penalty(x: Any) -> Lanes:
    """Return what a window costs a hypothesis that fits only by states that cannot be."""
    return (
        _beyond(x[SOC] - 0.5, *_SOC_LIMIT)
        + _beyond(x[OFFSET], *_OFFSET_LIMIT_V)
        + _beyond(x[FIRST_PLACE], *_PLACE_LIMIT)
    )


@inlined
def narrow_prior(settings: Any, cell: Cell, thermal: Thermal, has_temperature: bool) -> _Narrow:
    """A coldness that is only inferred moves this prior, so that it holds for past windows too."""
    cold, wide = thermal.coldness - 1, square(WIDE_OFFSET_V)
    variance = square(settings.offset_std_v) + square(_COLD_OFFSET_V * cold)
    if not math.isnan(cell.lone_place):
        variance += square(settings.lone_curve_std_v)
    variance = clip(variance, 1e-8, _MOST_NARROW * wide)
    mean_v = full(cold, 0) if has_temperature else -settings.sag_v * cold
    ratio = wide / (wide - variance)
    log_height = 0.5 * (square(mean_v) / (wide - variance) + log(wide * ratio))
    return _Narrow(mean_v * ratio, variance * ratio, log_height)


@inlined
def _add_to_belief(work: Any, x: Any, p: Any, weight: Lanes, pull: tuple[Lanes, ...]) -> None:
    """Add a hypothesis's moments. Sums run about the last belief, for float32's sake."""
    narrow_share, away_v, per_variance = pull
    near, first, second, apart = work.belief.x[0], work.belief.x[1], work.belief.p[1], work.ph
    lost = narrow_share * per_variance * (1 - (1 - narrow_share) * square(away_v) * per_variance)
    for state in range(COUNTING_STATES):
        moved = narrow_share * away_v * per_variance * p[state, OFFSET]
        apart[state] = x[state] - moved - near[state]
    apart[SOC] = clip(apart[SOC], -near[SOC], 1 - near[SOC])
    for row in range(COUNTING_STATES):
        first[row] += weight * apart[row]
        for column in range(row, COUNTING_STATES):
            within = p[row, column] - lost * p[row, OFFSET] * p[column, OFFSET]
            second[row, column] += weight * (within + apart[row] * apart[column])


@inlined
def _settle_belief(belief: Any, per_total: Lanes) -> None:
    first, second = belief.x[1], belief.p[1]
    for row in range(COUNTING_STATES):
        belief.x[0, row] += first[row] * per_total
        for column in range(row, COUNTING_STATES):
            belief.p[0, row, column] = per_total * (
                second[row, column] - first[row] * first[column] * per_total
            )
            second[row, column] = full(per_total, 0)
        belief.p[0, row, row] = max(belief.p[0, row, row], 1e-14)
        first[row] = full(per_total, 0)


@inlined
def combine(work: Any, count: int, narrow: _Narrow) -> tuple[Lanes, Lanes]:
    """Renew the belief in the counting states. Return the mean resistance and NIS."""
    total = resistance = nis = full(narrow.variance, 0)
    for index in range(count):
        x, p, slot = work.bank.x[index], work.bank.p[index], work.slots[index]
        away_v, per_variance = x[OFFSET] - narrow.value_v, 1 / (p[OFFSET, OFFSET] + narrow.variance)
        exponent = narrow.log_height - 0.5 * square(away_v) * per_variance
        good = exp(exponent) * math.sqrt(per_variance)
        either = good + _FAR_CURVE_ODDS
        weight = exp(slot.log_weight) * either
        _add_to_belief(work, x, p, weight, (good / either, away_v, per_variance))
        total += weight
        resistance += weight * (x[R1] + x[R2])
        nis += weight * slot.nis
    _settle_belief(work.belief, 1 / total)
    return resistance / total, nis / total


@inlined
def learn(
    settings: Any, window: Window, thermal: Thermal, adaptive: Adaptive, means: tuple[Lanes, Lanes]
) -> Adaptive:
    """Move the noise scale towards one at which the NIS has its usual size."""
    scale, resistance, nis = adaptive.scale, means[0], min(means[1], _MOST_NIS)
    noise = scale * square(settings.load_noise * thermal.resistance) * window.mean.rate_squared
    rate = _SCALE_RATE * min(window.seconds / USUAL_WINDOW_S, 2.0)
    share = rate * noise / (noise + square(_LEAST_LOAD_NOISE_V))
    scale = clip(scale * (1 + share * nis / settings.usual_nis) / (1 + share), *_SCALES)
    return Adaptive(resistance, scale, adaptive.nis + rate * (nis - adaptive.nis))
