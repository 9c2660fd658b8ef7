"""The log and the curve, as a run's conditions show them to an estimator.

conditions.py says where the fields of `run` come from.
"""

import math
from typing import Any, NamedTuple

from numba import uint64 as unsigned

from socsweep.estimators.curve import SEGMENTS
from socsweep.lanes.gather import gather_pair, gather_segment
from socsweep.lanes.hints import rarely
from socsweep.lanes.jit import inlined
from socsweep.lanes.maths import clip
from socsweep.lanes.vector import Lanes, full, where
from socsweep.runs.kernel.sources import Rows, Source

CONVERTER_FIELDS = ("voltage_offset_v", "voltage_resolution_v", "rate_resolution")


class Sensors(NamedTuple):
    """What the runs of a launch share. The flags spare the work that no run needs."""

    noise: Any  # [stream, sample, (voltage, current)] unit normals
    has_noise: bool
    converts: bool  # whether any of `CONVERTER_FIELDS` is set in any run
    reads_temperature: bool


class Curve(NamedTuple):
    """The curve before a run's errors of it."""

    branches: Any  # [node, (discharge, charge)], on nodes evenly spaced from SOC 0 to 1
    warps: Any  # [stream, node, 2]: a unit warp and a zero
    has_warps: bool


@inlined
def _rounded(value: Lanes, resolution: Lanes) -> Lanes:
    """A resolution of zero does not round."""
    return where(resolution > 0, math.floor(value / resolution + 0.5) * resolution, value)


@inlined
def sense(source: Source, sensors: Sensors, run: Any, rows: Rows, stop: int, out: Any) -> None:
    """Write what the run's imperfect sensors read at each sample into the records `out`."""
    first = rows.first
    for sample in range(first, stop):
        record = out[unsigned(sample - first)]
        voltage, current_a = source.logged(run, rows, sample, record)
        rate = run.rate_per_a * current_a + run.rate_offset
        if sensors.has_noise:
            on_voltage, on_current = source.noise(sensors.noise, run, rows, sample)
            voltage += run.voltage_noise_v * on_voltage
            rate += run.rate_noise * on_current
        if rarely(sensors.converts):
            voltage = _rounded(voltage + run.voltage_offset_v, run.voltage_resolution_v)
            rate = _rounded(rate, run.rate_resolution)
        record.voltage_v = voltage
        record.c_rate = rate
    if sensors.reads_temperature:
        for sample in range(first, stop):
            degrees = source.temperature(rows, sample) + run.temperature_offset_c
            out[unsigned(sample - first)].temperature_c = degrees


@inlined
def disturb(curve: Curve, run: Any, out: Any) -> None:
    """Write the curve with the run's errors of it into the records `out`."""
    for node in range(SEGMENTS + 1):
        from_middle = node - SEGMENTS / 2
        position = clip(node + run.curve_stretch * from_middle, 0, SEGMENTS)
        row = min(full(position, SEGMENTS - 1), math.floor(position))
        (discharge, charge), (next_discharge, next_charge) = gather_segment(curve.branches, row)
        error = run.curve_shift_v + run.curve_tilt_v * (from_middle / SEGMENTS)
        if curve.has_warps:
            error += run.curve_warp_v * gather_pair(curve.warps[:, node], run.noise_stream)[0]
        share = position - row
        out[node].discharge_v = discharge + share * (next_discharge - discharge) + error
        out[node].charge_v = charge + share * (next_charge - charge) + error
