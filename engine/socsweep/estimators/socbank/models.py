"""The three models of the cell between which `socbank` chooses, and its curve.

HARSH is a cell far from the curve's conditions: cold or old, with large polarisation.
MILD has the same errors, but less polarisation. EXACT is a cell that the curve fits.
"""

import math
from typing import Any, NamedTuple

from socsweep.estimators.curve import SEGMENTS, look_up, store_segment
from socsweep.estimators.given import HOURS_PER_SECOND, Cell
from socsweep.estimators.socbank.hypothesis import (
    ERROR,
    SOC,
    Hypotheses,
    Motion,
    advance,
    begin,
    observe,
)
from socsweep.estimators.socbank.window import Window, decay
from socsweep.lanes.jit import inlined
from socsweep.lanes.maths import exp, square
from socsweep.lanes.vector import Lanes, full, where

MODELS = 3
HARSH, MILD, EXACT = range(MODELS)

_TYPICAL_GAP_V = 0.045  # between an LFP cell's branches, for when only one is given
_TRANSIENT_LIFE = 20  # time constants
_TYPICAL_R0 = 0.08  # volts per C
_SOC_RESOLUTION = 0.001  # keeps a steep stretch of the curve from being trusted without limit


class Scales(NamedTuple):
    """How large a model takes each thing to be, relative to the harsh model."""

    polarisation: Lanes
    noise: Lanes
    offset: Lanes
    error: Lanes
    walk: Lanes


class Expectation(NamedTuple):
    """What one model makes of one window. It is the same for all of its hypotheses."""

    motion: Motion
    place: Lanes  # between the branches
    lag: Lanes  # of the SOC at the surface of the particles, which sets the voltage
    level_v: Lanes  # added to the curve
    tilt_v: Lanes
    main_current: Lanes  # through R2
    rise: Lanes  # of the RC resistances, as the cell nears the end that it is heading for
    error_variance: Lanes  # added to the curve's passing error
    gap_variance: Lanes  # the same, per squared volt between the branches
    noise: Lanes


@inlined
def _smooth(volts: Any, width: Lanes) -> None:
    """Run an exponential filter up the curve and back down, which shifts nothing."""
    share, level = 1 - exp(-1 / (width * SEGMENTS)), volts[0]
    for step in range(2 * len(volts)):
        node = min(step, 2 * len(volts) - 1 - step)
        level += share * (volts[node] - level)
        volts[node] = level


@inlined
def tabulate_branches(tables: Any, volts: Any, cell: Cell, settings: Any) -> None:
    """Fill tables[0] with the discharge branch and tables[1] with the charge branch."""
    lone_place = cell.lone_place
    for branch in range(2):
        missing_v = 0.0 if math.isnan(lone_place) else _TYPICAL_GAP_V * (branch - lone_place)
        for node in range(SEGMENTS + 1):
            given = cell.branches[node]
            volts[node] = (given.charge_v if branch else given.discharge_v) + missing_v
        _smooth(volts, settings.smoothing)
        for segment in range(SEGMENTS):
            store_segment(tables[branch], segment, volts[segment], volts[segment + 1])


@inlined
def _is_plain_ocv(cell: Cell) -> bool:
    """Tell whether the curve came as `ocv_v`, which may lie anywhere between the branches."""
    return cell.lone_place == 0.5


@inlined
def _scales(settings: Any, model: int) -> Scales:
    one = full(settings.exact_doubt, 1)
    if model == HARSH:
        return Scales(one, one, one, one, one)
    if model == MILD:
        return Scales(
            settings.mild_polarisation, settings.mild_noise, one, settings.mild_noise, one
        )
    doubt = settings.exact_doubt
    return Scales(
        settings.exact_polarisation, settings.exact_noise, settings.exact_offset, doubt, doubt
    )


@inlined
def begin_hypothesis(
    cell: Cell, bank: Hypotheses, index: int, settings: Any, model: int, soc: Lanes, soc_std: float
) -> None:
    zero, scales = full(soc, 0), _scales(settings, model)
    size = scales.polarisation
    # A plain curve may be the branches' mean or a slow discharge. Hypotheses take turns at each.
    is_discharge = _is_plain_ocv(cell) and model != EXACT and (index + model) % 2 == 1
    offset_v = zero + (0.5 * _TYPICAL_GAP_V if is_discharge else 0.0)
    means = (soc, zero, offset_v, zero, zero + _TYPICAL_R0, zero, size * settings.r2_mean, zero)
    deviations = (
        zero + soc_std,
        settings.current_offset_std,
        settings.offset_std_v * scales.offset,
        zero,
        settings.r0_std,
        size * settings.r1_std,
        size * settings.r2_std,
        size * settings.transient_std_v,
    )
    begin(bank.x[index], bank.p[index], means, deviations)


