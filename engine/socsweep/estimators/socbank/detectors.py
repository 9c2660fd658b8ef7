"""Signs in the readings that the hypotheses' usual model does not hold.

They are kept in `signs`, a record of `FIELDS`.
"""

import math
from typing import Any

from socsweep.estimators.curve import look_up
from socsweep.estimators.inputs import Reading
from socsweep.estimators.socbank.load import Window, decay
from socsweep.estimators.socbank.tables import MIDDLE
from socsweep.lanes.jit import inlined
from socsweep.lanes.maths import clip
from socsweep.lanes.vector import Lanes, Mask, full, where

FIELDS = (
    "coldness",  # as `Thermal` last had it
    "last_v",
    "resolution_v",  # the smallest change of the voltage so far
    "excess_v",  # the largest polarisation of the first minutes, beyond a warm cell's
    "limit_v",  # the highest voltage of the charge that is going on,
    "peak_rate",  # its highest current,
    "tapered_s",  # and the time for which that current has been small
    "charged",  # the count's rise above its lowest since the last full charge
    "floating",  # 1 from a full charge for as long as the voltage stays above the plateau
    "unexplained",  # from 0 to 1: how far the bank has lately been from any physical cell
)
KNEES = (0.05, 0.95)  # the SOC at which the curve's steep ends begin

_COARSEST_V = 0.03
_FIRST_S = 300.0
_PLATEAUS = (0.1, 0.9)
_ON_KNEE_V, _FLOAT_V = 0.09, 0.015  # above the curve at the upper knee
_LIMIT_TOLERANCE_V = 0.03
_LEAST_RATE, _LEAST_CHARGE = 0.01, 0.01
_SETTLED_S = 180.0
_TAPERED_RATE, _TAPERED_SHARE = 0.05, 0.3  # of 1 C, and of the peak
_NEARLY_FULL, _RELAXED_V, _MOST_RESISTANCE = 0.96, 0.015, 0.1
_HALF_GAP_V = 0.03  # between the branches, at most
_PHYSICAL_V = 0.08  # the voltage that a hypothesis may leave to its error states
_RISE_S, _FALL_S = 120.0, 1800.0


@inlined
def begin(signs: Any, zero: Lanes) -> None:
    signs.coldness, signs.last_v, signs.resolution_v = zero + 1, zero + math.nan, zero + _COARSEST_V
    signs.excess_v = signs.limit_v = signs.peak_rate = signs.tapered_s = zero
    signs.charged = signs.floating = signs.unexplained = zero


@inlined
def _curve_v(tables: Any, soc: Lanes) -> Lanes:
    return look_up(tables[MIDDLE], soc)[0]


@inlined
def follow_resolution(signs: Any, reading: Reading) -> None:
    change_v = abs(reading.voltage_v - signs.last_v)  # NaN if either is missing
    signs.resolution_v = min(signs.resolution_v, where(change_v > 0, change_v, _COARSEST_V))
    signs.last_v = where(reading.has_voltage, reading.voltage_v, signs.last_v)


@inlined
def added_excess(settings: Any, signs: Any, tables: Any, window: Window, soc: Lanes) -> Lanes:
    """Return the growth of the squared excess. `soc` is the start's guess, counted on.

    A voltage far from the guess's is a very wrong guess, or a cold cell's polarisation. So the
    priors of the polarisation widen with it, and later readings decide.
    """
    before, rate = signs.excess_v, window.mean.rate
    is_early = window.has_voltage & (window.past.elapsed_s - window.seconds < _FIRST_S)
    drop_v = _curve_v(tables, clip(soc, *_PLATEAUS)) - window.mean.voltage
    drop_v = where(rate < -_LEAST_RATE, abs(drop_v), drop_v)
    usual_v = settings.usual_drop_v + settings.usual_drop_per_c * abs(rate)
    signs.excess_v = where(is_early, max(before, drop_v - usual_v), before)
    return (signs.excess_v - before) * (signs.excess_v + before)


@inlined
def has_filled(signs: Any, tables: Any, window: Window) -> Mask:
    """Tell where a charge has ended on the upper knee.

    Either the charger holds its limit while the current dies away, or the voltage is still on the
    knee some minutes later, by more than a cold cell's polarisation. It then stays full on float.
    """
    voltage, rate = window.mean.voltage, -window.mean.rate
    plateau_v, top_v = _curve_v(tables, full(rate, KNEES[1])), _curve_v(tables, full(rate, 1))
    height = (voltage - plateau_v) / clip(top_v - plateau_v - _FLOAT_V, 2 * _FLOAT_V, _ON_KNEE_V)
    goes_on = (rate > _LEAST_RATE) | ((height > 1) & (rate > -_LEAST_RATE))
    limit_v = where(goes_on, max(signs.limit_v, voltage), 0)
    peak_rate = where(goes_on, max(signs.peak_rate, rate), 0)
    charged = max(signs.charged + window.soc_change, 0)
    has_tapered = goes_on & (rate < min(_TAPERED_SHARE * peak_rate, _TAPERED_RATE))
    tapered_s = where(has_tapered, signs.tapered_s + window.seconds, 0)
    is_held = (height > 1) & (voltage > limit_v - _LIMIT_TOLERANCE_V)
    has_stayed = (tapered_s > _SETTLED_S) & (height > max(signs.coldness / 3, 1))
    has_ended = has_tapered & (is_held | has_stayed) & (charged > _LEAST_CHARGE)
    floats = (signs.floating > 0) & (voltage > plateau_v + _FLOAT_V) & (rate > -_LEAST_RATE)
    signs.limit_v, signs.peak_rate, signs.charged, signs.tapered_s, signs.floating = where(
        window.has_voltage,
        (limit_v, peak_rate, charged, tapered_s, where(has_ended | floats, 1, 0)),
        (signs.limit_v, signs.peak_rate, signs.charged, signs.tapered_s, signs.floating),
    )
    return window.has_voltage & (signs.floating > 0)


@inlined
def is_still_full(tables: Any, soc: Lanes, reading: Reading) -> Mask:
    """Tell where a full cell's voltage, after a gap, has relaxed no further than to the plateau."""
    at_rest_v = reading.voltage_v + _MOST_RESISTANCE * max(reading.c_rate, 0)
    return (soc > _NEARLY_FULL) & (at_rest_v > _curve_v(tables, full(soc, KNEES[1])) - _RELAXED_V)


@inlined
def follow_unexplained(signs: Any, tables: Any, window: Window, soc: Lanes, error_v: Lanes) -> None:
    """`error_v` is the mean size of the error states and innovations, beyond a knee's.

    A full cell's voltage may lie anywhere above the plateau, unless it is charging fast.
    """
    at_rest_v = window.mean.voltage + _MOST_RESISTANCE * max(window.mean.rate, 0)
    is_high = at_rest_v > _curve_v(tables, full(soc, KNEES[1])) - _HALF_GAP_V - _RELAXED_V
    is_full = (soc > _NEARLY_FULL) & is_high & (window.mean.rate > -_TAPERED_RATE)
    now = where(is_full, 0, clip(error_v * (1 / _PHYSICAL_V) - 1, 0, 1))
    rising, falling = decay(window.seconds / _RISE_S), decay(window.seconds / _FALL_S)
    retained = where(now > signs.unexplained, full(now, rising), falling)
    followed = now + (signs.unexplained - now) * retained + 1e-15  # never subnormal
    signs.unexplained = where(window.has_voltage, followed, signs.unexplained)
