"""A bank of hypotheses over the SOC, which needs no settings for the cell.

On a plateau the voltage's level says little, and the curve's steps say a lot. So the bank keeps
Kalman filters spread over the whole SOC range, and weighs them by how well they go on predicting
the voltage. The estimate is their weighted mean, advanced by counting charge.
"""

import math
from typing import Any

from socsweep.estimators.curve import look_up
from socsweep.estimators.inputs import (
    Cell,
    Reading,
    record,
)
from socsweep.estimators.socbank import (
    detectors,
    hypothesis,
    load,
    mixture,
    model,
    smoother,
    soc_grid,
    state,
    tables,
)
from socsweep.estimators.socbank.hypothesis import (
    DRIFT,
    FIRST_PLACE,
    GAIN,
    SOC,
    STATES,
    STRETCH,
    Transition,
)
from socsweep.estimators.socbank.load import Window
from socsweep.estimators.socbank.settings import SocbankSettings, fitted_constants
from socsweep.estimators.socbank.soc_grid import Start
from socsweep.estimators.socbank.state import Bank, Clocks, Scratch
from socsweep.estimators.spec import UNEXPLAINED, Estimator, Lookahead, until_the_end
from socsweep.lanes.buffers import floats
from socsweep.lanes.hints import private, rarely
from socsweep.lanes.jit import inlined
from socsweep.lanes.maths import clip, exp, is_known, square
from socsweep.lanes.vector import Lanes, Mask, any_lane, full, where

_WINDOW_GROWTH = 8  # at first a window is this fraction of the time so far
_MIXING_S = 300.0
_LEAST_SOC_STD = 0.005  # no curve, capacity or reference fixes the SOC scale better
_LEAST_SOH_STD = 0.015  # and a capacity depends this much on how it is measured
_MOST_COLD_FACTOR = 4.0  # or up to this many times more, as a cold cell seems to be empty early
_BELIEVABLE_C = (-45.0, 85.0)  # a sensor that reads beyond these is broken
_RETABULATE_K = 0.5
_FULL_SOC, _FULL_STD = 0.995, 0.008  # after a tapered charge; a cold cell's spread is wider
_SHORT_CHARGE = 0.3  # of SOC; a charge this short tells little of the capacity
_MOST_NIS = 100.0
_UNEXPLAINED_STD = 0.15


@inlined
def _at_temperature(settings: Any, cell: Cell, clocks: Clocks, degrees: Lanes) -> Clocks:
    """Take a logged temperature, and the curve that goes with it."""
    is_believable = (degrees >= _BELIEVABLE_C[0]) & (degrees <= _BELIEVABLE_C[1])
    degrees = where(is_believable & bool(settings.use_temperature), degrees, clocks.temperature_c)
    nearest_c = tables.curve_temperature(cell, degrees)
    has_moved = abs(nearest_c - clocks.curve_c) > _RETABULATE_K
    curve_c = where(has_moved, nearest_c, clocks.curve_c)
    if any_lane(has_moved):
        tables.tabulate(cell.scratch.tables, cell, curve_c)
    return Clocks(clocks.unmixed_s, degrees, curve_c, clocks.checkpoints)


