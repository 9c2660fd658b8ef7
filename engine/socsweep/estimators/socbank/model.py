"""The voltage that a hypothesis expects, and how far it may be wrong.

    V = middle((1 + STRETCH) (SOC - (1 + LAG) lag)) + side hysteresis - sag
        + OFFSET + ERROR + TRANSIENT + RELAXATION r(t)
        - R0 I - R1 I1 - R2 I2 - SLOW resistance saturated(I3) - RISE rise(SOC) (I2 + I3) / 2

I1, I2 and I3 are the current through a fast, a main and a slow RC pair. `side` runs from -1 on the
discharge branch to 1 on the charge branch. HYSTERESIS_SIZE and FIRST_PLACE are the errors of the
hysteresis's size and of the side at the start. The curve's error is OFFSET, which lasts, and ERROR,
which changes only as charge moves. So a resting voltage adds little information. TRANSIENT is the
polarisation's short-lived error, and RELAXATION what the load before the start left behind.
"""

import math
from typing import Any, NamedTuple

from socsweep.estimators.curve import look_up
from socsweep.estimators.inputs import HOURS_PER_SECOND
from socsweep.estimators.socbank.detectors import KNEES
from socsweep.estimators.socbank.hypothesis import (
    DRIFT,
    ERROR,
    FIRST_PLACE,
    GAIN,
    HYSTERESIS_SIZE,
    LAG,
    OFFSET,
    R0,
    R1,
    R2,
    RELAXATION,
    RISE,
    SLOW,
    SOC,
    STATES,
    STRETCH,
    TRANSIENT,
    Lasting,
    Transition,
    advance,
    begin,
    explained_v,
    fade,
)
from socsweep.estimators.socbank.load import TAU_MAIN_S, Window, decay, place, slow_current
from socsweep.estimators.socbank.tables import HALF_GAP, MIDDLE
from socsweep.lanes.jit import inlined
from socsweep.lanes.maths import clip, exp, is_known, square
from socsweep.lanes.vector import Doubles, Lanes, Mask, full, where

USUAL_WINDOW_S = 30.0  # noise and rates of learning are stated for a window this long
WIDE_OFFSET_V = 0.04  # the prior on OFFSET of a curve that may be far off
FAST_SHARE = 0.5  # R1's prior over R2's

_R0_MEAN, _R0_STD, _R0_WALK = 0.08, 0.1, 0.1  # in volts per C, and over one full discharge
_RC_CORRELATION = 0.7
_SLOW_STD = 0.1
_RISE_STD = 0.2
_RISE_ERROR = 0.3  # how much the rise adds to the noise that load causes
_RESISTANCES = (0.02, 3.0)  # the range in which the bank's R1 + R2 is believed
_ROOM_C = 25.0
_ARRHENIUS_SHARE = 0.4  # R1 and R2 follow the coldness to this power
_COLDNESS = (0.3, 20.0)  # its range, where it is judged from the resistance
_WORN_STD = 0.15  # a cell whose capacity is this doubtful is taken to have twice the resistance
_DRIFT_WALK = 5e-5  # as a C-rate, over an hour
_HOURS_OF_DAILY_USE = 12.0
_TRANSIENT_STD_V = 0.04  # at the start
_ERROR_SPAN = 0.2  # the SOC change over which ERROR passes
_ERROR_CREEP_V = 3e-4  # and its change over an hour's rest
_PLATEAU_HALF_GAP_V = 0.025  # the branches part further only on the knees,
_KNEE_GAP_SHARE = 0.9  # and there most of their gap is the cell's own
_CROSSING_BEND = 0.3  # hysteresis changes fastest midway between the branches
_LAG_ENDS = (0.1, 0.2)  # the lag vanishes within this much SOC of empty, and of full
_MORE_LAG = (-1.0, 1.5)  # the range in which LAG is believed
_STRETCHES = (-0.4, 0.5)  # and that for STRETCH,
_STRETCHED_UP_TO = (0.9, 0.97)  # which fades out between these SOCs
_KNEE_ERROR = 0.2  # of the voltage, over the height up a knee
_LEAST_REACH = 0.003  # the curve's slope is taken over at least this SOC, either way
_SOC_RESOLUTION = 0.001  # keeps a steep stretch of the curve from being trusted without limit
_BEND_ERROR = 0.2
_RESTING_RATES = (-0.01, 0.05)  # from a charge to a discharge; beyond them nothing relaxes,
_RESTING_SHARE, _SENSOR_RATE = (
    0.5,
    0.001,
)  # nor beyond this share of the log's RMS current, plus this


