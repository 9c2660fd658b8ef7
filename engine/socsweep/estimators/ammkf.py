"""The paper's adaptive multi-model Kalman filter (sections III-C and III-D).

Each interval of L samples takes three passes: ARLS gives the model at each sample,
n filters with different slopes compete on it, and the winner runs again to give the
track and the innovations. Running it twice is cheaper than storing n tracks.
"""

import math
from dataclasses import dataclass
from typing import Annotated, Any, Literal, NamedTuple, get_args

from annotated_types import Ge, Le

from socsweep.estimators.arls import Arls, Socs, note_circuit, start_arls
from socsweep.estimators.case import Case, Score, empty_score, note, read, report
from socsweep.estimators.curve import SEGMENTS, look_up, tabulate
from socsweep.estimators.kalman import (
    AFTER_CIRCUIT,
    KALMAN_CHANNELS,
    KalmanSettings,
    State,
    Step,
    model_step,
    predict,
    start_state,
    update,
    within_range,
)
from socsweep.estimators.spec import Estimator, NonNegative, Positive, Seconds
from socsweep.lanes.buffers import Buffers
from socsweep.lanes.jit import inlined
from socsweep.lanes.maths import clip, exp, log
from socsweep.lanes.vector import Lanes, Mask, any_lane, full, where

SignRule = Literal["ccm", "mean", "both"]
_CCM, _MEAN = (get_args(SignRule).index(rule) for rule in ("ccm", "mean"))

_CHANNELS = (*KALMAN_CHANNELS, "corrected_ocv_v", "slope_v", "winner", "ccm_v2", "acm_v2")
_WINNER = _CHANNELS.index("winner")
_FIRST_FILTER = len(_CHANNELS)

_TIE = 1e-9  # a later filter must lead by this much, so that rounding picks no winner
_FOLD = 16  # samples whose variances are multiplied before one logarithm is taken
_SLOPE_SPAN = 0.01  # the curve's slope is taken across this much SOC on each side


@dataclass(frozen=True)
class AmmkfSettings(KalmanSettings):
    interval_length: Annotated[int, Ge(1), Le(100_000)]
    filter_count: Annotated[int, Ge(1), Le(1000)]
    slope_spread: Annotated[float, Ge(1)]
    min_slope_v: Positive
    sign_rule: SignRule
    acm_gate: NonNegative
    warmup_intervals: Annotated[int, Ge(2), Le(100_000)]
    warmup_s: Seconds
    converged_v: Positive
    causal: bool


class Workspace(NamedTuple):
    table: Any
    slots: Any  # one record for each sample of an interval


class Interval(NamedTuple):
    first: int  # its first sample
    slots: Any
    table: Any
    warming: Mask  # the runs that are still on the original curve


class Line(NamedTuple):
    """A filter's curve over one interval (eq. 23)."""

    intercept: Lanes
    slope: Lanes


class Evidence(NamedTuple):
    """An interval's innovations, each as a mean."""

    mean: Lanes
    ccm: Lanes  # eq. 25
    acm: Lanes
    expected_acm: Lanes  # H P H' + R


@inlined
def _identify_interval(
    case: Case, settings: Any, interval: Interval, arls: Arls, soc: Lanes
) -> tuple[Arls, Lanes]:
    """Fill the slots with the model, and return the SOC counted to the interval's end.

    No winner is known yet, so the forgetting factor gets the last winner's SOC,
    advanced by counting charge.
    """
    first, slots, earlier_soc = interval.first, interval.slots, soc
    for index in range(len(slots)):
        reading, slot = read(case, first + index), slots[index]
        arls, step = model_step(arls, settings, reading, Socs(soc, earlier_soc), interval.table)
        earlier_soc, soc = soc, soc + step.soc_change
        slot.decay, slot.soc_change, slot.up_change, slot.q_soc, slot.q_up, slot.y, slot.r = step
        slot.has_voltage = reading.has_voltage
        note_circuit(case, first + index, arls)
    return arls, soc


@inlined
def _step_in(slot: Any) -> Step:
    return Step(slot.decay, slot.soc_change, slot.up_change, slot.q_soc, slot.q_up, slot.y, slot.r)


