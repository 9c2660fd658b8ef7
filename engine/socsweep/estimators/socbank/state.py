"""What the bank holds, how it begins, and what a gap in the log does to it."""

import math
from typing import Any, NamedTuple

from socsweep.estimators.inputs import (
    HOURS_PER_SECOND,
    LOST_VARIANCE,
    Cell,
    Reading,
    first_variance,
)
from socsweep.estimators.socbank import (
    detectors,
    hypothesis,
    load,
    mixture,
    model,
    smoother,
    soc_grid,
    tables,
)
from socsweep.estimators.socbank.hypothesis import (
    SOC,
    STATES,
    Gaussians,
    Transition,
)
from socsweep.estimators.socbank.load import Currents, OpenWindow, Past
from socsweep.estimators.socbank.mixture import Adaptive
from socsweep.estimators.socbank.soc_grid import Start
from socsweep.lanes.buffers import Buffers
from socsweep.lanes.jit import inlined
from socsweep.lanes.maths import clip, square
from socsweep.lanes.vector import Doubles, Lanes, Mask, full, where

_PARKED_STD = 0.015  # of a full cell's SOC after a gap
_LOST_STEP = 1e3 * LOST_VARIANCE  # of the count, over a gap in which charge moved


class Scratch(NamedTuple):
    tables: Any
    bank: Gaussians
    slots: Any  # a record of `soc_grid.SLOT_FIELDS` for each hypothesis
    belief: Gaussians  # in the counting states; then room for its sums
    wide: Gaussians  # in the lasting states and under the wide priors, when the bank starts again
    signs: Any  # one record of `detectors.FIELDS`
    spare: Gaussians  # this and the next are room for mixing
    steps: Any
    forward: smoother.ForwardPass


class Clocks(NamedTuple):
    """What the log decides, and no estimate."""

    unmixed_s: Doubles
    temperature_c: Lanes  # the last that was logged, or NaN
    curve_c: Lanes  # of the curve in the tables
    checkpoints: int


class Bank(NamedTuple):
    """The state, but for what is in `Scratch`."""

    currents: Currents
    opened: OpenWindow
    past: Past
    adaptive: Adaptive
    grid_origin: Lanes  # where the SOC grid's first slot began
    clocks: Clocks


def smoothed_samples(largest: dict[str, int]) -> int:
    return largest["samples"] if largest["smooth"] else 0


def allocate(buffers: Buffers, largest: dict[str, int]) -> Scratch:
    count = soc_grid.most_slots(largest["hypotheses"])
    return Scratch(
        tables.allocate_tables(buffers),
        hypothesis.allocate_gaussians(buffers, count, STATES),
        buffers.records(count, soc_grid.SLOT_FIELDS),
        hypothesis.allocate_gaussians(buffers, 2, hypothesis.COUNTING_STATES),
        hypothesis.allocate_gaussians(buffers, 2, hypothesis.LASTING_STATES),
        buffers.records(1, detectors.FIELDS),
        hypothesis.allocate_gaussians(buffers, 3, STATES),
        buffers.vectors(count, STATES),
        smoother.allocate_forward_pass(buffers, smoothed_samples(largest)),
    )


@inlined
def lay_out(settings: Any, work: Scratch, start: Start, resistance: Lanes, chosen: Mask) -> None:
    """Begin the hypotheses and the belief anew in some lanes."""
    soc_grid.lay_out(settings, work, start, resistance, chosen)
    usual = full(start.soc, LOST_VARIANCE) if start.is_lost else square(settings.start_reach) / 3
    known = start.known
    variances = (
        where(start.variance < 0, usual, start.variance),
        square(known.drift_std),
        square(known.gain_std),
    )
    x, p, means = work.belief.x[0], work.belief.p[0], (start.soc, known.drift, known.gain)
    for row in range(hypothesis.COUNTING_STATES):
        x[row] = where(chosen, means[row], x[row])
        for column in range(row, hypothesis.COUNTING_STATES):
            p[row, column] = where(chosen, variances[row] * int(row == column), p[row, column])


