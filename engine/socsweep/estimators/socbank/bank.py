"""A bank of hypotheses over the SOC, which needs no settings for the cell.

On a plateau the voltage's level says little, and the curve's steps say a lot. So the bank keeps
Kalman filters spread over the whole SOC range, and weighs them by how well they go on predicting
the voltage. The estimate is their weighted mean, advanced by counting charge.
"""

import math
from typing import Any, NamedTuple

from socsweep.estimators.inputs import HOURS_PER_SECOND, LOST_VARIANCE, Cell, Reading, record
from socsweep.estimators.socbank import hypothesis, load, mixture, model, smoother, soc_grid, tables
from socsweep.estimators.socbank.hypothesis import DRIFT, GAIN, SOC, STATES, Gaussians, Transition
from socsweep.estimators.socbank.load import Currents, OpenWindow, Past, Window
from socsweep.estimators.socbank.mixture import Adaptive
from socsweep.estimators.socbank.settings import SocbankSettings, fitted_constants
from socsweep.estimators.spec import Estimator, Lookahead, until_the_end
from socsweep.lanes.buffers import Buffers, floats
from socsweep.lanes.hints import rarely
from socsweep.lanes.jit import inlined
from socsweep.lanes.maths import clip, square
from socsweep.lanes.vector import Lanes, any_lane, full, highest, where

_WINDOW_GROWTH = 8  # at first a window is this fraction of the time so far
_MIXING_S = 300.0
_LEAST_SOC_STD = 0.005  # no curve, capacity or reference fixes the SOC scale better
_LEAST_SOH_STD = 0.015  # and a capacity depends this much on how it is measured
_MOST_COLD_FACTOR = 4.0  # or up to this many times more, as a cold cell seems to be empty early
_BELIEVABLE_C = (-45.0, 85.0)  # a sensor that reads beyond these is broken
_RETABULATE_K = 0.5
_LOST_STEP = 1e3 * LOST_VARIANCE  # of the count, over a gap in which charge moved


class Scratch(NamedTuple):
    tables: Any
    bank: Gaussians
    slots: Any  # a record of `soc_grid.SLOT_FIELDS` for each hypothesis
    belief: Gaussians  # in the counting states; then room for its sums
    coldness: Any  # one number, kept here for `_health_of_one`
    h: Any
    ph: Any
    spare: Gaussians  # this and the next two are room for mixing
    steps: Any
    apart: Any
    forward: smoother.ForwardPass


class Clocks(NamedTuple):
    """What the log decides, and no estimate."""

    unmixed_s: float
    temperature_c: Lanes  # the last that was logged, or NaN in every lane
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


@inlined
def _begin(settings: Any, cell: Cell, soc0: Lanes, sensor: Any, clocks: Clocks, lost: bool) -> Bank:
    work, zero = cell.scratch, full(soc0, 0)
    soc_grid.lay_out(work.bank, work.slots, settings, soc0, sensor, lost)
    soc_std = math.sqrt(soc_grid.start_variance(settings, lost))
    means, deviations = (soc0, sensor[0], sensor[1]), (soc_std, sensor[2], sensor[3])
    hypothesis.begin(work.belief.x[0], work.belief.p[0], means, deviations)
    adaptive = Adaptive(
        (1 + model.FAST_SHARE) * settings.main_resistance, zero + 1, settings.usual_nis
    )
    currents = Currents(zero, zero, zero)
    return Bank(currents, load.empty_window(zero), load.no_past(zero), adaptive, soc0, clocks)


@inlined
def _checkpointed(
    settings: Any, cell: Cell, clocks: Clocks, transition: Transition, sample: int
) -> Clocks:
    if not settings.smooth:
        return clocks
    smoother.save_checkpoint(
        cell.scratch.forward, clocks.checkpoints, cell.scratch.belief, transition, sample
    )
    return Clocks(clocks.unmixed_s, clocks.temperature_c, clocks.curve_c, clocks.checkpoints + 1)