@inlined
def _follow_leader(slot: Any, number: int, x: State, misfit: Lanes) -> None:
    """Keep the estimate of the most probable filter so far at this sample."""
    leads = misfit < (slot.lead_misfit - _TIE if number else full(misfit, math.inf))
    slot.lead_misfit = where(leads, misfit, slot.lead_misfit)
    slot.lead_soc = where(leads, x.soc, slot.lead_soc)
    slot.lead_variance = where(leads, x.p11, slot.lead_variance)


@inlined
def _misfit(
    case: Case, settings: Any, interval: Interval, x: State, line: Line, number: int
) -> Lanes:
    """Run one filter. Return -2 log of its probability (eq. 22 and 24), less a shared constant."""
    first, slots = interval.first, interval.slots
    each_sample = settings.causal or case.inputs.detailed
    r, per_r = settings.r, 1 / settings.r
    total, product = full(r, 0), full(r, 1)
    for index in range(len(slots)):
        slot = slots[index]
        x = predict(x, _step_in(slot))
        if slot.has_voltage:
            x, innovation = update(
                x, slot.y, line.intercept + line.slope * x.soc, line.slope, slot.r
            )
            total += innovation.value * innovation.value * (1 / innovation.variance)
            product *= innovation.variance * per_r
        if index % _FOLD == _FOLD - 1:
            total, product = total + log(product), full(r, 1)
        if each_sample:
            so_far = total + log(product)
            _follow_leader(slot, number, x, so_far)
            note(case, first + index, _FIRST_FILTER + 2 * number, (x.soc, so_far))
    return total + log(product)


@inlined
def _note_probabilities(case: Case, count: int, interval: Interval) -> None:
    """Turn the misfits that `_misfit` noted into probabilities."""
    first, slots, _, warming = interval
    for index in range(len(slots)):
        noted = case.trace[2 + _FIRST_FILTER :, first + index]
        total = full(case.run.soc0, 0)
        for number in range(count):
            noted[2 * number + 1] = exp(0.5 * (slots[index].lead_misfit - noted[2 * number + 1]))
            total += noted[2 * number + 1]
        for number in range(count):
            noted[2 * number + 1] = where(warming, math.nan, noted[2 * number + 1] / total)


@inlined
def _side(settings: Any, evidence: Evidence, soc_change: Lanes) -> Lanes:
    """Return +1 for slopes above the curve's, -1 for slopes below it, 0 for both."""
    one = full(soc_change, 1)
    if settings.sign_rule == _CCM:
        side = where(evidence.ccm > 0, one, -1)
    elif settings.sign_rule == _MEAN:
        side = where(evidence.mean < 0, one, -1)
    else:
        side = 0 * one
    side = where(soc_change > 0, -side, side)
    return where(evidence.acm < settings.acm_gate * evidence.expected_acm, 0, side)


@inlined
def _slopes(settings: Any, table: Any, soc: Lanes, side: Lanes) -> tuple[Lanes, Lanes]:
    """Return the first of the n slopes, and the ratio from each to the next."""
    rise = look_up(table, soc + _SLOPE_SPAN)[0] - look_up(table, soc - _SLOPE_SPAN)[0]
    base = max(rise * (0.5 / _SLOPE_SPAN), settings.min_slope_v)
    if settings.filter_count == 1:
        return base, full(base, 1)
    both = abs(side) < 0.5
    ratio = exp(where(both, 2, side) * log(settings.slope_spread) / (settings.filter_count - 1))
    return where(both, base / settings.slope_spread, base), ratio


@inlined
def _compete(
    case: Case, settings: Any, interval: Interval, x: State, ocv: Lanes, side: Lanes
) -> tuple[Line, Lanes]:
    """Return the line and number of the most probable filter. All lines meet at (SOC, `ocv`)."""
    slope, ratio = _slopes(settings, interval.table, x.soc, side)
    least, best_slope, winner = full(ocv, math.inf), slope, full(ocv, 1)
    for number in range(settings.filter_count):
        line = Line(ocv - slope * x.soc, slope)
        misfit = _misfit(case, settings, interval, x, line, number)
        leads = misfit < least - _TIE
        least, best_slope = where(leads, misfit, least), where(leads, slope, best_slope)
        winner = where(leads, number + 1, winner)
        slope *= ratio
    return Line(ocv - best_slope * x.soc, best_slope), winner


