"""The two loops over a cell's equations: one runs cells under a load, and one follows a log."""

import math
from typing import Any, NamedTuple

from socsweep import equations
from socsweep.cell.kernel.thermal import Curves, Thermal
from socsweep.lanes.gather import gather_pair, gather_segment, store_pair
from socsweep.lanes.hints import align_stack, private, rarely
from socsweep.lanes.jit import inlined
from socsweep.lanes.vector import Lanes, Mask, any_lane, full, highest, where

BEYOND = 0.005  # a log ends once the SOC is this far below 0 or above 1

# A cell's record has these, and the values of its circuit.
CELL_FIELDS = (
    "soc0",
    "capacity_ah",
    "temperature_c",  # the ambient one, at the start
    "thermal_k_per_w",
    "curve_place",  # where its temperature lies among those of `Curves`, as a fractional index
    "ageing_level",
    "crossing",  # these four are `Cycle`
    "back",
    "back_a",
    "samples",
    "drive_row",  # the first row of its current in `Bench.current_a`
)


class Bench(NamedTuple):
    """What all cells of a test share."""

    time_s: Any
    current_a: Any  # [row, 2], twice over: the longest crossing, or each cell's own drive in turn
    period: int  # the rows of one drive, after which it repeats
    rest: int  # the samples of rest before and after the way back, between two crossings
    spans: Any  # the first sample of each span in which the circuits stay as they are, and the end
    curves: Curves
    cut_off_v: float
    soc_end: float
    every: int  # only every n-th sample is logged


@inlined
def _current_a(bench: Bench, cell: Any, place: Lanes) -> Lanes:
    """`place` counts the samples since a cell's cycle began."""
    periods = math.floor((place + 0.5) * (1 / bench.period))
    crossing_a = gather_pair(bench.current_a, cell.drive_row + place - periods * bench.period)[0]
    since = place - cell.crossing - bench.rest
    back_a = where((since >= 0) & (since < cell.back), cell.back_a, 0)
    return where(place < cell.crossing, crossing_a, back_a)


@inlined
def _is_over(bench: Bench, voltage_v: Lanes, soc: Lanes, soc_change: Lanes) -> Mask:
    is_beyond = abs(soc - 0.5) > 0.5 + BEYOND
    has_reached_end = (soc < bench.soc_end) & (soc_change < 0)
    return (voltage_v < bench.cut_off_v) | is_beyond | has_reached_end


@inlined
def _seconds_before(bench: Bench, sample: int) -> float:
    return bench.time_s[sample] - bench.time_s[max(sample - 1, 0)]


@inlined
def _mean_ocv_v(bench: Bench, thermal: Thermal, cell: Any, soc: Lanes) -> Lanes:
    inside = min(max(0.0, soc), 1.0)
    segment = thermal.segment(bench.curves, cell, equations.node_below(inside))
    return equations.on_segment(segment, inside, 0.0)


