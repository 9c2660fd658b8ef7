"""Set up the harness for some runs and a source. Every estimator gets its samples from one."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from socsweep.estimators.curve import SEGMENTS
from socsweep.lanes.buffers import floats
from socsweep.lanes.callbacks import Callback, call, new_room
from socsweep.lanes.jit import entry_point
from socsweep.runs.kernel.harness import Callbacks, HarnessInputs, addresses_of
from socsweep.runs.kernel.records import SAMPLE_FIELDS
from socsweep.runs.kernel.score import Score, Scorer
from socsweep.runs.kernel.sensors import CONVERTER_FIELDS, Curve, Sensors
from socsweep.runs.kernel.sources import LaneSignals, SharedLog, Source
from socsweep.runs.launching.grouping import Starts
from socsweep.runs.launching.noise_tables import NoiseTables
from socsweep.runs.launching.packing import Packed
from socsweep.runs.launching.runs import Runs


class Outcome(NamedTuple):
    score: Score  # of arrays [run]
    trace: np.ndarray  # [run, channel, sample // stride]
    kernel_s: float


class Needs(NamedTuple):
    """What an estimator asks of its harness."""

    samples: int  # the most that it holds unscored
    details: int = 0  # the channels of its trace, after the SOC and the variance
    temperature: bool = True


def log_source(runs: Runs, packed: Packed) -> SharedLog | LaneSignals:
    """Return the scenario's own log as a source."""
    log = runs.scenario
    if packed.starts is Starts.TOGETHER:
        return SharedLog(log.voltage_v, log.current_a, log.temperature_c, log.soc_ref)
    return LaneSignals(
        np.column_stack([log.voltage_v, log.current_a]).astype(runs.real),
        np.column_stack([log.soc_ref, log.temperature_c]).astype(runs.real),
        row_step=1,
    )


def _scorer(runs: Runs, packed: Packed, needs: Needs) -> Scorer:
    buffers, blocks = packed.buffers, len(packed.records)
    tolerance, _, stride = runs.scoring
    running = buffers.lanes(blocks, len(Score._fields))
    floats(running)[...] = np.reshape(Score(), (-1, 1))
    steps = -(-len(runs.scenario.time_s) // stride) if stride else 0
    traces = buffers.lanes(blocks, 2 + needs.details, steps)
    floats(traces)[...] = np.nan
    final = buffers.lanes(blocks, len(Score._fields))
    return Scorer(tolerance, stride, buffers.lanes(needs.samples), running, final, traces)


class Harness:
    """It owns the memory that its callbacks use, so it must last as long as they do."""

    def __init__(self, source: Source, runs: Runs, packed: Packed, needs: Needs) -> None:
        self._packed, self._room = packed, new_room()
        self._callbacks: Callbacks | None = None
        self._tables = tables = NoiseTables(runs, packed)
        converts = any(np.any(runs.fields[name]) for name in CONVERTER_FIELDS)
        self.inputs = HarnessInputs(
            source,
            Sensors(tables.noise, runs.streams.has_noise, converts, needs.temperature),
            Curve(runs.scenario.branches.astype(runs.real), tables.warps, runs.streams.has_warps),
            _scorer(runs, packed, needs),
            packed.records,
            packed.buffers.records(SEGMENTS + 1, ("discharge_v", "charge_v")),
            packed.buffers.records(needs.samples, SAMPLE_FIELDS),
        )

    def connect(self) -> Callbacks:
        """Return its functions. The first use of a kind of source compiles them."""
        if self._callbacks is None:
            arguments = self.inputs, self._room
            addresses = entry_point(addresses_of, (), arguments, "harness")(*arguments)
            self._callbacks = Callbacks(*(Callback(*pair) for pair in addresses))
        return self._callbacks

    def parts(self) -> Iterator[range]:
        """Yield a few blocks at a time, each while their noise is drawn."""
        return self._tables.parts()

    def score_track(self, block: int, first: int, soc: np.ndarray, variance: np.ndarray) -> None:
        """Score the whole of a lone run, whose estimates no kernel has made."""
        samples = self.inputs.samples[: len(soc)]
        samples["soc"][:, 0] = soc
        samples["variance"][:, 0] = variance
        call(self.connect().finish, block, first, first + len(soc))

    def outcome(self, kernel_s: float) -> Outcome:
        scorer = self.inputs.scorer
        sums = self._packed.of_runs(floats(scorer.final)).astype(float)
        return Outcome(Score(*sums.T), self._packed.of_runs(floats(scorer.traces)), kernel_s)
