"""Launch runs that each have a cell of their own, which is simulated just before it is read."""

from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from socsweep.estimators.spec import Estimator
from socsweep.runs.kernel.sources import LaneSignals
from socsweep.runs.launching.harness import Outcome
from socsweep.runs.launching.launch import Launch
from socsweep.runs.launching.packing import Packed
from socsweep.runs.launching.runs import Runs


class PopulationLaunch(Launch):
    """Once it has run, it knows the length and the reference of each cell's log."""

    def __init__(
        self, estimator: Estimator, settings: Mapping[str, Any], runs: Runs, packed: Packed
    ) -> None:
        assert runs.scenario.population
        self._tester = runs.scenario.population.tester(runs.cells, packed.members)
        self._stride = runs.scoring.stride
        blocks, width = packed.members.shape
        simulated = self._tester.signals
        self._signals = simulated.astype(runs.real, copy=False)
        voltage_and_current, soc_and_temperature = self._signals.reshape(2, -1, 2)
        source = LaneSignals(voltage_and_current, soc_and_temperature, row_step=width)
        super().__init__(estimator, settings, runs, packed, source)
        self._lengths = np.zeros((blocks, width), int)
        steps = self.harness.inputs.scorer.traces.shape[-1]
        self._references = np.full((blocks, steps, width), np.nan, runs.real)

    @property
    def lengths(self) -> np.ndarray:
        """The samples of each run's log."""
        return self.packed.of_runs(self._lengths)

    @property
    def references(self) -> np.ndarray:
        """Each run's true SOC, at the steps of its trace."""
        return self.packed.of_runs(self._references)

    def _simulate(self, blocks: slice) -> None:
        """Fill the source with the logs of these blocks, and tell each run where its own lies."""
        self._lengths[blocks] = lengths = self._tester.run(blocks)
        if self._signals is not self._tester.signals:
            self._signals[...] = self._tester.signals
        records = self.packed.records[blocks]
        _, _, samples, width, _ = self._signals.shape
        records["end"] = np.maximum(lengths, 1) - records["delay"]
        records["first_row"] = np.arange(len(records))[:, None] * samples * width + np.arange(width)
        records["is_side_by_side"] = ~records["delay"].any(axis=1)
        if self._stride:
            is_logged = np.arange(0, samples, self._stride)[:, None] < lengths[:, None]
            soc = self._signals[1, : len(records), :: self._stride, :, 0]
            self._references[blocks] = np.where(is_logged, soc, np.nan)

    def run(self) -> Outcome:
        self._tester.compile()  # which is no part of the kernels' time
        return super().run()

    def _parts(self) -> Iterator[range]:
        for with_noise in super()._parts():
            for first in with_noise[:: self._tester.blocks]:
                stop = min(first + self._tester.blocks, with_noise.stop)
                self._simulate(slice(first, stop))
                yield range(first, stop)