@inlined
def _run_block(
    bench: Bench, thermal: Thermal, cells: Any, block: int, electrical: Any, states: Any
) -> Lanes:
    """Write a block's two tables of signals, and return the samples that each lasted."""
    thermal.begin(bench.curves, cells, block)
    soc, end = cells[block].soc0, cells[block].samples
    state = equations.at_rest(soc)
    current_a = heat_w = rise_k = cycle_start = full(soc, 0)
    last_end = highest(end)
    # Until the first cell turns round, all follow a shared load at the same row.
    is_shared = len(bench.current_a) == bench.period
    shared_until = min(-highest(-cells[block].crossing), bench.period) if is_shared else 0
    row = 0
    for span in range(len(bench.spans) - 1):
        first = bench.spans[span]
        # The rise at the span's first sample needs nothing of the circuit there.
        first_rise_k = thermal.rise_k(cells[block], first, rise_k, heat_w)
        cell = private(thermal.cell_at(cells, block, first, first_rise_k))
        step = equations.step_of(cell, _seconds_before(bench, first))
        first_soc = soc - current_a * (step.seconds / 3600) / cell.capacity_ah
        ocv_v = _mean_ocv_v(bench, thermal, cell, first_soc)  # it serves the heat alone
        saturates, saturated_a = equations.saturates(cell.r0_saturation_a), current_a
        for sample in range(first, bench.spans[span + 1]):
            last_a = current_a
            seconds = _seconds_before(bench, sample)
            if rarely(seconds != step.seconds):
                step = equations.step_of(cell, seconds)
            soc_change = current_a * seconds * (-1 / 3600 / cell.capacity_ah)
            soc = soc + soc_change
            state = equations.advance(cell, state, step, current_a, soc_change)
            rise_k = thermal.rise_k(cell, sample, rise_k, heat_w)
            if sample < shared_until:
                current_a = full(soc, bench.current_a[sample, 0])
            else:
                cycle_samples = cell.crossing + cell.back + 2 * bench.rest
                cycle_start = where(sample - cycle_start < cycle_samples, cycle_start, sample)
                current_a = _current_a(bench, cell, sample - cycle_start)
            surface = equations.surface_soc(cell, state, soc)
            segment = thermal.segment(bench.curves, cell, equations.node_below(surface))
            if not saturates:
                saturated_a = current_a
            elif sample == first or any_lane(current_a != last_a):  # its roots are slow
                saturated_a = equations.saturated_at_once(cell, current_a)
            voltage_v = equations.terminal_v(cell, segment, state, surface, saturated_a)
            heat_w = current_a * (ocv_v - voltage_v)
            if sample == row * bench.every:
                store_pair(electrical[row], voltage_v, current_a)
                store_pair(states[row], soc, thermal.temperature_c(cell, sample, rise_k))
                row += 1
            is_over = _is_over(bench, voltage_v, soc, soc_change)
            if rarely(any_lane(is_over)):
                end = where(is_over, min(end, sample), end)
                last_end = highest(end)
            if sample + 1 >= last_end:
                return end
    return end


def run_cells(
    bench: Bench, thermal: Thermal, cells: Any, first: int, stop: int, signals: Any, ends: Any
) -> None:
    """Run some blocks into signals[(voltage and current, SOC and temperature), block, sample].

    A cell's log ends with its load, or sooner if it is empty, full, at its cut-off or at
    `soc_end`. `ends` gets the samples that it lasted, logged or not.
    """
    align_stack()
    for place in range(stop - first):
        ends[place] = _run_block(
            bench, thermal, cells, first + place, signals[0, place], signals[1, place]
        )


class Followed(NamedTuple):
    """A log whose SOC is known."""

    steps_s: Any  # before each sample
    held_a: Any  # the current during that step
    counted: Any  # and the SOC change that it makes
    current_a: Any
    soc: Any
    is_picked: Any  # whether the sample's voltage is wanted
    stretches: Any  # [(first sample, end, level of temperature)]


def follow_log(log: Followed, circuits: Any, curves: Any, volts: Any, surface: Any) -> None:
    """Write the voltage and surface SOC of each circuit[block, level] at the picked samples."""
    align_stack()
    for block in range(len(circuits)):
        zero = full(circuits[block, 0].r0_ohm, 0)
        state, row = equations.at_rest(zero + log.soc[0]), 0
        for stretch in range(len(log.stretches)):
            level = log.stretches[stretch, 2]
            circuit, curve = private(circuits[block, level]), curves[level]
            step = equations.step_of(circuit, 0.0)
            for sample in range(log.stretches[stretch, 0], log.stretches[stretch, 1]):
                if log.steps_s[sample] != step.seconds:
                    step = equations.step_of(circuit, log.steps_s[sample])
                held_a, soc_change = zero + log.held_a[sample], zero + log.counted[sample]
                state = equations.advance(circuit, state, step, held_a, soc_change)
                if log.is_picked[sample]:
                    lagging = equations.surface_soc(circuit, state, zero + log.soc[sample])
                    saturated_a = equations.saturated_at_once(circuit, zero + log.current_a[sample])
                    segment = gather_segment(curve, equations.node_below(lagging))
                    volts[block, row] = equations.terminal_v(
                        circuit, segment, state, lagging, saturated_a
                    )
                    surface[block, row] = lagging
                    row += 1