class Thermal(NamedTuple):
    """How cold the cell is. Each factor is 1 for a typical cell at room temperature."""

    coldness: Lanes
    rc_factor: Lanes  # on R1 and R2
    resistance: Lanes  # the bank's R1 + R2 at this temperature
    sag_v: Lanes  # below the given curve, as the logged temperature has it


class Expectation(NamedTuple):
    """What all hypotheses make of one window."""

    transition: Transition
    thermal: Thermal
    side: Lanes
    initial_share: Lanes  # how much the side at the start still matters, from 2 to 0
    slow: Lanes
    saturated: Lanes
    error_decay: Lanes
    transient_decay: Lanes
    knees_v: tuple[Lanes, Lanes]
    scale: Lanes  # learnt, of the noise that load causes
    at_rest: Lanes  # from 0 to 1
    rounding: Lanes  # the variance that the voltage's resolution adds


@inlined
def begin_hypothesis(
    x: Any, p: Any, settings: Any, soc: Lanes, soc_std: Lanes, known: Lasting, resistance: Lanes
) -> None:
    """`resistance` is R1 + R2."""
    means = (soc, known.drift, known.gain, known.stretch)
    deviations = (soc_std, known.drift_std, known.gain_std, known.stretch_std)
    zero, main = full(soc, 0), max(resistance / (1 + FAST_SHARE), settings.main_resistance)
    spread = settings.main_resistance_std * main / settings.main_resistance
    errors = (
        zero + WIDE_OFFSET_V,
        settings.curve_error_v,
        zero + _TRANSIENT_STD_V,
        settings.relaxation_v,
        settings.hysteresis_size_std,
        settings.first_place_std,
    )
    circuit = (zero + _R0_MEAN, FAST_SHARE * main, main, zero, zero + 1)
    circuit_stds = (zero + _R0_STD, FAST_SHARE * spread, spread, zero + _SLOW_STD, zero + _RISE_STD)
    unbiased = (zero, zero, zero, zero, zero, zero)
    lag, lag_std = (zero,), (settings.lag_std,)
    begin(x, p, means + unbiased + circuit + lag, deviations + errors + circuit_stds + lag_std)
    p[R1, R2] = _RC_CORRELATION * FAST_SHARE * square(spread)
    p[GAIN, STRETCH] = known.gain_with_stretch


@inlined
def with_usual_steps(
    settings: Any, drift: Lanes, gain: Lanes, drift_std: Lanes, gain_std: Lanes
) -> Lasting:
    """Add what a capacity tells of the curve's steps, when nothing else is known of them.

    Lost lithium raises their SOC, and lost graphite lowers it. A wrong nameplate does neither.
    """
    share = settings.stretch_share
    apart_std = settings.stretch_spread * where(settings.capacity_std > 0, settings.capacity_std, 0)
    stretch_std = math.sqrt(square(share * gain_std) + square(apart_std))
    covariance = -share * square(gain_std)
    return Lasting(drift, gain, -share * gain, drift_std, gain_std, stretch_std, covariance)


@inlined
def _coldness_exponent(settings: Any, temperature_c: Lanes) -> Lanes:
    return settings.cold_exponent * (1 - temperature_c / _ROOM_C)


