"""The competition of n filters over one interval, each with a straight line for its curve."""

import math
from typing import Any, NamedTuple

from numba import uint64 as unsigned

from socsweep.estimators.curve import look_up
from socsweep.estimators.inputs import Cell, note
from socsweep.estimators.kalman import KALMAN_CHANNELS, State, Step, predict, update
from socsweep.lanes.buffers import Buffers
from socsweep.lanes.jit import inlined
from socsweep.lanes.maths import bits_of, exp, log, split_exponent
from socsweep.lanes.vector import Lanes, Mask, full, where

CHANNELS = (*KALMAN_CHANNELS, "corrected_ocv_v", "slope_v", "winner", "ccm_v2", "acm_v2")

_FIRST_FILTER = len(CHANNELS)
_TIE = 1e-9  # a later filter must lead by this much, so that rounding picks no winner
_SLOPE_SPAN = 0.01  # the curve's slope is taken across this much SOC on each side


class Contest(NamedTuple):
    """What all filters start from. Their lines meet at (SOC, `ocv`)."""

    x: State
    ocv: Lanes
    side: Lanes  # +1 for slopes above the curve's, -1 for slopes below it, 0 for both


class Line(NamedTuple):
    """A filter's curve over one interval (eq. 23)."""

    intercept: Lanes
    slope: Lanes


class Entrant(NamedTuple):
    """A filter. `total + log(product)` is -2 log of its probability, less a shared constant."""

    x: State
    total: Lanes
    product: Lanes


class Scratch(NamedTuple):
    slots: Any  # at each sample: the `Step`, the last winner's innovation, and the leader
    live: Any  # each `Entrant` so far, for a tracker. A filter on the given curve comes last.


def allocate_contest(buffers: Buffers, largest: dict[str, int]) -> Scratch:
    slot = (*Step._fields, "innovation", "lead_misfit", "lead_soc", "lead_variance")
    return Scratch(
        buffers.records(largest["interval_length"], slot, shared=["has_voltage"]),
        buffers.records(largest["filter_count"] + 1, (*State._fields, "total", "product")),
    )


@inlined
def put_model(slot: Any, model: Step, has_voltage: bool) -> None:
    slot.decay, slot.soc_change, slot.up_change, slot.q_soc, slot.q_up, slot.y, slot.r = model
    slot.has_voltage = has_voltage


@inlined
def model_in(slot: Any) -> Step:
    return Step(slot.decay, slot.soc_change, slot.up_change, slot.q_soc, slot.q_up, slot.y, slot.r)


@inlined
def _slopes(settings: Any, table: Any, contest: Contest) -> tuple[Lanes, Lanes]:
    """Return the first of the n slopes, and the ratio from each to the next."""
    soc, side = contest.x.soc, contest.side
    rise = look_up(table, soc + _SLOPE_SPAN)[0] - look_up(table, soc - _SLOPE_SPAN)[0]
    base = max(rise * (0.5 / _SLOPE_SPAN), settings.min_slope_v)
    if settings.filter_count == 1:
        return base, full(base, 1)
    steps = settings.own_filter_count - 1
    both = (abs(side) < 0.5) & (steps > 0)
    ratio = exp(where(both, 2, side) * log(settings.slope_spread) / max(steps, 1))
    return where(both, base / settings.slope_spread, base), ratio


@inlined
def _line(contest: Contest, slope: Lanes) -> Line:
    return Line(contest.ocv - slope * contest.x.soc, slope)


@inlined
def _fresh(contest: Contest) -> Entrant:
    return Entrant(contest.x, full(contest.ocv, 0), full(contest.ocv, 1))


@inlined
def _filtered(entrant: Entrant, line: Line, slot: Any, has_voltage: bool, per_r: Lanes) -> Entrant:
    """Take one filter through one slot (eq. 22 and 24)."""
    x, total, product = predict(entrant.x, model_in(slot)), entrant.total, entrant.product
    if has_voltage:
        x, innovation = update(x, slot.y, line.intercept + line.slope * x.soc, line.slope, slot.r)
        total += innovation.value * innovation.value * (1 / innovation.variance)
        product *= innovation.variance * per_r
    return Entrant(x, total, product)


@inlined
def _between_folds(like: Lanes) -> int:
    """Return how many variances, each up to a billion times R, a product can hold."""
    return 16 if bits_of(like) == 64 else 4


@inlined
def _folded(entrant: Entrant) -> Entrant:
    """Move the product's exponent into the total, before it can overflow."""
    fraction, exponent = split_exponent(entrant.product)
    return Entrant(entrant.x, entrant.total + exponent * math.log(2), fraction)


@inlined
def _advance(entrant: Entrant, line: Line, slot: Any, index: int, per_r: Lanes) -> Entrant:
    entrant = _filtered(entrant, line, slot, slot.has_voltage, per_r)
    return entrant if (index + 1) % _between_folds(per_r) else _folded(entrant)


