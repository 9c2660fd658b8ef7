"""What the loop is given for one block of runs."""

from typing import Any, NamedTuple

from socsweep.estimators.inputs import Family

TILE_SAMPLES = 32  # a power of two
RUN_FIELDS = (
    "number",  # its place in the batch
    "delay",  # how many samples it is ahead of the block's count; see signals.py and clocks.py
    "end",  # the samples of its log, less `delay`
    "first_row",
    "own_start",  # this and the next are its own `start` and `settled`
    "own_settled",
    "waits",  # 1 or 0
    "temperature_c",  # of its own cell, if it has one
    "soc0",
    "capacity_ah",
    "rate_per_a",  # the measured C-rate is rate_per_a * current + rate_offset + noise
    "rate_offset",
    "rate_noise",
    "rate_resolution",  # zero for none
    "voltage_noise_v",
    "voltage_offset_v",
    "voltage_resolution_v",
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
    temperature_c: Any  # likewise
    gaps: Any  # as `gap_marks` returns them, or None
    is_held: bool  # whether each current holds until the next sample
    reference: Any
    is_population: bool  # whether each run has a cell of its own, and so a log
    branches: Any  # [node, (discharge, charge)], on nodes evenly spaced from SOC 0 to 1
    lone_place: float  # of a lone curve, from 0 (discharge branch) to 1 (charge); NaN for two
    family: Family
    noise: Any  # [stream, sample, (voltage, current)] unit normals; no samples if noise is off
    warps: Any  # [stream, node, 2]: a unit warp and a zero; no nodes if warps are off
    converts: bool  # whether any run has a voltage offset, or a converter's resolution
    tolerance: float  # the error below which a run counts as converged
    settling_s: float  # the time after which its largest error is scored again
    stride: int  # of the trace; 0 for none
    detailed: bool  # whether the trace has the estimator's own channels too
    signals: Any = None  # None, or [(voltage and current, reference and temperature), row, 2]
    timing: Any = None  # None or, if each lane has its own clock, what `timing_of` returns
    row_step: int = 1  # the rows from one of a run's samples to its next
    has_history: Any = None  # True if the estimator sees samples before its start, and else None


class Block(NamedTuple):
    """It holds nothing of the estimator's, so what takes it is compiled once for all of them."""

    inputs: Inputs
    # A record of RUN_FIELDS, and of these, which the block shares:
    # `history`, `start`, `settled`: the first sample that is seen, estimated, and counts as settled
    # `shared_stream`: the `noise_stream` of all its runs, or -1 if they differ
    # `shared_row`: likewise the first lane's `first_row`, if the lanes' rows lie side by side
    run: Any
    trace: Any  # [channel, sample // stride]; the first two are the SOC and its variance
    origin: int  # the sample at which time begins: `start`, or the one before it to go on from