@inlined
def _curve_at(interval: Interval, line: Line, soc: Lanes) -> tuple[Lanes, Lanes]:
    """Return the voltage and slope of the original curve in warm-up, and of `line` after it."""
    warming, on_line = interval.warming, line.intercept + line.slope * soc
    if not any_lane(warming):
        return on_line, line.slope
    ocv, slope = look_up(interval.table, soc)
    return where(warming, ocv, on_line), where(warming, slope, line.slope)


@inlined
def _run_winner(
    case: Case, settings: Any, interval: Interval, x: State, line: Line, score: Score
) -> tuple[State, Evidence, Score]:
    """Report the interval's estimates, and gather its evidence of curve error."""
    mean = ccm = acm = expected = zero = full(x.soc, 0)
    count = 0
    for index in range(len(interval.slots)):
        slot, sample = interval.slots[index], interval.first + index
        x = predict(x, _step_in(slot))
        earlier, slot.innovation = slot.innovation, zero
        if slot.has_voltage:
            ocv, slope = _curve_at(interval, line, x.soc)
            x, (value, variance) = update(x, slot.y, ocv, slope, slot.r)
            mean, ccm, acm = mean + value, ccm + earlier * value, acm + value * value
            slot.innovation, expected, count = value, expected + variance, count + 1
            if case.inputs.detailed:
                ocv, slope = _curve_at(interval, line, x.soc)
                note(case, sample, AFTER_CIRCUIT, (x.up, value, variance, ocv, slope))
        soc, variance = x.soc, x.p11
        if settings.causal:
            soc = where(interval.warming, soc, slot.lead_soc)
            variance = where(interval.warming, variance, slot.lead_variance)
        score = report(case, score, sample, clip(soc, 0, 1), variance)
    share = 1 / count if count else math.nan
    evidence = Evidence(mean * share, ccm * share, acm * share, expected * share)
    return within_range(x), evidence, score


@inlined
def _note_interval(case: Case, interval: Interval, winner: Lanes, evidence: Evidence) -> None:
    values = (where(interval.warming, 0, winner), evidence.ccm, evidence.acm)
    for sample in range(interval.first, interval.first + len(interval.slots)):
        note(case, sample, _WINNER, values)


@inlined
def ammkf(case: Case, settings: Any, workspace: Workspace) -> Score:
    table, length, end = workspace.table, settings.interval_length, len(case.inputs.time_s)
    tabulate(table, case, settings.charge_weight)
    x, arls, score = start_state(case, settings), start_arls(case, settings), empty_score(case)
    zero = full(x.soc, 0)
    for index in range(length):
        workspace.slots[index].innovation = zero
    line, winner, ocv, side, last_mean = Line(zero, zero), zero, zero, zero, zero
    settled = zero  # 1 from the interval at which the innovation has converged
    for number, first in enumerate(range(case.run.start, end, length)):
        interval = Interval(first, workspace.slots[: min(length, end - first)], table, settled < 1)
        arls, counted_soc = _identify_interval(case, settings, interval, arls, x.soc)
        soc_change = counted_soc - x.soc
        if any_lane(settled > 0):
            line, winner = _compete(case, settings, interval, x, ocv, side)
            if case.inputs.detailed:
                _note_probabilities(case, settings.filter_count, interval)
        x, evidence, score = _run_winner(case, settings, interval, x, line, score)
        if case.inputs.detailed:
            _note_interval(case, interval, winner, evidence)
        elapsed_s = (
            case.inputs.time_s[first + len(interval.slots) - 1] - case.inputs.time_s[case.run.start]
        )
        if number + 1 >= settings.warmup_intervals and elapsed_s >= settings.warmup_s:
            settled = where(abs(evidence.mean - last_mean) <= settings.converged_v, 1, settled)
        ocv, _ = _curve_at(interval, line, x.soc)
        side, last_mean = _side(settings, evidence, soc_change), evidence.mean
    return score


def _workspace(buffers: Buffers, largest: dict[str, int]) -> Workspace:
    fields = (*Step._fields, "innovation", "lead_misfit", "lead_soc", "lead_variance")
    slots = buffers.records(largest["interval_length"], fields, shared=["has_voltage"])
    return Workspace(buffers.pairs(SEGMENTS), slots)


ESTIMATOR = Estimator(
    ammkf,
    AmmkfSettings,
    _workspace,
    cost=lambda settings: 1.1 + 0.2 * settings["filter_count"],
    channels=_CHANNELS,
    filter_channels=("filter_soc", "filter_probability"),
)