@inlined
def thermal_factors(
    settings: Any, window: Window, resistance: Lanes, temperature_c: Lanes, curve_c: Lanes
) -> Thermal:
    """Without a temperature, the resistance stands in for it. Small currents meet more of that."""
    believed, past = clip(resistance, *_RESISTANCES), window.past
    load = math.sqrt(math.sqrt(math.sqrt(past.charge.squared_s / past.elapsed_s + 1e-3)))
    wear = min(where(settings.capacity_std > 0, settings.capacity_std, 0) / _WORN_STD, 1)
    coldness = clip(believed * load / (settings.room_resistance * (1 + wear)), *_COLDNESS)
    inferred = Thermal(coldness, full(load, 1), believed, full(load, 0))
    exponent = _coldness_exponent(settings, temperature_c)
    coldness, rc_factor = exp(exponent), exp(_ARRHENIUS_SHARE * exponent)
    sag_v = settings.sag_v * (coldness - exp(_coldness_exponent(settings, curve_c)))
    logged = Thermal(coldness, rc_factor, clip(resistance * rc_factor, *_RESISTANCES), sag_v)
    return where(is_known(temperature_c), logged, inferred)


@inlined
def _days_of_use(soc_change: Lanes, hours: Lanes) -> Lanes:
    """A cell ages with time, while charge moves. Storage and a short test count for little."""
    return min(abs(soc_change), hours * (1 / _HOURS_OF_DAILY_USE))


@inlined
def _transition(settings: Any, window: Window) -> Transition:
    """The count errs as charge moves, and where the current changes between two samples."""
    hours = full(window.soc_change, window.seconds * HOURS_PER_SECOND)
    walked = square(settings.soc_walk) * abs(window.soc_change)
    missed = window.unseen * (HOURS_PER_SECOND**2 / 12)  # at any time between them
    lost = square(settings.lithium_walk) * _days_of_use(window.soc_change, hours)
    return Transition(window.soc_change, hours, walked + missed, square(_DRIFT_WALK) * hours, lost)


@inlined
def expect(
    settings: Any, tables: Any, window: Window, thermal: Thermal, scale: Lanes, rounding: Lanes
) -> Expectation:
    past, zero, rate = window.past, full(scale, 0), window.mean.rate
    side, slow = 2 * place(past) - 1, slow_current(past)
    load = max(rate * (1 / _RESTING_RATES[0]), rate * (1 / _RESTING_RATES[1]))
    light = _RESTING_SHARE * math.sqrt(past.charge.squared_s / past.elapsed_s) + _SENSOR_RATE
    return Expectation(
        _transition(settings, window),
        thermal,
        side * (1 + _CROSSING_BEND * (1 - square(side))),
        2 * (past.from_charge - past.from_discharge),
        slow,
        slow / (settings.saturation_rate + abs(slow)),
        decay(abs(window.soc_change) * (1 / _ERROR_SPAN)),
        zero + decay(window.seconds / TAU_MAIN_S),
        (
            look_up(tables[MIDDLE], zero + KNEES[0])[0],
            look_up(tables[MIDDLE], zero + KNEES[1])[0],
        ),
        scale,
        clip(1 - max(load, abs(rate) / light), 0, 1),
        rounding,
    )


@inlined
def share_regressors(h: Any, settings: Any, window: Window, expected: Expectation) -> None:
    """Fill in the parts of H that are the same for every hypothesis."""
    mean, thermal = window.mean, expected.thermal
    left = 1 / (1 + (window.past.elapsed_s - 0.5 * window.seconds) / TAU_MAIN_S)
    h[DRIFT] = h[GAIN] = full(mean.rate, 0)
    h[OFFSET] = h[ERROR] = h[TRANSIENT] = full(mean.rate, 1)
    # A voltage that is still rising also tells which branch the cell came down.
    h[RELAXATION] = left * math.sqrt(left) + settings.relaxation_stays * (
        0.5 * expected.initial_share
    )
    h[R0], h[R1], h[R2] = -mean.rate, -mean.fast * thermal.rc_factor, -mean.main * thermal.rc_factor
    h[SLOW] = -thermal.resistance * expected.saturated


