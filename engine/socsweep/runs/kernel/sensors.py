"""The log and the curve, as a run's disturbances show them to an estimator."""

import math
from typing import Any

from numba import uint64 as unsigned  # an unsigned index skips the test for wrap-around

from socsweep.estimators.curve import SEGMENTS
from socsweep.estimators.inputs import Reading
from socsweep.lanes.gather import gather_pair
from socsweep.lanes.hints import rarely
from socsweep.lanes.jit import inlined
from socsweep.lanes.maths import clip
from socsweep.lanes.vector import Lanes, full, where
from socsweep.reading.timing.gap_classifier import MOVED, SKIPPED
from socsweep.runs.kernel import clocks, signals
from socsweep.runs.kernel.block import Block


@inlined
def _rounded(value: Lanes, resolution: Lanes) -> Lanes:
    return where(resolution > 0, math.floor(value / resolution + 0.5) * resolution, value)


@inlined
def sense(block: Block, first: int, stop: int, out: Any) -> None:
    """Write each sample's `voltage_v` and `c_rate`, as the run's imperfect sensors give them."""
    inputs, run = block.inputs, block.run
    for sample in range(first, stop):
        voltage, current_a = signals.logged(inputs.signals, block, unsigned(sample))
        rate = run.rate_per_a * current_a + run.rate_offset
        if inputs.noise.shape[1]:
            on_voltage, on_current = signals.noise(
                inputs.signals, block, unsigned(sample), run.shared_stream
            )
            voltage += run.voltage_noise_v * on_voltage
            rate += run.rate_noise * on_current
        if rarely(inputs.converts):
            voltage = _rounded(voltage + run.voltage_offset_v, run.voltage_resolution_v)
            rate = _rounded(rate, run.rate_resolution)
        sensed = out[unsigned(sample - first)]
        sensed.voltage_v, sensed.c_rate = voltage, rate
        signals.note_sample(inputs.signals, block, unsigned(sample), sensed)


@inlined
def read(block: Block, sample: int, sensed: Any, fast: bool) -> Reading:
    """Add the time and the temperature to what the sensors gave."""
    inputs = block.inputs
    step_s, gap, has_voltage, is_new = clocks.tick(inputs.timing, block, sample, sensed)
    is_gap = (gap > 0) & (step_s > 0) & (not fast)
    degrees, lanes_c = signals.temperature(inputs.signals, block, unsigned(sample), sensed.sample)
    return Reading(
        sample,
        where(is_gap, 0, step_s),
        sensed.c_rate * block.run.capacity_ah,
        sensed.c_rate,
        sensed.voltage_v,
        has_voltage | fast,
        degrees,
        where(is_gap & (gap != SKIPPED), step_s, 0),
        is_gap & (gap == MOVED),
        inputs.is_held,
        fast,
        lanes_c,
        is_new,
    )


@inlined
def disturb_branches(block: Block, branches: Any) -> None:
    """Fill `branches` with the curve and the run's errors of it."""
    run, inputs = block.run, block.inputs
    for node in range(SEGMENTS + 1):
        from_middle = node - SEGMENTS / 2
        position = clip(node + run.curve_stretch * from_middle, 0, SEGMENTS)
        row = min(full(position, SEGMENTS - 1), math.floor(position))
        discharge, charge = gather_pair(inputs.branches, row)
        next_discharge, next_charge = gather_pair(inputs.branches, row + 1)
        error = run.curve_shift_v + run.curve_tilt_v * (from_middle / SEGMENTS)
        if inputs.warps.shape[1]:
            error += run.curve_warp_v * gather_pair(inputs.warps[:, node], run.noise_stream)[0]
        share = position - row
        branches[node].discharge_v = discharge + share * (next_discharge - discharge) + error
        branches[node].charge_v = charge + share * (next_charge - charge) + error
