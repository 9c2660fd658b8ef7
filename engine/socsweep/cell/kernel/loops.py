"""The two loops over a cell's equations: one runs cells under a load, and one follows a log."""

import math
from typing import Any, NamedTuple

from socsweep.cell.kernel import equations
from socsweep.estimators.curve import SEGMENTS
from socsweep.lanes.gather import gather_pair, store_pair
from socsweep.lanes.hints import align_stack, private, rarely
from socsweep.lanes.jit import inlined
from socsweep.lanes.vector import Lanes, Mask, any_lane, full, highest, where

AGES = 41  # the levels, from new to the end of life, at which curves are tabulated
BEYOND = 0.005  # a log ends once the SOC is this far below 0 or above 1

# A cell's record has these, and the values of its circuit.
CELL_FIELDS = (
    "soc0",
    "capacity_ah",
    "temperature_c",
    "cooler",  # the tabulated temperature below the cell's, by its index
    "warmth",  # the share of the way from there to the next
    "age",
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
    curves: Any  # [(temperature, age, node), (mean, half gap)]
    cut_off_v: float
    soc_end: float
    every: int  # only every n-th sample is logged


@inlined
def _between(curves: Any, row: Lanes, rows_apart: int, share: Lanes) -> tuple[Lanes, Lanes]:
    (mean_v, half_v), other = gather_pair(curves, row), gather_pair(curves, row + rows_apart)
    return mean_v + share * (other[0] - mean_v), half_v + share * (other[1] - half_v)


@inlined
def _tabulate(curves: Any, cell: Any, curve: Any) -> None:
    """Fill `curve` with each cell's own, by bilinear interpolation in temperature and age."""
    nodes, level = SEGMENTS + 1, cell.age * (AGES - 1)
    younger = min(math.floor(level), AGES - 2)
    first, older = (cell.cooler * AGES + younger) * nodes, level - younger
    for node in range(nodes):
        mean_v, half_v = _between(curves, first + node, nodes, older)
        warm = _between(curves, first + (node + AGES * nodes), nodes, older)
        mean_v += cell.warmth * (warm[0] - mean_v)
        store_pair(curve[node], mean_v, half_v + cell.warmth * (warm[1] - half_v))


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


def run_cells(bench: Bench, cells: Any, curve: Any, signals: Any, ends: Any) -> None:
    """Write each log into signals[(voltage and current, SOC and temperature), block, sample].

    A cell's log ends with its load, or sooner if it is empty, full, at its cut-off or at
    `soc_end`. `ends` gets the samples that it lasted, logged or not.
    """
    align_stack()
    for block in range(len(cells)):
        cell = private(cells[block])
        _tabulate(bench.curves, cell, curve)
        soc = cell.soc0
        current_a = full(soc, 0)
        state = equations.at_rest(soc)
        step = equations.step_of(cell, 0.0)
        end = cell.samples
        last_end = highest(end)
        cycle_start = full(soc, 0)
        # Until the first cell turns round, all follow a shared load at the same row.
        is_shared = len(bench.current_a) == bench.period
        shared_until = min(-highest(-cell.crossing), bench.period) if is_shared else 0
        row = 0
        for sample in range(len(bench.time_s)):
            seconds = bench.time_s[sample] - bench.time_s[max(sample - 1, 0)]
            if rarely(seconds != step.seconds):
                step = equations.step_of(cell, seconds)
            soc_change = current_a * seconds * (-1 / 3600 / cell.capacity_ah)
            soc = soc + soc_change
            state = equations.advance(cell, state, step, current_a, soc_change)
            if sample < shared_until:
                current_a = full(soc, bench.current_a[sample, 0])
            else:
                cycle_samples = cell.crossing + cell.back + 2 * bench.rest
                cycle_start = where(sample - cycle_start < cycle_samples, cycle_start, sample)
                current_a = _current_a(bench, cell, sample - cycle_start)
            surface = equations.surface_soc(cell, state, soc)
            voltage_v = equations.terminal_v(cell, curve, state, surface, current_a)
            if sample == row * bench.every:
                store_pair(signals[0, block, row], voltage_v, current_a)
                store_pair(signals[1, block, row], soc, cell.temperature_c)
                row += 1
            is_over = _is_over(bench, voltage_v, soc, soc_change)
            if rarely(any_lane(is_over)):
                end = where(is_over, min(end, sample), end)
                last_end = highest(end)
            if sample + 1 >= last_end:
                break
        ends[block] = end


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
                    current_a = zero + log.current_a[sample]
                    volts[block, row] = equations.terminal_v(
                        circuit, curve, state, lagging, current_a
                    )
                    surface[block, row] = lagging
                    row += 1
