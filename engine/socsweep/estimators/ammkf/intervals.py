"""The paper's adaptive multi-model Kalman filter (sections III-C and III-D).

Each interval of L samples takes three passes. `step` keeps ARLS's model of each sample. Then, in
`revise`, n filters with different slopes compete on those, and the winner runs again to give the
track and the innovations. Running it twice is cheaper than storing n tracks.
"""

import math
from dataclasses import dataclass
from typing import Annotated, Any, Literal, NamedTuple, get_args

from annotated_types import Ge, Le
from numba import uint64 as unsigned

from socsweep.estimators.ammkf.filter_bank import (
    CHANNELS,
    Contest,
    Line,
    allocate_contest,
    compete,
    follow_live,
    model_in,
    note_probabilities,
    put_model,
)
from socsweep.estimators.arls import Arls, Socs, steady_mode
from socsweep.estimators.curve import look_up
from socsweep.estimators.inputs import Cell, Reading, note
from socsweep.estimators.kalman import (
    AFTER_CIRCUIT,
    KalmanSettings,
    State,
    model_step,
    predict,
    start_filter,
    update,
    within_range,
)
from socsweep.estimators.spec import Estimator, Hindsight, NonNegative, Positive, Seconds
from socsweep.lanes.hints import rarely
from socsweep.lanes.jit import inlined
from socsweep.lanes.maths import clip
from socsweep.lanes.vector import Lanes, Mask, any_lane, full, where

SignRule = Literal["ccm", "mean", "both"]
_CCM, _MEAN = (get_args(SignRule).index(rule) for rule in ("ccm", "mean"))
_WINNER = CHANNELS.index("winner")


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


class Evidence(NamedTuple):
    """An interval's innovations, each as a mean."""

    mean: Lanes
    ccm: Lanes  # eq. 25
    acm: Lanes
    expected_acm: Lanes  # H P H' + R


class Interval(NamedTuple):
    contest: Contest
    last_mean: Lanes  # of the innovations in the interval before
    settled: Lanes  # 1 once the warm-up is over
    number: int


class Bank(NamedTuple):
    interval: Interval
    arls: Arls
    socs: Socs  # no winner is known yet, so ARLS gets the last one's SOC, advanced by counting
    taken: int  # the samples of this interval so far
    elapsed_s: float


@inlined
def start(settings: Any, cell: Cell, soc0: Lanes) -> Bank:
    x, arls, _ = start_filter(settings, cell, soc0)
    zero = full(soc0, 0)
    for index in range(settings.interval_length):
        cell.scratch.slots[index].innovation = zero
    return Bank(Interval(Contest(x, zero, zero), zero, zero, 0), arls, Socs(soc0, soc0), 0, 0.0)


@inlined
def _causal(slot: Any, x: State, warming: Mask) -> tuple[Lanes, Lanes]:
    """Return the leader's SOC and variance at a slot or, in warm-up, those of `x`."""
    soc = where(warming, x.soc, slot.lead_soc)
    return clip(soc, 0, 1), where(warming, x.p11, slot.lead_variance)


@inlined
def step(settings: Any, cell: Cell, last: Bank, reading: Reading) -> tuple[Bank, Lanes, Lanes]:
    interval, slot = last.interval, cell.scratch.slots[unsigned(last.taken)]
    arls, model = model_step(settings, cell, last.arls, reading, last.socs)
    put_model(slot, model, reading.has_voltage)
    socs = Socs(last.socs.last + model.soc_change, last.socs.last)
    soc, variance = socs.last, interval.contest.x.p11
    if cell.is_live:
        on_curve = follow_live(settings, cell, interval.contest, last.taken)
        soc, variance = _causal(slot, on_curve, interval.settled < 1)
    return (
        Bank(interval, arls, socs, last.taken + 1, last.elapsed_s + reading.step_s),
        soc,
        variance,
    )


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
def _curve_at(cell: Cell, line: Line, warming: Mask, soc: Lanes) -> tuple[Lanes, Lanes]:
    """Return the voltage and slope of the given curve in warm-up, and of `line` after it."""
    on_line = line.intercept + line.slope * soc
    if not any_lane(warming):
        return on_line, line.slope
    ocv, slope = look_up(cell.curve, soc)
    return where(warming, ocv, on_line), where(warming, slope, line.slope)


