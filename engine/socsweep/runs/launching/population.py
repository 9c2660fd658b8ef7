"""Launch runs that each have a cell of their own, which is simulated just before it is read.

The logs of all cells would not fit in memory. So the estimators that share a population take turns
on a few cells at a time.
"""

import time
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from socsweep.estimators.spec import Estimator
from socsweep.runs.kernel.sources import LaneSignals
from socsweep.runs.launching.harness import Outcome
from socsweep.runs.launching.launch import Launch
from socsweep.runs.launching.packing import Packed
from socsweep.runs.launching.runs import Runs

_WIDTH = 16  # of the simulator's blocks, whatever the estimators' are


class CellLogs:
    """The logs of a few cells at a time, in the order in which a packing has them in its lanes.

    Attributes:
        count: How many cells it holds.
        lengths: The samples of each one's log.
        signals: Their logs, as `Tester` has them, in the runs' precision.
    """

    def __init__(self, runs: Runs, packings: Sequence[Packed]) -> None:
        assert runs.scenario.population
        order = max((packed.members.ravel() for packed in packings), key=len)
        self.count = max(_WIDTH, *(packed.buffers.width for packed in packings))
        members = np.pad(order, (0, -len(order) % self.count), "edge").reshape(-1, _WIDTH)
        self._tester = runs.scenario.population.tester(runs.cells, members, self.count)
        self.signals = self._tester.signals.astype(runs.real, copy=False)
        self.lengths = np.zeros(self.count, int)
        self.firsts = range(0, members.size, self.count)
        places = np.arange(self.count)
        self.first_rows = places // _WIDTH * self.signals[0, 0, ..., 0].size + places % _WIDTH

    @staticmethod
    def may_serve(one: Packed, other: Packed) -> bool:
        """Tell whether two packings have the same runs in the same order, but for spare lanes."""
        return bool(np.array_equal(one.slots, other.slots))

    @property
    def source(self) -> LaneSignals:
        voltage_and_current, soc_and_temperature = self.signals.reshape(2, -1, 2)
        return LaneSignals(voltage_and_current, soc_and_temperature, row_step=_WIDTH)

    def compile(self) -> None:
        self._tester.compile()

    def simulate(self, first: int) -> None:
        """Take the cells from this one of `firsts` on."""
        blocks = slice(first // _WIDTH, (first + self.count) // _WIDTH)
        self.lengths[:] = self._tester.run(blocks).ravel()
        if self.signals is not self._tester.signals:
            self.signals[...] = self._tester.signals


class PopulationLaunch(Launch):
    """Once it has run, it knows the length and the reference of each cell's log."""

    def __init__(
        self,
        estimator: Estimator,
        settings: Mapping[str, Any],
        runs: Runs,
        packed: Packed,
        logs: CellLogs,
    ) -> None:
        super().__init__(estimator, settings, runs, packed, logs.source)
        self.logs, self._stride = logs, runs.scoring.stride
        self._noise_parts, self._with_noise = self.harness.parts(), range(0)
        blocks, width = packed.members.shape
        self._lengths = np.zeros((blocks, width), int)
        steps = self.harness.inputs.scorer.traces.shape[-1]
        self._references = np.full((blocks, steps, width), np.nan, runs.real)
        packed.records["first_row"] = np.resize(logs.first_rows, (blocks, width))

    @property
    def lengths(self) -> np.ndarray:
        """The samples of each run's log."""
        return self.packed.of_runs(self._lengths)

    @property
    def references(self) -> np.ndarray:
        """Each run's true SOC, at the steps of its trace."""
        return self.packed.of_runs(self._references)

    def take_turn(self, first: int) -> None:
        """Run the blocks whose cells `logs` now holds, which are those from `first` on."""
        width, records = self.packed.buffers.width, self.packed.records
        blocks = range(len(records))[first // width : (first + self.logs.count) // width]
        these, count = slice(blocks.start, blocks.stop), len(blocks) * width
        self._lengths[these] = lengths = self.logs.lengths[:count].reshape(-1, width)
        records["end"][these] = np.maximum(lengths, 1) - records["delay"][these]
        if self._stride and blocks:
            soc = np.hstack([*self.logs.signals[1, :, :: self._stride, :, 0]])[:, :count]
            is_logged = np.arange(len(soc))[:, None] * self._stride < lengths.ravel()
            known = np.where(is_logged, soc, np.nan).reshape(len(soc), -1, width)
            self._references[these] = known.swapaxes(0, 1)
        while blocks:
            if blocks.start not in self._with_noise:
                self._with_noise = next(self._noise_parts)
            stop = min(blocks.stop, self._with_noise.stop)
            self.run_blocks(blocks.start, stop)
            blocks = range(stop, blocks.stop)

    def run(self) -> Outcome:
        return run_in_turns([self])[0]


def run_in_turns(launches: Sequence[PopulationLaunch]) -> list[Outcome]:
    """Run launches that share their `logs`. Each is given an equal share of the time."""
    logs = launches[0].logs
    logs.compile()  # compiling is no part of the kernels' time
    for launch in launches:
        launch.run_blocks(0, 0)
    began = time.perf_counter()
    for first in logs.firsts:
        logs.simulate(first)
        for launch in launches:
            launch.take_turn(first)
    kernel_s = (time.perf_counter() - began) / len(launches)
    return [launch.harness.outcome(kernel_s) for launch in launches]