@inlined
def _begin(settings: Any, cell: Cell, start: Start, clocks: Clocks, chosen: Mask) -> Bank:
    zero, resistance = full(start.soc, 0), (1 + model.FAST_SHARE) * settings.main_resistance
    lay_out(settings, cell.scratch, start, resistance, chosen)
    signs, adaptive = cell.scratch.signs[0], Adaptive(resistance, zero + 1, settings.usual_nis)
    signs.excess_v = where(chosen, 0, signs.excess_v)
    opened, past = load.empty_window(zero, cell.zero_s), load.no_past(zero, cell.zero_s)
    return Bank(Currents(zero, zero, zero), opened, past, adaptive, start.soc, clocks)


@inlined
def checkpointed(
    settings: Any, cell: Cell, clocks: Clocks, transition: Transition, sample: int, chosen: Mask
) -> Clocks:
    if not settings.smooth:
        return clocks
    forward, belief = cell.scratch.forward, cell.scratch.belief
    smoother.save_checkpoint(forward, clocks.checkpoints, belief, transition, sample, chosen)
    return Clocks(clocks.unmixed_s, clocks.temperature_c, clocks.curve_c, clocks.checkpoints + 1)


@inlined
def start(settings: Any, cell: Cell, soc0: Lanes) -> Bank:
    zero, curve_c = full(soc0, 0), full(soc0, cell.family.base_c)
    tables.tabulate(cell.scratch.tables, cell, curve_c)
    detectors.begin(cell.scratch.signs[0], zero)
    for slot in cell.scratch.slots:  # the first windows may have no voltage
        slot.nis = slot.miss_v = zero
    drift_std, gain_std = max(settings.current_offset_std, 1e-6), mixture.gain_stds(settings)[1]
    known = model.with_usual_steps(settings, zero, zero, drift_std, gain_std)
    first = Start(soc0, first_variance(settings, zero - 1), False, known)
    bank = _begin(settings, cell, first, Clocks(cell.zero_s, zero + math.nan, curve_c, 0), zero < 1)
    still = Transition(zero, zero, zero, zero, zero)
    clocks = checkpointed(settings, cell, bank.clocks, still, 0, True)
    return Bank(bank.currents, bank.opened, bank.past, bank.adaptive, bank.grid_origin, clocks)


@inlined
def start_again(settings: Any, cell: Cell, bank: Bank, reading: Reading) -> Bank:
    """Forget the SOC, unless the cell is still full, and keep the lasting states."""
    x, p = cell.scratch.belief.x[0], cell.scratch.belief.p[0]
    counted, zero, is_lost = bank.opened.counted, full(x[SOC], 0), reading.is_lost
    soc = clip(x[SOC] + counted, 0, 1)
    is_full = detectors.is_still_full(cell.scratch.tables, soc, reading)
    variance = where(is_full, p[SOC, SOC] + square(_PARKED_STD), -1)
    mixture.combine_wide(cell.scratch, soc_grid.slot_count(settings))
    known = hypothesis.lasting_of(cell.scratch.wide.x[0], cell.scratch.wide.p[0])
    again = Start(soc, variance, True, known)
    begun = _begin(settings, cell, again, bank.clocks, is_lost & (zero < 1))
    jump = where(is_full, zero + square(_PARKED_STD), _LOST_STEP)
    transition = Transition(counted, zero, jump, zero, zero)
    clocks = checkpointed(settings, cell, bank.clocks, transition, reading.sample, is_lost)
    currents, opened, past, adaptive, origin, _ = where(is_lost, begun, bank)
    return Bank(currents, opened, past, adaptive, origin, clocks)


@inlined
def after_rest(settings: Any, cell: Cell, bank: Bank, rest_s: Doubles) -> Bank:
    """A rest of no time changes nothing."""
    hypotheses = cell.scratch.bank
    retained = full(bank.grid_origin, load.decay(rest_s / load.TAU_MAIN_S))
    for index in range(soc_grid.slot_count(settings)):
        x, p = hypotheses.x[index], hypotheses.p[index]
        model.rest(x, p, retained, 1 - retained, rest_s * HOURS_PER_SECOND)
    currents, past = load.rested(settings, bank.currents, bank.past, rest_s)
    return Bank(currents, bank.opened, past, bank.adaptive, bank.grid_origin, bank.clocks)
