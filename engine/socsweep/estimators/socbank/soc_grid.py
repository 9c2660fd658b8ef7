"""Keep the hypotheses spread over the whole SOC range, however long the log.

They sit in evenly spaced slots on a periodic grid, a little longer than that range, which the count
shifts. So one that leaves at one end comes back at the other.
Now and then each hands its neighbours the part of itself that has spread or moved into their slots,
and every slot merges what it is given.
"""

import math
from typing import Any, NamedTuple

from socsweep.estimators.socbank.hypothesis import DRIFT, GAIN, OFFSET, SOC, STATES, Lasting, copy
from socsweep.estimators.socbank.model import begin_hypothesis, with_usual_steps
from socsweep.lanes.hints import private, rarely
from socsweep.lanes.jit import inlined
from socsweep.lanes.maths import clip, exp, log, square
from socsweep.lanes.vector import Lanes, Mask, any_lane, full, where

LOWEST_LOG_WEIGHT = -60.0  # a hypothesis that has lost for a long time can still win
SLOT_FIELDS = (
    "log_weight",
    "nis",
    "cost",
    "miss_v",
    "down",
    "stays",
    "up",
    "jumps",
    "splits",
    "mass",
)

_THIRDS = 3
_MARGIN = 0.06  # of the grid beyond empty, and beyond full
_LENGTH = 1 + 2 * _MARGIN
_WIDTH = 0.4  # a hypothesis's standard deviation, over the distance between two
_FAR_PRIOR = 0.003  # of a start beyond `start_reach`
_FULL_PRIOR, _FULL_WIDTH = 2.5, 0.015  # many logs start on a full cell
_LEAVES = 0.65  # a hypothesis this far from its slot's middle, over that distance, moves on
_MOST_SPLIT = 0.3
_FAULTY_DRIFT = 0.003  # how far off the sensor may be after a jump
_LOST_LOG_WEIGHT, _DIVERGED_OFFSET_V = -30.0, 0.15  # a hypothesis past both is reinitialised


class Start(NamedTuple):
    soc: Lanes
    variance: Lanes  # negative where the SOC is a guess or, if `is_lost`, unknown
    is_lost: bool
    known: Lasting


@inlined
def _middle(grid_origin: Lanes, index: int, count: int) -> Lanes:
    soc = grid_origin + index * (_LENGTH / count)
    return soc - _LENGTH * math.floor((soc + _MARGIN) * (1 / _LENGTH))


@inlined
def slot_count(settings: Any) -> int:
    count: int = _THIRDS * settings.hypotheses
    return count


def most_slots(hypotheses: int) -> int:
    return _THIRDS * hypotheses


@inlined
def _restart(settings: Any, work: Any, index: int, prior: Any, chosen: Mask) -> None:
    """Replace a hypothesis in some lanes. `prior` has the last arguments of `begin_hypothesis`."""
    new_x, new_p = work.spare.x[0], work.spare.p[0]
    begin_hypothesis(new_x, new_p, settings, *prior)
    copy(work.bank.x[index], work.bank.p[index], new_x, new_p, STATES, chosen)


@inlined
def _guessed(settings: Any, soc: Lanes, away: Lanes) -> Lanes:
    """Return the prior for a guess of soc0: nearly flat within `start_reach` of it."""
    near = exp(-0.5 * square(square(away / settings.start_reach))) + _FAR_PRIOR
    return near * (1 + _FULL_PRIOR * exp(-0.5 * square((soc - 1) / _FULL_WIDTH)))


@inlined
def lay_out(settings: Any, work: Any, start: Start, resistance: Lanes, chosen: Mask) -> None:
    """Begin a hypothesis in each slot, the first at the start's SOC, in the lanes `chosen`."""
    (soc0, stated, is_lost, known), slots = start, work.slots
    count, zero = slot_count(settings), full(soc0, 0)
    slot_variance, total = square(_WIDTH * _LENGTH / count), zero
    for index in range(count - 1, -1, -1):
        soc = _middle(soc0, index, count)
        away = soc - soc0
        prior = zero + 1 if is_lost else _guessed(settings, soc, away)
        total += prior
        if index == 0 and not is_lost:
            prior += settings.start_weight * total
        log_weight = where(stated >= 0, -0.5 * square(away) / (stated + slot_variance), log(prior))
        # A slot's share of the stated prior lies nearer to soc0, and is narrower.
        shrunk = where(
            (stated >= 0) & (log_weight > -8), stated / (stated + slot_variance), zero + 1
        )
        soc_std = math.sqrt(shrunk * slot_variance)
        _restart(settings, work, index, (soc0 + shrunk * away, soc_std, known, resistance), chosen)
        log_weight = max(log_weight, LOWEST_LOG_WEIGHT)
        slots[index].log_weight = where(chosen, log_weight, slots[index].log_weight)


