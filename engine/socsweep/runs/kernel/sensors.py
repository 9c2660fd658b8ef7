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
from socsweep.reading.cleaning.gap_classifier import MOVED, SKIPPED
from socsweep.runs.kernel import signals
from socsweep.runs.kernel.block import Case


@inlined
def _rounded(value: Lanes, resolution: Lanes) -> Lanes:
    return where(resolution > 0, math.floor(value / resolution + 0.5) * resolution, value)


@inlined
def _gap_before(gaps: Any, sample: int) -> int:
    kind = 0
    if gaps is not None:  # noqa: SIM102 (Numba drops this branch for None, if it stands alone)
        if len(gaps):
            kind = gaps[sample]
    return kind


@inlined
def _step_s(case: Case, sample: int) -> float:
    time_s = case.inputs.time_s
    return time_s[unsigned(sample)] - time_s[unsigned(max(sample - 1, case.origin))]


@inlined
def sense(case: Case, first: int, stop: int, out: Any) -> None:
    """Write each sample's `voltage_v` and `c_rate`, as the run's imperfect sensors give them."""
    inputs, run = case.inputs, case.run
    for sample in range(first, stop):
        voltage, current_a = signals.logged(inputs.signals, case, unsigned(sample))
        rate = run.rate_per_a * current_a + run.rate_offset
        if inputs.noise.shape[1]:
            on_voltage, on_current = signals.noise(
                inputs.signals, case, unsigned(sample), run.shared_stream
            )
            voltage += run.voltage_noise_v * on_voltage
            rate += run.rate_noise * on_current
        if rarely(inputs.converts):
            voltage = _rounded(voltage + run.voltage_offset_v, run.voltage_resolution_v)
            rate = _rounded(rate, run.rate_resolution)
        sensed = out[unsigned(sample - first)]
        sensed.voltage_v, sensed.c_rate = voltage, rate


@inlined
def step_range(case: Case, first: int, stop: int) -> tuple[float, float]:
    """Return the shortest and the longest step, or NaNs if there is a gap or a missing voltage."""
    shortest_s, longest_s = math.inf, 0.0
    for sample in range(first, stop):
        k, step_s = unsigned(sample), _step_s(case, sample)
        if math.isnan(case.inputs.voltage_v[k]) or _gap_before(case.inputs.gaps, k) > 0:
            return math.nan, math.nan
        shortest_s, longest_s = min(shortest_s, step_s), max(longest_s, step_s)
    return shortest_s, longest_s


@inlined
def read(case: Case, sample: int, sensed: Any, route: int) -> Reading:
    """Add to what the sensors gave all that the runs of a block share."""
    inputs, k, step_s = case.inputs, unsigned(sample), _step_s(case, sample)
    has_voltage = route > 0 or not rarely(math.isnan(inputs.voltage_v[k]))
    gap, rest_s, is_lost = _gap_before(inputs.gaps, k), 0.0, False
    if not route and rarely(gap > 0) and step_s > 0:
        rest_s = 0.0 if gap == SKIPPED else step_s
        step_s, is_lost = 0.0, gap == MOVED
    measured = sensed.c_rate * case.run.capacity_ah, sensed.c_rate, sensed.voltage_v
    degrees, own = signals.temperature(inputs.signals, case, k)
    return Reading(sample, step_s, *measured, has_voltage, degrees, rest_s, is_lost, route, own)


@inlined
def disturb_branches(case: Case, branches: Any) -> None:
    """Fill `branches` with the curve and the run's errors of it."""
    run, inputs = case.run, case.inputs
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
