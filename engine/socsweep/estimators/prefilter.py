"""Low-pass filtered rows of eq. 6, on which ARLS identifies in spite of noise.

As printed, ΔV(k-1) is a regressor and shares its noise with ΔV(k), which drives Rp and τ
to nearly zero. Any weighted sum of rows is a true row too, and the sums that two poles
make have far less noise. They also bring out two slow terms that eq. 6 leaves out: the
OCV's change in eq. 4, and the polarisation at the first row. Both are removed here.
"""

import math
from typing import NamedTuple

from socsweep.lanes.jit import inlined
from socsweep.lanes.maths import square
from socsweep.lanes.vector import Doubles, Lanes, Mask, any_lane, full, where

_FADED = 1e-6
_PLATEAU_SLOPE_V = 0.1  # where the curve is steeper, a wrong SOC gives a wrong ΔOCV
_RESIDUAL_V = 1.5e-4  # the mean residual that halves a row's weight
_MOST_DISCOUNT = 60  # a circuit that has changed misfits too, and must still be learnt
_LEAST_EXCITATION = 0.02  # as a C-rate. A load that varies less teaches nothing.
_NO_WEIGHT = 1e20
_UNKNOWN_LOAD = 10.0  # before the first row, the cell may have carried 3 C


class Row(NamedTuple):
    """Eq. 6: y = a1 θ1 + a2 θ2 + a3 θ3."""

    a1: Lanes
    a2: Lanes
    a3: Lanes
    y: Lanes


class Poles(NamedTuple):
    """A signal after the first pole, and after both."""

    first: Lanes
    second: Lanes


class Response(NamedTuple):
    """The same for a unit impulse."""

    first: Doubles
    second: Doubles


class Transient(NamedTuple):
    """The unknown first polarisation adds a multiple of the poles' impulse response to each row."""

    response: Response
    energy: Doubles  # the sum of the squared responses so far
    share: Row  # how much of the response each column holds, by least squares


class Prefilter(NamedTuple):
    pole: Doubles
    voltage: Poles
    current: Poles
    transient: Transient
    load: Lanes  # the recent mean of the squared C-rate
    excitation: Lanes  # the recent peak of the filtered load
    mean_residual: Lanes  # a recent one
    peak_residual: Lanes  # the recent peak of its square


@inlined
def start_prefilter(like: Lanes, time_constant_s: float, step_s: Doubles) -> Prefilter:
    zero, one = full(like, 0), full(step_s, 1)
    transient = Transient(Response(one, one), one - 1, Row(zero, zero, zero, zero))
    pole = time_constant_s / (time_constant_s + step_s)
    return Prefilter(
        pole,
        Poles(zero, zero),
        Poles(zero, zero),
        transient,
        zero + _UNKNOWN_LOAD,
        zero,
        zero,
        zero,
    )


@inlined
def _through(poles: Poles, pole: Doubles, value: Lanes) -> Poles:
    first = pole * poles.first + value
    return Poles(first, pole * poles.second + first)


@inlined
def _plus(row: Row, factor: Doubles, other: Row) -> Row:
    return Row(
        row.a1 + factor * other.a1,
        row.a2 + factor * other.a2,
        row.a3 + factor * other.a3,
        row.y + factor * other.y,
    )


@inlined
def _without_transient(transient: Transient, pole: Doubles, row: Row) -> tuple[Transient, Row]:
    """Take the impulse response out of every column, which is the same as regressing on it."""
    response = transient.response.second
    energy, rest = transient.energy + response * response, _plus(row, -response, transient.share)
    first = pole * transient.response.first
    share = _plus(transient.share, response / energy, rest)
    after = Transient(Response(first, pole * response + first), energy, share)
    return after, _plus(rest, math.sqrt(transient.energy / energy) - 1, rest)


@inlined
def has_transient(prefilter: Prefilter) -> Mask:
    return prefilter.transient.response.second > _FADED


@inlined
def filtered_row(
    past: Prefilter, voltage_change: Lanes, rate_change: Lanes, rate: Lanes, is_steady: bool
) -> tuple[Prefilter, Row]:
    """Take one sample's changes, less the OCV's. If `is_steady`, the transient has faded."""
    pole, transient = past.pole, past.transient
    voltage = _through(past.voltage, pole, voltage_change)
    load = past.load + (1 - pole) * (square(rate) - past.load)
    current = _through(past.current, pole, rate_change)
    row = Row(past.voltage.second, current.second, past.current.second, voltage.second)
    lasts = has_transient(past) & (not is_steady)
    if any_lane(lasts):
        transient, row = where(lasts, _without_transient(transient, pole, row), (transient, row))
    excitation = max(pole * past.excitation, (1 - pole) * abs(current.second))
    return Prefilter(
        pole, voltage, current, transient, load, excitation, past.mean_residual, past.peak_residual
    ), row


@inlined
def weigh(now: Prefilter, residual: Lanes, slope: Lanes) -> tuple[Prefilter, Lanes]:
    """Return a row's relative variance, which is large where eq. 6 may not hold."""
    pole = now.pole
    mean_residual = now.mean_residual + (1 - pole) * (residual - now.mean_residual)
    worst = max(pole * now.peak_residual, square(mean_residual))
    steepness = 1 + square(slope * (1 / _PLATEAU_SLOPE_V))
    variance = steepness * min(1 + worst * _RESIDUAL_V**-2, _MOST_DISCOUNT)
    variance = where(now.excitation < _LEAST_EXCITATION, _NO_WEIGHT, variance)
    return Prefilter(
        pole,
        now.voltage,
        now.current,
        now.transient,
        now.load,
        now.excitation,
        mean_residual,
        worst,
    ), variance