@inlined
def _split(work: Any, index: int, middle: Lanes, spacing: float, jump: Lanes, chosen: Mask) -> None:
    """Decide what a hypothesis hands on, and narrow it by as much as that spreads it.

    Its SOC is left counted from its slot's middle. `step` gets the change of each state that goes
    with one slot of SOC.
    """
    x, p, step, slot = work.bank.x[index], work.bank.p[index], work.steps[index], work.slots[index]
    away = x[SOC] - middle
    laps = math.floor(away * (1 / _LENGTH) + 0.5)
    x[SOC] = where(chosen, away - _LENGTH * laps, x[SOC])
    weight = exp(where(abs(laps) > 0, LOWEST_LOG_WEIGHT, slot.log_weight))
    rises = where(x[SOC] > _LEAVES * spacing, full(away, 1), 0)
    falls = where(x[SOC] < -_LEAVES * spacing, full(away, 1), 0)
    stays, slot_variance = 1 - rises - falls, square(_WIDTH * spacing)
    share = stays * clip((p[SOC, SOC] - slot_variance) / (2 * square(spacing)), 0, _MOST_SPLIT)
    slot.splits, slot.jumps = stays, weight * stays * jump
    slot.up = weight * (rises + share) + slot.jumps
    slot.down = weight * (falls + share) + slot.jumps
    slot.stays = weight * (stays * (1 - 2 * share) + jump)
    per_soc = spacing / max(p[SOC, SOC], slot_variance)
    for state in range(STATES):
        step[state] = p[SOC, state] * per_soc
    step[SOC] = full(away, spacing)
    for row in range(STATES):
        taken = where(chosen, 2 * share, 0) * step[row]
        for column in range(row, STATES):
            p[row, column] -= taken * step[column]


@inlined
def _spare(index: int) -> int:
    """Return where a merged slot waits until both its neighbours have read the old one."""
    return 1 + index % 2 if index else 0


@inlined
def _replace(work: Any, index: int, chosen: Mask) -> None:
    bank, spare, place = work.bank, work.spare, _spare(index)
    copy(bank.x[index], bank.p[index], spare.x[place], spare.p[place], STATES, chosen)


@inlined
def _merge(settings: Any, work: Any, index: int, count: int, spacing: float) -> None:
    """Match the moments of what a slot keeps and of what its two neighbours hand it."""
    bank, slots = work.bank, work.slots
    x, p = work.spare.x[_spare(index)], work.spare.p[_spare(index)]
    below, above = (index - 1) % count, (index + 1) % count
    mass = slots[below].up + slots[index].stays + slots[above].down
    low, same, high = slots[below].up / mass, slots[index].stays / mass, slots[above].down / mass
    risen, kept, fallen = private(x), private(x), private(x)  # each less the merged mean
    for state in range(STATES):
        shift = spacing if state == SOC else 0.0
        up = bank.x[below][state] + slots[below].splits * work.steps[below][state] - shift
        down = bank.x[above][state] - slots[above].splits * work.steps[above][state] + shift
        x[state] = mean = low * up + same * bank.x[index][state] + high * down
        risen[state], kept[state], fallen[state] = (
            up - mean,
            bank.x[index][state] - mean,
            down - mean,
        )
    from_below, own, from_above = bank.p[below], bank.p[index], bank.p[above]
    for row in range(STATES):
        for column in range(row, STATES):
            p[row, column] = (
                low * (from_below[row, column] + risen[row] * risen[column])
                + same * (own[row, column] + kept[row] * kept[column])
                + high * (from_above[row, column] + fallen[row] * fallen[column])
            )
    jumped = (slots[below].jumps + slots[above].jumps) / mass
    p[DRIFT, DRIFT] += jumped * max(square(_FAULTY_DRIFT) - p[DRIFT, DRIFT], 0)
    p[GAIN, GAIN] += jumped * max(square(settings.faulty_gain_std) - p[GAIN, GAIN], 0)
    slots[index].mass = mass


@inlined
def mix(settings: Any, work: Any, grid_origin: Lanes, resistance: Lanes, chosen: Mask) -> None:
    """Bring every hypothesis back to its slot. The mixture keeps its mean and covariance.

    `grid_origin` is where the count has taken the first slot.
    """
    bank, slots, count = work.bank, work.slots, slot_count(settings)
    spacing = _LENGTH / count
    for index in range(count):
        middle = _middle(grid_origin, index, count)
        _split(work, index, middle, spacing, settings.jump_chance, chosen)
    for index in range(count):
        _merge(settings, work, index, count, spacing)
        if index > 1:
            _replace(work, index - 1, chosen)
    _replace(work, count - 1, chosen)
    _replace(work, 0, chosen)
    for index in range(count):
        x, slot = bank.x[index], slots[index]
        soc = _middle(grid_origin, index, count) + clip(x[SOC], -2 * spacing, 2 * spacing)
        log_weight = max(log(slot.mass), LOWEST_LOG_WEIGHT)
        x[SOC], slot.log_weight = where(chosen, (soc, log_weight), (x[SOC], slot.log_weight))
        offset_v = math.sqrt(square(x[OFFSET]) + abs(bank.p[index][OFFSET, OFFSET]))
        is_diverged = chosen & (log_weight < _LOST_LOG_WEIGHT) & (offset_v > _DIVERGED_OFFSET_V)
        if rarely(any_lane(is_diverged)):
            # A hypothesis far from the truth bends every state to fit, until rounding breaks it.
            belief, zero = work.belief.x[0], full(offset_v, 0)
            stds = (zero + _FAULTY_DRIFT, settings.faulty_gain_std)
            known = with_usual_steps(settings, belief[DRIFT], belief[GAIN], *stds)
            prior = (x[SOC], zero + _WIDTH * spacing, known, resistance)
            _restart(settings, work, index, prior, is_diverged)