@inlined
def _weigh(
    settings: Any, work: Scratch, bank: Bank, window: Window, expected: Any, sag_v: Lanes
) -> None:
    """Take every hypothesis through a window, and add its tempered likelihood to its weight."""
    count, has_voltage = soc_grid.slot_count(settings), window.has_voltage
    tempering = mixture.tempering(settings, window, expected)
    best, share = full(tempering, -1e30), mixture.log_variance_share(settings, bank.adaptive)
    turn = load.first_place(window.past) - load.first_place(bank.past)
    place_variance, has_turned = square(settings.first_place_std), any_lane(abs(turn) > 0)
    guess = bank.grid_origin + window.past.charge.net
    excess = detectors.added_excess(settings, work.signs[0], work.tables, window, guess)
    total, nis, h = full(turn, 1e-30), full(turn, 0), private(work.bank.x[0])
    model.share_regressors(h, settings, window, expected)
    for index in range(count):
        x, p, slot = work.bank.x[index], work.bank.p[index], work.slots[index]
        model.predict(x, p, settings, expected)
        model.widen_polarisation(p, settings, excess)
        if rarely(has_turned):
            slot.log_weight += hypothesis.move_prior(x, p, FIRST_PLACE, turn, place_variance)
        if any_lane(has_voltage):
            some_lack = any_lane(~has_voltage)
            if some_lack:
                hypothesis.copy(work.spare.x[0], work.spare.p[0], x, p, STATES, True)
            excess_v, noise, has_relaxed = model.linearise(
                x, p, h, work.tables, settings, window, expected
            )
            innovation, variance = hypothesis.observe(x, p, h, excess_v, noise)
            if some_lack:
                hypothesis.copy(x, p, work.spare.x[0], work.spare.p[0], STATES, ~has_voltage)
            # A relaxed voltage fits by choice, which must not count for more than a usual fit.
            seen = max(square(innovation) / variance, where(has_relaxed, bank.adaptive.nis, 0))
            slot.nis, slot.miss_v = where(
                has_voltage, (seen, abs(innovation)), (slot.nis, slot.miss_v)
            )
            slot.cost = mixture.minus_log_likelihood(slot.nis, variance, share)
            weight = exp(slot.log_weight)
            total, nis = total + weight, nis + weight * min(slot.nis, _MOST_NIS)
    # If the likely hypotheses are all surprised, that may be the model's fault.
    tempering /= 1 + settings.outlier_discount * nis / total
    for index in range(count):
        x, slot = work.bank.x[index], work.slots[index]
        slot.log_weight = where(
            has_voltage, slot.log_weight - tempering * slot.cost, slot.log_weight
        )
        slot.log_weight -= mixture.bound_penalty(x, sag_v)
        best = max(best, slot.log_weight)
    for index in range(count):
        slot = work.slots[index]
        slot.log_weight = max(slot.log_weight - best, soc_grid.LOWEST_LOG_WEIGHT)


@inlined
def _take_as_full(
    settings: Any, work: Scratch, window: Window, resistance: Lanes, origin: Lanes
) -> tuple[Lanes, Lanes]:
    """Start again from full where a charge has filled the cell, and the belief is short of that.

    The correction is a Kalman update, which reaches the gain, and so the capacity. What the
    belief's spread cannot explain is a jump of the count or, after a long charge, a smaller
    capacity. Return the grid's origin, and that jump's variance.
    """
    signs = work.signs[0]
    has_filled, charged = detectors.has_filled(signs, work.tables, window), signs.charged
    signs.charged = where(has_filled, 0, charged)
    std = _FULL_STD * clip(signs.coldness, 1, _MOST_COLD_FACTOR)
    soc = _FULL_SOC + 0.5 * (_FULL_STD - std)
    chosen = has_filled & (soc - work.belief.x[0][SOC] > _FULL_STD)
    if not rarely(any_lane(chosen)):
        return origin, full(std, 0)
    mixture.combine_wide(work, soc_grid.slot_count(settings))
    x, p = work.wide.x[0], work.wide.p[0]
    short, variance = soc - x[SOC], p[SOC, SOC] + square(std)
    jump = max(square(short) - 4 * variance, 0)
    gain_jump = jump * square(charged) / (square(square(charged)) + square(square(_SHORT_CHARGE)))
    # The capacity that was lost unseen has moved the steps as a worn cell's usually are.
    share = settings.stretch_share
    p[SOC, GAIN] += gain_jump * charged
    p[SOC, STRETCH] -= share * gain_jump * charged
    p[GAIN, GAIN] += gain_jump
    p[GAIN, STRETCH] -= share * gain_jump
    p[STRETCH, STRETCH] += square(share) * gain_jump
    for row in range(DRIFT, hypothesis.LASTING_STATES):
        to_row = p[SOC, row] / (variance + jump)
        x[row] += to_row * short
        for column in range(row, hypothesis.LASTING_STATES):
            p[row, column] -= to_row * p[SOC, column]
    full_again = Start(soc, square(std), False, hypothesis.lasting_of(x, p))
    state.lay_out(settings, work, full_again, resistance, chosen)
    return where(chosen, soc - window.past.charge.net, origin), where(chosen, jump, 0)