@inlined
def predict(x: Any, p: Any, settings: Any, expected: Expectation) -> None:
    """Take a hypothesis to the window's end. `linearise` adds the noise that the curve decides."""
    moved = abs(expected.transition.soc_change)
    advance(x, p, STATES, expected.transition)
    # Lithium loss moves the steps as far as the capacity, and graphite loss moves the steps alone.
    lithium = expected.transition.gain_variance
    days = _days_of_use(moved, expected.transition.hours)
    p[GAIN, STRETCH] -= lithium
    p[STRETCH, STRETCH] += lithium + square(settings.graphite_walk) * days
    fade(x, p, ERROR, expected.error_decay)
    fade(x, p, TRANSIENT, expected.transient_decay)
    local = square(settings.curve_error_v) + expected.rounding
    p[ERROR, ERROR] += local * (1 - square(expected.error_decay))
    p[ERROR, ERROR] += square(_ERROR_CREEP_V) * expected.transition.hours
    p[R0, R0] += square(_R0_WALK * x[R0]) * moved
    p[R1, R1] += square(settings.rc_walk * x[R1]) * moved
    p[R2, R2] += square(settings.rc_walk * x[R2]) * moved
    p[RISE, RISE] += square(settings.rise_walk) * moved


@inlined
def widen_polarisation(p: Any, settings: Any, squared_excess: Lanes) -> None:
    p[RELAXATION, RELAXATION] += square(settings.excess_relaxation) * squared_excess
    p[R1, R1] += square(settings.excess_resistance) * squared_excess
    p[R2, R2] += square(settings.excess_resistance) * squared_excess


@inlined
def rest(x: Any, p: Any, retained: Lanes, unknown: Lanes, hours: Doubles) -> None:
    """Pass a gap in the log, after which the polarisation is partly `unknown`, from 0 to 1."""
    fade(x, p, TRANSIENT, retained)
    p[TRANSIENT, TRANSIENT] += square(_TRANSIENT_STD_V * unknown)
    p[ERROR, ERROR] += square(_ERROR_CREEP_V) * hours


@inlined
def _on_given_curve(soc: Lanes, stretch: Lanes) -> tuple[Lanes, Lanes, Lanes]:
    """Return where the given curve has this SOC's voltage, and its derivatives by the two.

    The upper knee stays at full, so the stretch fades out below that.
    """
    low, high = _STRETCHED_UP_TO
    fading = clip((high - soc) * (1 / (high - low)), 0, 1)
    by_stretch = max(soc, 0) * fading
    by_soc = 1 + stretch * where((soc > low) & (soc < high), -low / (high - low), fading)
    stretched, highest = soc + stretch * by_stretch, max(soc, low)
    return where(stretched > highest, (highest, 1, 0), (stretched, by_soc, by_stretch))


@inlined
def _read_curve(tables: Any, soc: Lanes, variance: Lanes) -> tuple[Lanes, Lanes, Lanes]:
    """Return the middle at `soc`, its slope across the SOC's spread, and what its bend adds."""
    reach, table = math.sqrt(2 * variance + square(_LEAST_REACH)), tables[MIDDLE]
    below, above = look_up(table, soc - reach)[0], look_up(table, soc + reach)[0]
    middle_v = look_up(table, soc)[0]
    return middle_v, (above - below) / (2 * reach), 0.25 * (above + below) - 0.5 * middle_v


@inlined
def _hysteresis(settings: Any, tables: Any, soc: Lanes) -> tuple[Lanes, Lanes]:
    """Return the cell's half gap at rest, and the branches' on the plateau.

    The branches lie further apart than the cell does, by the voltage drop of their slow test.
    """
    half_gap_v = look_up(tables[HALF_GAP], clip(soc, 0, 1))[0]
    plateau_v = min(half_gap_v, _PLATEAU_HALF_GAP_V)
    own_v = settings.least_hysteresis_v + settings.gap_share * plateau_v
    return own_v + _KNEE_GAP_SHARE * (half_gap_v - plateau_v), plateau_v


