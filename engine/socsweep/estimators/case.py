"""What a kernel is given: sensor readings, and somewhere to report its estimate.

The reference SOC is read by `report` alone.
"""

import math
from typing import Any, NamedTuple

from numba import uint64 as unsigned  # an unsigned index skips the test for wrap-around

from socsweep.lanes.gather import gather_pair
from socsweep.lanes.hints import rarely
from socsweep.lanes.jit import inlined
from socsweep.lanes.vector import Lanes, full, where

HOURS_PER_SECOND = 1 / 3600

RUN_FIELDS = (
    "soc0",
    "capacity_ah",
    "rate_per_a",  # the measured C-rate is rate_per_a * current + rate_offset + noise
    "rate_offset",
    "rate_noise",
    "voltage_noise_v",
    "noise_stream",
    "curve_shift_v",
    "curve_tilt_v",
    "curve_stretch",
    "curve_warp_v",
)


class Inputs(NamedTuple):
    """What all blocks of one call share."""

    time_s: Any
    current_a: Any
    voltage_v: Any  # NaN where missing
    reference: Any
    branches: Any  # [node, (discharge, charge)], on nodes evenly spaced from SOC 0 to 1
    lone_place: float  # of a lone curve, from 0 (discharge branch) to 1 (charge); NaN for two
    noise: Any  # [stream, sample, (voltage, current)] unit normals; no samples if noise is off
    warps: Any  # [stream, node, 2]: a unit warp and a zero; no nodes if warps are off
    tolerance: float  # the error below which a run counts as converged
    stride: int  # of the trace; 0 for none
    detailed: bool  # whether the trace has the estimator's own channels too


class Case(NamedTuple):
    """One block of runs."""

    inputs: Inputs
    run: Any  # a record of RUN_FIELDS, and the first sample's index as `start`
    trace: Any  # [channel, sample // stride]; the first two are the SOC and its variance


class Reading(NamedTuple):
    step_s: float  # since the reading before; zero at the start
    rate: Lanes  # C-rate, discharge positive
    voltage: Lanes
    has_voltage: bool


class Score(NamedTuple):
    """Running sums over a run's SOC error."""

    squared: Lanes
    absolute: Lanes
    largest: Lanes
    covered: Lanes  # samples within two standard deviations
    last_outside: Lanes  # samples from the start to the last one outside the tolerance
    final: Lanes
    final_variance: Lanes


@inlined
def samples(case: Case) -> range:
    return range(case.run.start, len(case.inputs.time_s))


@inlined
def read(case: Case, sample: int) -> Reading:
    """Return a sample as the estimator's imperfect sensors give it."""
    inputs, k = case.inputs, unsigned(sample)
    step_s = inputs.time_s[k] - inputs.time_s[unsigned(max(sample - 1, case.run.start))]
    rate = case.run.rate_per_a * inputs.current_a[k] + case.run.rate_offset
    voltage = full(rate, inputs.voltage_v[k])
    if inputs.noise.shape[1]:
        on_voltage, on_current = gather_pair(inputs.noise[:, k], case.run.noise_stream)
        voltage += case.run.voltage_noise_v * on_voltage
        rate += case.run.rate_noise * on_current
    return Reading(step_s, rate, voltage, not rarely(math.isnan(inputs.voltage_v[k])))


@inlined
def empty_score(case: Case) -> Score:
    zero = full(case.run.soc0, 0)
    return Score(zero, zero, zero, zero, zero, zero, zero)


@inlined
def report(case: Case, score: Score, sample: int, soc: Lanes, variance: Lanes) -> Score:
    """Hand in the estimate for one sample."""
    stride = case.inputs.stride
    if rarely(stride) and sample % stride == 0:
        case.trace[0, sample // stride] = soc
        case.trace[1, sample // stride] = variance
    error = soc - case.inputs.reference[unsigned(sample)]
    size = abs(error)
    squared = size * size
    return Score(
        score.squared + squared,
        score.absolute + size,
        max(score.largest, size),
        score.covered + where(squared <= 4 * variance, full(size, 1), 0),
        where(size > case.inputs.tolerance, sample - case.run.start + 1, score.last_outside),
        error,
        variance,
    )


@inlined
def note(case: Case, sample: int, first_channel: int, values: tuple[Lanes, ...]) -> None:
    """Record consecutive channels of the estimator's own, where details were asked for."""
    if rarely(case.inputs.detailed):
        for index in range(len(values)):
            case.trace[2 + first_channel + index, sample] = values[index]