@inlined
def _run_winner(
    settings: Any, cell: Cell, bank: Bank, line: Line, first: int, revised: Any
) -> tuple[State, Evidence]:
    """Revise the interval's estimates, and gather its evidence of curve error."""
    x, warming, count = bank.interval.contest.x, bank.interval.settled < 1, 0
    mean = ccm = acm = expected = zero = full(x.soc, 0)
    for index in range(bank.taken):
        slot = cell.scratch.slots[index]
        x = predict(x, model_in(slot))
        earlier, value = slot.innovation, zero
        if slot.has_voltage:
            ocv, slope = _curve_at(cell, line, warming, x.soc)
            x, (value, variance) = update(x, slot.y, ocv, slope, slot.r)
            mean, ccm, acm = mean + value, ccm + earlier * value, acm + value * value
            expected, count = expected + variance, count + 1
            if rarely(cell.notes.wanted):
                ocv, slope = _curve_at(cell, line, warming, x.soc)
                note(cell.notes, first + index, AFTER_CIRCUIT, (x.up, value, variance, ocv, slope))
        if bank.taken == settings.interval_length:  # an interval that is cut short leaves no trace
            slot.innovation = value
        estimate = _causal(slot, x, warming) if settings.causal else (clip(x.soc, 0, 1), x.p11)
        revised[index].soc, revised[index].variance = estimate
    share = 1 / count if count else math.nan
    return within_range(x), Evidence(mean * share, ccm * share, acm * share, expected * share)


@inlined
def revise(settings: Any, cell: Cell, bank: Bank, first: int, revised: Any) -> Bank:
    """End an interval: the winner gives its track, and the start of the next."""
    contest, last_mean, settled, number = bank.interval
    line, winner, warming = Line(settled, settled), settled, settled < 1
    if any_lane(settled > 0):
        line, winner = compete(settings, cell, contest, first, bank.taken)
    x, evidence = _run_winner(settings, cell, bank, line, first, revised)
    if rarely(cell.notes.wanted):
        for index in range(bank.taken):
            note(
                cell.notes,
                first + index,
                _WINNER,
                (where(warming, 0, winner), evidence.ccm, evidence.acm),
            )
            note_probabilities(settings, cell, first, index, warming)
    if number + 1 >= settings.warmup_intervals and bank.elapsed_s >= settings.warmup_s:
        settled = where(abs(evidence.mean - last_mean) <= settings.converged_v, 1, settled)
    ocv, _ = _curve_at(cell, line, warming, x.soc)
    side = _side(settings, evidence, bank.socs.last - contest.x.soc)
    interval = Interval(Contest(x, ocv, side), evidence.mean, settled, number + 1)
    return Bank(interval, bank.arls, Socs(x.soc, x.soc), 0, bank.elapsed_s)


@inlined
def _room(settings: Any, bank: Bank) -> int:
    return settings.interval_length - bank.taken


@inlined
def _with_arls(bank: Bank, arls: Arls) -> Bank:
    return Bank(bank.interval, arls, bank.socs, bank.taken, bank.elapsed_s)


@inlined
def _route(settings: Any, bank: Bank, step_s: float) -> int:
    return steady_mode(bank.arls, settings, step_s)


ESTIMATOR = Estimator(
    start,
    step,
    AmmkfSettings,
    lambda settings: 1.1 + 0.2 * settings["filter_count"],
    "ammkf",
    allocate_contest,
    Hindsight(_room, revise, lambda largest: largest["interval_length"], is_repeatable=True),
    with_arls=_with_arls,
    channels=CHANNELS,
    filter_channels=("filter_soc", "filter_probability"),
    route=_route,
    masked=("filter_count",),
)