@inlined
def _rise(settings: Any, soc: Lanes, drive: Lanes, coldness: Lanes) -> Lanes:
    """Return the resistance that a cell gains as it nears the end that it is heading for."""
    to_end = clip(where(drive > 0, soc, 1 - soc), 0, 1)
    size = where(drive > 0, settings.rise_to_empty, settings.rise_to_full)
    return size * coldness / square(to_end + settings.rise_reach)


@inlined
def knee_height_v(expected: Expectation, middle_v: Lanes) -> Lanes:
    return max(max(middle_v - expected.knees_v[1], expected.knees_v[0] - middle_v), 0)


@inlined
def linearise(
    x: Any, p: Any, h: Any, tables: Any, settings: Any, window: Window, expected: Expectation
) -> tuple[Lanes, Lanes, Mask]:
    """Complete H for one hypothesis. Return the voltage less the curve's, and its noise."""
    mean, thermal = window.mean, expected.thermal
    soc = x[SOC] + (mean.counted - window.soc_change)  # the mean over the window
    inside = clip(min(soc * (1 / _LAG_ENDS[0]), (1 - soc) * (1 / _LAG_ENDS[1])), 0, 1)
    lag = settings.lag_soc * (1 + settings.cold_lag * max(thermal.coldness - 1, 0))
    lag, more_lag = lag * expected.saturated * inside, clip(x[LAG], *_MORE_LAG)
    surface = soc - lag * (1 + more_lag)
    given, by_soc, by_stretch = _on_given_curve(surface, clip(x[STRETCH], *_STRETCHES))
    spread = square(by_soc) * p[SOC, SOC]
    spread += by_stretch * (2 * by_soc * p[SOC, STRETCH] + by_stretch * p[STRETCH, STRETCH])
    middle_v, given_slope, bend_v = _read_curve(tables, given, max(spread, 0))
    slope = given_slope * by_soc
    hysteresis_v, plateau_v = _hysteresis(settings, tables, given)
    drive = 0.5 * (mean.main + expected.slow)
    rise = _rise(settings, soc, drive, thermal.coldness)
    h[RISE], h[LAG] = -drive * rise, -slope * lag
    h[HYSTERESIS_SIZE], h[FIRST_PLACE] = (
        expected.side * plateau_v,
        expected.initial_share * hysteresis_v,
    )

    loose = expected.scale * square(thermal.resistance + _RISE_ERROR * rise)
    knee_v = knee_height_v(expected, middle_v)
    p[ERROR, ERROR] += square(settings.step_error * slope) * abs(window.soc_change)
    p[ERROR, ERROR] += square(settings.crossing_error * plateau_v) * window.crossed
    p[TRANSIENT, TRANSIENT] += (1 - square(expected.transient_decay)) * (
        loose * square(settings.polarisation_error) * (square(mean.main) + square(expected.slow))
        + square(_KNEE_ERROR * knee_v)
    )
    noise = square(settings.noise_std_v) + loose * square(settings.load_noise) * mean.rate_squared
    noise *= 0.25 + 0.75 * USUAL_WINDOW_S / window.seconds  # most of it averages out
    noise += _BEND_ERROR * square(bend_v) + square(_SOC_RESOLUTION * slope)
    excess_v = mean.voltage - (middle_v + bend_v + expected.side * hysteresis_v - thermal.sag_v)
    excess_v += h[LAG] * more_lag  # `surface` has it already
    # Once a charge has ended, the upper knee's voltage may relax to the plateau's at any SOC.
    height_v = (
        middle_v
        + bend_v
        - expected.knees_v[1]
        + expected.side
        * (hysteresis_v - settings.least_hysteresis_v - settings.gap_share * plateau_v)
    )
    height_v = max(height_v, 0) * expected.at_rest
    shortfall_v = explained_v(x, h) - excess_v
    relaxed_v = clip(shortfall_v, 0, height_v)
    h[SOC] = where(relaxed_v > 0, 0, slope)
    h[STRETCH] = where(relaxed_v > 0, 0, given_slope * by_stretch)
    return excess_v + relaxed_v, noise + expected.rounding, relaxed_v > 0