@inlined
def _sprint(entrant: Entrant, line: Line, slots: Any, length: int, per_r: Lanes) -> Entrant:
    """Advance through slots that all have a voltage, with no branch in the inner loop."""
    span = _between_folds(per_r)
    for first in range(0, length, span):
        for index in range(first, min(first + span, length)):
            entrant = _filtered(entrant, line, slots[unsigned(index)], True, per_r)
        if first + span <= length:
            entrant = _folded(entrant)
    return entrant


@inlined
def _has_every_voltage(slots: Any, length: int) -> bool:
    count = 0
    for index in range(length):
        count += slots[index].has_voltage
    return count == length


@inlined
def _misfit(entrant: Entrant) -> Lanes:
    return entrant.total + log(entrant.product)


@inlined
def _follow_leader(slot: Any, number: int, x: State, misfit: Lanes) -> None:
    """Keep the estimate of the most probable filter so far at this sample."""
    leads = misfit < (slot.lead_misfit - _TIE if number else full(misfit, math.inf))
    slot.lead_misfit = where(leads, misfit, slot.lead_misfit)
    slot.lead_soc = where(leads, x.soc, slot.lead_soc)
    slot.lead_variance = where(leads, x.p11, slot.lead_variance)


@inlined
def compete(
    settings: Any, cell: Cell, contest: Contest, first: int, length: int
) -> tuple[Line, Lanes]:
    """Return the line of the most probable filter, and its number from 1."""
    each_sample, per_r = settings.causal or cell.notes.wanted, 1 / settings.r
    slots = cell.scratch.slots
    sprints = not each_sample and _has_every_voltage(slots, length)
    slope, ratio = _slopes(settings, cell.curve, contest)
    least, best_slope, winner = full(slope, math.inf), slope, full(slope, 1)
    for number in range(settings.filter_count):
        entrant, line = _fresh(contest), _line(contest, slope)
        takes_part = settings.own_filter_count > number
        if sprints:
            entrant = _sprint(entrant, line, slots, length, per_r)
        for index in range(0 if sprints else length):
            entrant = _advance(entrant, line, slots[index], index, per_r)
            if each_sample:
                so_far = where(takes_part, _misfit(entrant), math.inf)
                _follow_leader(slots[index], number, entrant.x, so_far)
                note(cell.notes, first + index, _FIRST_FILTER + 2 * number, (entrant.x.soc, so_far))
        misfit = _misfit(entrant)
        leads = (misfit < least - _TIE) & takes_part
        least, best_slope = where(leads, misfit, least), where(leads, slope, best_slope)
        winner = where(leads, number + 1, winner)
        slope *= ratio
    return _line(contest, best_slope), winner


@inlined
def _recall(record: Any, contest: Contest, index: int) -> Entrant:
    x = State(record.soc, record.up, record.p11, record.p12, record.p22)
    return Entrant(x, record.total, record.product) if index else _fresh(contest)


@inlined
def _keep(record: Any, entrant: Entrant) -> None:
    record.soc, record.up, record.p11, record.p12, record.p22 = entrant.x
    record.total, record.product = entrant.total, entrant.product


@inlined
def follow_live(settings: Any, cell: Cell, contest: Contest, index: int) -> State:
    """Find the leader at the newest slot. Return the state of a filter on the given curve."""
    slot, live, count = cell.scratch.slots[index], cell.scratch.live, settings.filter_count
    slope, ratio = _slopes(settings, cell.curve, contest)
    for number in range(count):
        entrant = _recall(live[number], contest, index)
        entrant = _advance(entrant, _line(contest, slope), slot, index, 1 / settings.r)
        _keep(live[number], entrant)
        _follow_leader(slot, number, entrant.x, _misfit(entrant))
        slope *= ratio
    x, total, product = _recall(live[count], contest, index)
    x = predict(x, model_in(slot))
    if slot.has_voltage:
        ocv, slope = look_up(cell.curve, x.soc)
        x, _ = update(x, slot.y, ocv, slope, slot.r)
    _keep(live[count], Entrant(x, total, product))
    return x


@inlined
def note_probabilities(settings: Any, cell: Cell, first: int, index: int, warming: Mask) -> None:
    """Turn the misfits that `compete` noted at one sample into probabilities."""
    noted = cell.notes.channels[_FIRST_FILTER + 1 :: 2, first + index]
    least, total = cell.scratch.slots[index].lead_misfit, full(cell.capacity_ah, 0)
    for number in range(settings.filter_count):
        noted[number] = exp(0.5 * (least - noted[number]))
        total += noted[number]
    for number in range(settings.filter_count):
        noted[number] = where(warming, math.nan, noted[number] / total)