@inlined
def start(settings: Any, cell: Cell, soc0: Lanes) -> Bank:
    zero, curve_c = full(soc0, 0), full(soc0, cell.family.base_c)
    tables.tabulate(cell.scratch.tables, cell, curve_c)
    cell.scratch.coldness[0] = zero + 1
    capacity_std = where(settings.capacity_std > 0, settings.capacity_std, zero)
    gain_std = math.sqrt(square(settings.current_gain_std) + square(capacity_std))
    sensor = (zero, zero, max(settings.current_offset_std, 1e-6), max(gain_std, 1e-4))
    bank = _begin(settings, cell, soc0, sensor, Clocks(0.0, zero + math.nan, curve_c, 0), False)
    clocks = _checkpointed(settings, cell, bank.clocks, Transition(zero, zero, zero, zero), 0)
    return Bank(bank.currents, bank.opened, bank.past, bank.adaptive, bank.grid_origin, clocks)


@inlined
def _start_again(settings: Any, cell: Cell, bank: Bank, sample: int) -> Bank:
    """Forget the SOC, and keep what is known of the sensor."""
    x, p = cell.scratch.belief.x[0], cell.scratch.belief.p[0]
    counted, zero = bank.opened.counted, full(x[SOC], 0)
    sensor = (x[DRIFT], x[GAIN], math.sqrt(p[DRIFT, DRIFT]), math.sqrt(p[GAIN, GAIN]))
    bank = _begin(settings, cell, clip(x[SOC] + counted, 0, 1), sensor, bank.clocks, True)
    transition = Transition(counted, zero, zero + _LOST_STEP, zero)
    clocks = _checkpointed(settings, cell, bank.clocks, transition, sample)
    return Bank(bank.currents, bank.opened, bank.past, bank.adaptive, bank.grid_origin, clocks)


@inlined
def _after_rest(settings: Any, cell: Cell, bank: Bank, rest_s: float) -> Bank:
    hypotheses = cell.scratch.bank
    retained = full(bank.grid_origin, load.decay(rest_s / load.TAU_MAIN_S))
    for index in range(soc_grid.slot_count(settings)):
        x, p = hypotheses.x[index], hypotheses.p[index]
        model.rest(x, p, retained, 1 - retained, rest_s * HOURS_PER_SECOND)
    currents, past = load.rested(settings, bank.currents, bank.past, rest_s)
    return Bank(currents, bank.opened, past, bank.adaptive, bank.grid_origin, bank.clocks)


@inlined
def _at_temperature(settings: Any, cell: Cell, clocks: Clocks, reading: Reading) -> Clocks:
    """Take a logged temperature, and the curve that goes with it."""
    is_believable = _BELIEVABLE_C[0] <= reading.temperature_c <= _BELIEVABLE_C[1]
    if not (settings.use_temperature and is_believable):
        return clocks
    nearest_c = tables.curve_temperature(cell, reading.lane_temperature_c)
    has_moved = abs(nearest_c - clocks.curve_c) > _RETABULATE_K
    curve_c = where(has_moved, nearest_c, clocks.curve_c)
    if any_lane(has_moved):
        tables.tabulate(cell.scratch.tables, cell, curve_c)
    return Clocks(clocks.unmixed_s, reading.lane_temperature_c, curve_c, clocks.checkpoints)