@inlined
def _close_window(settings: Any, cell: Cell, bank: Bank, reading: Reading) -> Bank:
    work, signs, adaptive = cell.scratch, cell.scratch.signs[0], bank.adaptive
    window = load.close(settings, bank.opened, bank.past, work.belief.x[0][DRIFT])
    unmixed_s, degrees, curve_c, checkpoints = _at_temperature(
        settings, cell, bank.clocks, reading.lane_temperature_c
    )
    thermal = model.thermal_factors(settings, window, adaptive.resistance, degrees, curve_c)
    rounding = square(settings.rounding_error * signs.resolution_v)
    expected = model.expect(settings, work.tables, window, thermal, adaptive.scale, rounding)
    signs.coldness, origin, jump = thermal.coldness, bank.grid_origin, full(rounding, 0)
    # Without a temperature, the cold's sag is part of each hypothesis's OFFSET.
    sag_v = settings.sag_v * (min(thermal.coldness, settings.most_sag_coldness) - 1)
    sag_v = where(is_known(degrees), 0, sag_v)
    _weigh(settings, work, bank, window, expected, sag_v)
    narrow = mixture.narrow_prior(settings, cell, expected, sag_v)
    means = mixture.combine(
        work, soc_grid.slot_count(settings), narrow, mixture.nameplate_prior(settings)
    )
    adaptive = mixture.learn(settings, window, thermal, adaptive, means)
    if any_lane(window.has_voltage):
        soc = work.belief.x[0][SOC]
        knee_v = model.knee_height_v(expected, look_up(work.tables[tables.MIDDLE], soc)[0])
        error_v = means[2] - knee_v - abs(sag_v)
        detectors.follow_unexplained(signs, work.tables, window, soc, error_v)
        origin, jump = _take_as_full(settings, work, window, adaptive.resistance, origin)
    unmixed_s += window.seconds
    mixes = unmixed_s >= _MIXING_S
    if any_lane(mixes):
        soc_grid.mix(settings, work, origin + window.past.charge.net, adaptive.resistance, mixes)
        unmixed_s = where(mixes, 0, unmixed_s)
    change, hours, soc_variance, drift_variance, gain_variance = expected.transition
    transition = Transition(change, hours, soc_variance + jump, drift_variance, gain_variance)
    clocks = Clocks(unmixed_s, degrees, curve_c, checkpoints)
    clocks = state.checkpointed(settings, cell, clocks, transition, reading.sample, True)
    empty = load.empty_window(full(origin, 0), cell.zero_s)
    return Bank(bank.currents, empty, window.past, adaptive, origin, clocks)


@inlined
def _estimate(x: Any, p: Any, counted: Lanes, unexplained: Lanes) -> tuple[Lanes, Lanes]:
    soc = clip(x[SOC] + counted * (1 + x[GAIN]), 0, 1)
    return soc, max(p[SOC, SOC], 0) + square(_LEAST_SOC_STD) + square(
        _UNEXPLAINED_STD * unexplained
    )


@inlined
def _health(gain: Lanes, gain_variance: Lanes, coldness: Lanes) -> tuple[Lanes, Lanes]:
    """Return the true capacity over the given one, and its standard deviation."""
    soh, least = 1 / (1 + gain), _LEAST_SOH_STD * min(max(coldness, 1.0), _MOST_COLD_FACTOR)
    return soh, math.sqrt(gain_variance * soh * soh * soh * soh + least * least)


def _health_of_one(work: Scratch) -> tuple[float, float]:
    # GAIN is the last counting state, so its variance ends the packed triangle.
    gain, variance = floats(work.belief.x)[0, GAIN, 0], floats(work.belief.p)[0, -1, 0]
    numbers = map(float, (gain, variance, work.signs["coldness"][0, 0]))
    return _health.py_func(*numbers)  # type: ignore[attr-defined]