@inlined
def _motion(settings: Any, walk: Lanes, window: Window) -> Motion:
    moved = abs(window.soc_change)
    # Left to decay for ever, the transient would end among the subnormal numbers, which are slow.
    is_over = window.elapsed_s > _TRANSIENT_LIFE * settings.tau_main_s
    return Motion(
        window.soc_change,
        window.seconds * HOURS_PER_SECOND,
        square(settings.soc_walk * walk) * moved,
        decay(moved / settings.error_span),
        where(is_over, 0, decay(window.seconds / settings.tau_main_s)),
        square(settings.resistance_walk * walk) * moved,
    )


@inlined
def expect(cell: Cell, settings: Any, model: int, window: Window, resistance: Lanes) -> Expectation:
    """`resistance` is the bank's RC resistance. It stands in for how cold or old the cell is."""
    scales, mean, zero = _scales(settings, model), window.mean, full(resistance, 0)
    motion, doubt = _motion(settings, scales.walk, window), square(scales.error)
    throughput = math.sqrt(mean.rate_squared) * motion.hours
    error_variance = doubt * (
        square(settings.error_std_v) * (1 - square(motion.error_decay))
        + square(settings.load_error * resistance) * throughput
    )
    gap_variance = doubt * square(settings.hysteresis_error) * window.place_change
    noise = (
        scales.noise
        * square(settings.noise_std_v)
        * (0.5 + 0.5 * max(settings.window_s / window.seconds, 1.0))
    )
    if model == EXACT:
        place = window.place
        if _is_plain_ocv(cell):  # at its word, the cell has no hysteresis
            place, gap_variance = zero + 0.5, zero
        return Expectation(
            motion,
            place,
            zero,
            zero,
            zero,
            mean.main,
            settings.rise,
            error_variance,
            gap_variance,
            noise,
        )
    outward = 1 - 2 * window.place  # +1 on the discharge branch, -1 on the charge branch
    sag_v = settings.cold_sag_v * resistance / (resistance + settings.cold_sag_resistance)
    coldness = square(resistance) / (square(resistance) + square(settings.cold_rise_resistance))
    return Expectation(
        motion,
        window.place + settings.branch_inset * outward,
        settings.surface_lag * window.slow,
        (settings.warm_lift_v - sag_v) * outward,
        settings.tilt_v,
        mean.main + settings.fast_share * mean.fast + settings.slow_share * window.slow,
        settings.rise + settings.cold_rise * coldness,
        error_variance,
        gap_variance,
        noise,
    )


@inlined
def step_hypothesis(
    bank: Hypotheses, index: int, tables: Any, settings: Any, window: Window, expected: Expectation
) -> tuple[Lanes, Lanes]:
    """Take one hypothesis through a window. Return its innovation and that one's variance."""
    x, p, mean = bank.x[index], bank.p[index], window.mean
    advance(x, p, expected.motion)
    soc = x[SOC] + (mean.counted - window.soc_change)  # the mean over the window
    within = min(max(soc - expected.lag, 0), 1)
    low_v, low_slope = look_up(tables[0], within)
    high_v, high_slope = look_up(tables[1], within)
    gap_v, slope = high_v - low_v, low_slope + expected.place * (high_slope - low_slope)
    ocv = low_v + expected.place * gap_v + expected.level_v + expected.tilt_v * (soc - 0.5)
    p[ERROR, ERROR] += expected.error_variance + expected.gap_variance * square(gap_v)
    to_end = within + window.place * (1 - 2 * within)
    growth = -1 - expected.rise / square(to_end + settings.rise_span)
    one = full(soc, 1)
    per_r1, per_r2 = growth * mean.fast, growth * expected.main_current
    h = (slope, 0 * one, one, one, -mean.rate, per_r1, per_r2, one)
    noise = expected.noise + square(_SOC_RESOLUTION * slope)
    return observe(x, p, bank.ph, h, mean.voltage - ocv, noise)