@inlined
def _weigh(settings: Any, work: Scratch, bank: Bank, window: Window, expected: Any) -> None:
    """Take every hypothesis through a window, and add its tempered likelihood to its weight."""
    count, weight = (
        soc_grid.slot_count(settings),
        mixture.tempering(settings, window, bank.adaptive.scale),
    )
    best, variance_share = full(weight, -1e30), mixture.log_variance_share(settings, bank.adaptive)
    turn = load.first_place(window.past) - load.first_place(bank.past)
    place_variance = square(settings.first_place_std)
    model.share_regressors(work.h, settings, window, expected)
    for index in range(count):
        x, p, slot = work.bank.x[index], work.bank.p[index], work.slots[index]
        model.predict(x, p, settings, expected)
        slot.log_weight += hypothesis.move_prior(x, p, hypothesis.FIRST_PLACE, turn, place_variance)
        if bank.opened.voltages:
            excess_v, noise = model.linearise(x, p, work.h, work.tables, settings, window, expected)
            innovation, variance = hypothesis.observe(x, p, work.h, work.ph, excess_v, noise)
            slot.nis = square(innovation) / variance
            slot.log_weight -= weight * mixture.minus_log_likelihood(
                slot.nis, variance, variance_share
            )
        slot.log_weight -= mixture.bound_penalty(x)
        best = max(best, slot.log_weight)
    for index in range(count):
        work.slots[index].log_weight = max(
            work.slots[index].log_weight - best, soc_grid.LOWEST_LOG_WEIGHT
        )


@inlined
def _close_window(settings: Any, cell: Cell, bank: Bank, reading: Reading) -> Bank:
    work, count, adaptive = cell.scratch, soc_grid.slot_count(settings), bank.adaptive
    window = load.close(settings, bank.opened, bank.past, work.belief.x[0, DRIFT])
    clocks = _at_temperature(settings, cell, bank.clocks, reading)
    unmixed_s, degrees, curve_c, checkpoints = clocks
    thermal = model.thermal_factors(settings, window, adaptive.resistance, degrees, curve_c)
    expected = model.expect(settings, work.tables, window, thermal, adaptive.scale)
    work.coldness[0] = thermal.coldness
    _weigh(settings, work, bank, window, expected)
    narrow = mixture.narrow_prior(settings, cell, thermal, not math.isnan(highest(degrees)))
    adaptive = mixture.learn(
        settings, window, thermal, adaptive, mixture.combine(work, count, narrow)
    )
    unmixed_s += window.seconds
    if unmixed_s >= _MIXING_S:
        soc_grid.mix(settings, work, bank.grid_origin + window.past.charge.net)
        unmixed_s = 0.0
    clocks = Clocks(unmixed_s, degrees, curve_c, checkpoints)
    clocks = _checkpointed(settings, cell, clocks, expected.transition, reading.sample)
    empty = load.empty_window(full(adaptive.scale, 0))
    return Bank(bank.currents, empty, window.past, adaptive, bank.grid_origin, clocks)


@inlined
def _estimate(x: Any, p: Any, counted: Lanes) -> tuple[Lanes, Lanes]:
    soc = clip(x[SOC] + counted * (1 + x[GAIN]), 0, 1)
    return soc, max(p[SOC, SOC], 0) + square(_LEAST_SOC_STD)


@inlined
def _health(gain: Lanes, gain_variance: Lanes, coldness: Lanes) -> tuple[Lanes, Lanes]:
    """Return the true capacity over the given one, and its standard deviation."""
    soh, least = 1 / (1 + gain), _LEAST_SOH_STD * min(max(coldness, 1.0), _MOST_COLD_FACTOR)
    return soh, math.sqrt(gain_variance * soh * soh * soh * soh + least * least)


def _health_of_one(work: Scratch) -> tuple[float, float]:
    gain, variance = floats(work.belief.x)[0, GAIN, 0], floats(work.belief.p)[0, GAIN, GAIN, 0]
    numbers = map(float, (gain, variance, floats(work.coldness)[0, 0]))
    return _health.py_func(*numbers)  # type: ignore[attr-defined]


@inlined
def _note_sensor(cell: Cell, sample: int, x: Any, p: Any) -> None:
    if rarely(cell.diagnostics.wanted):
        soh, soh_std = _health(x[GAIN], p[GAIN, GAIN], cell.scratch.coldness[0])
        record(cell.diagnostics, sample, 2, (x[DRIFT] * soh * cell.capacity_ah, soh, soh_std))