@inlined
def _record_sensor(cell: Cell, sample: int, x: Any, p: Any) -> None:
    if rarely(cell.diagnostics.wanted):
        soh, soh_std = _health(x[GAIN], p[GAIN, GAIN], cell.scratch.signs[0].coldness)
        record(cell.diagnostics, sample, 3, (x[DRIFT] * soh * cell.capacity_ah, soh, soh_std))


@inlined
def _is_due(settings: Any, bank: Bank) -> Mask:
    """Tell where the open window is long enough to be closed."""
    length_s = min(settings.window_s, bank.past.elapsed_s / _WINDOW_GROWTH)
    has_begun = (bank.opened.voltages > 0) | (bank.past.elapsed_s > 0)
    return has_begun & (bank.opened.seconds >= max(length_s - 0.5, 0.5))


@inlined
def step(settings: Any, cell: Cell, bank: Bank, reading: Reading) -> tuple[Bank, Lanes, Lanes]:
    if rarely(any_lane(reading.rest_s > 0)):
        bank = state.after_rest(settings, cell, bank, where(reading.is_lost, 0, reading.rest_s))
        if any_lane(reading.is_lost):
            bank = state.start_again(settings, cell, bank, reading)
    work, signs = cell.scratch, cell.scratch.signs[0]
    detectors.follow_resolution(signs, reading)
    gathered = load.gather(bank.opened, bank.currents, reading)
    opened, currents = where(reading.is_new, gathered, (bank.opened, bank.currents))
    bank = Bank(currents, opened, bank.past, bank.adaptive, bank.grid_origin, bank.clocks)
    if rarely(not any_lane(reading.is_new & ~_is_due(settings, bank))):
        bank = _close_window(settings, cell, bank, reading)
    if rarely(settings.smooth):
        work.forward.unexplained[reading.sample] = signs.unexplained
        work.forward.counted[reading.sample] = bank.opened.counted
    if rarely(cell.diagnostics.wanted):
        details = (
            bank.adaptive.resistance / cell.capacity_ah,
            load.place(bank.past),
            signs.unexplained,
        )
        record(cell.diagnostics, reading.sample, 0, details)
    _record_sensor(cell, reading.sample, work.belief.x[0], work.belief.p[0])
    soc, variance = _estimate(
        work.belief.x[0], work.belief.p[0], bank.opened.counted, signs.unexplained
    )
    return bank, soc, variance


@inlined
def _smooths(settings: Any) -> bool:
    return bool(settings.smooth)


@inlined
def _revise(settings: Any, cell: Cell, bank: Bank, first_sample: int, revised: Any) -> Bank:
    """Go back over the log so far, from its last checkpoint to its first."""
    forward, end = cell.scratch.forward, first_sample + len(revised)
    for index in range(bank.clocks.checkpoints - 1, -1, -1):
        smoother.step_back(forward, index, index + 1 == bank.clocks.checkpoints)
        x, p = forward.rooms.x[index % 2], forward.rooms.p[index % 2]
        begins = max(forward.checkpoints[index].sample, first_sample)
        for sample in range(begins, end):
            estimate = revised[sample - first_sample]
            estimate.soc, estimate.variance = _estimate(
                x, p, forward.counted[sample], forward.unexplained[sample]
            )
            _record_sensor(cell, sample, x, p)
        end = begins
    return bank


ESTIMATOR = Estimator(
    state.start,
    step,
    SocbankSettings,
    lambda settings: 0.5 + 26 * settings["hypotheses"] / settings["window_s"],
    "socbank",
    state.allocate,
    Lookahead(until_the_end, _revise, state.smoothed_samples, _smooths),
    channels=("rp_ohm", "branch_place", UNEXPLAINED, "current_offset_a", "soh", "soh_std"),
    constants=fitted_constants(),
    health=_health_of_one,
    health_setting="capacity_std",
    smoother_setting="smooth",
    causal_settings={"smooth": False},
    uses_temperature=True,
    waits=_is_due,
    widest_bytes=32,
)