@inlined
def step(settings: Any, cell: Cell, bank: Bank, reading: Reading) -> tuple[Bank, Lanes, Lanes]:
    if rarely(reading.is_lost):
        bank = _start_again(settings, cell, bank, reading.sample)
    elif rarely(reading.rest_s > 0):
        bank = _after_rest(settings, cell, bank, reading.rest_s)
    opened, currents = load.gather(bank.opened, bank.currents, reading)
    bank = Bank(currents, opened, bank.past, bank.adaptive, bank.grid_origin, bank.clocks)
    length_s = min(settings.window_s, bank.past.elapsed_s / _WINDOW_GROWTH)
    has_begun = opened.voltages > 0 or bank.past.elapsed_s > 0
    if rarely(has_begun and opened.seconds >= max(length_s - 0.5, 0.5)):
        bank = _close_window(settings, cell, bank, reading)
    work = cell.scratch
    if rarely(settings.smooth):
        work.forward.counted[reading.sample] = bank.opened.counted
    if rarely(cell.diagnostics.wanted):
        cell_notes = (bank.adaptive.resistance / cell.capacity_ah, load.place(bank.past))
        record(cell.diagnostics, reading.sample, 0, cell_notes)
    _note_sensor(cell, reading.sample, work.belief.x[0], work.belief.p[0])
    soc, variance = _estimate(work.belief.x[0], work.belief.p[0], bank.opened.counted)
    return bank, soc, variance


@inlined
def _smooths(settings: Any) -> bool:
    return bool(settings.smooth)


@inlined
def _revise(settings: Any, cell: Cell, bank: Bank, first_sample: int, revised: Any) -> Bank:
    """Go back over the whole log, from its last checkpoint to its first."""
    forward, end = cell.scratch.forward, len(cell.scratch.forward.counted)
    for index in range(bank.clocks.checkpoints - 1, -1, -1):
        if index + 1 < bank.clocks.checkpoints:
            smoother.step_back(forward, index)
        x, p = forward.beliefs.x[index], forward.beliefs.p[index]
        begins = max(forward.checkpoints[index].sample, first_sample)
        for sample in range(begins, end):
            estimate = revised[sample - first_sample]
            estimate.soc, estimate.variance = _estimate(x, p, forward.counted[sample])
            _note_sensor(cell, sample, x, p)
        end = begins
    return bank


def _smoothed_samples(largest: dict[str, int]) -> int:
    return largest["samples"] if largest["smooth"] else 0


def _scratch(buffers: Buffers, largest: dict[str, int]) -> Scratch:
    count = soc_grid.most_slots(largest["hypotheses"])
    return Scratch(
        tables.allocate_tables(buffers),
        hypothesis.allocate_gaussians(buffers, count, STATES),
        buffers.records(count, soc_grid.SLOT_FIELDS),
        hypothesis.allocate_gaussians(buffers, 2, hypothesis.COUNTING_STATES),
        buffers.lanes(1),
        buffers.lanes(STATES),
        buffers.lanes(STATES),
        hypothesis.allocate_gaussians(buffers, count, STATES),
        buffers.lanes(count, STATES),
        buffers.lanes(3, STATES),
        smoother.allocate_forward_pass(buffers, _smoothed_samples(largest)),
    )


ESTIMATOR = Estimator(
    start,
    step,
    SocbankSettings,
    lambda settings: 0.5 + 26 * settings["hypotheses"] / settings["window_s"],
    "socbank",
    _scratch,
    Lookahead(until_the_end, _revise, _smoothed_samples, _smooths),
    channels=("rp_ohm", "branch_place", "current_offset_a", "soh", "soh_std"),
    constants=fitted_constants(),
    health=_health_of_one,
    health_setting="capacity_std",
    smoother_setting="smooth",
    causal_settings={"smooth": False},
    uses_temperature=True,
    mixes_temperatures=True,
    halvings=2,
)
