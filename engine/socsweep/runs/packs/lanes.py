"""Run an estimator on each cell of a pack alone, with the cells in the lanes."""

from dataclasses import replace
from queue import SimpleQueue

import numpy as np

from socsweep import processes
from socsweep.estimators.spec import Estimator
from socsweep.lanes.buffers import floats
from socsweep.runs.batch import Batch
from socsweep.runs.kernel.sources import LaneSignals
from socsweep.runs.launching.blocks import narrow_width
from socsweep.runs.launching.launch import Launch
from socsweep.runs.launching.packing import packed_for
from socsweep.runs.packs.traces import Traces

_THREADS = 2


def _one_by_one(batch: Batch, cell_voltage_v: np.ndarray, traces: Traces) -> None:
    for cell, voltage_v in enumerate(cell_voltage_v.T):
        scenario = replace(batch.scenario, voltage_v=voltage_v.copy())
        soc, soc_std = replace(batch, scenario=scenario).run().trace[0, :2]
        traces.put(cell, np.stack([soc, soc_std**2])[..., None])


class _Block:
    """Runs as many cells at a time as a register has lanes."""

    def __init__(self, estimator: Estimator, batch: Batch, width: int) -> None:
        samples = len(batch.scenario.time_s)
        self._voltage_and_current, soc_and_temperature = np.zeros((2, samples, width, 2))
        self._voltage_and_current[..., 1] = batch.scenario.current_a[:, None]
        soc_and_temperature[..., 1] = batch.scenario.temperature_c[:, None]
        tables = self._voltage_and_current.reshape(-1, 2), soc_and_temperature.reshape(-1, 2)
        runs = replace(batch, replicates=np.zeros(width, int), detailed=True).runs
        packed = packed_for(estimator, batch.values, runs, width)
        packed.records["first_row"] = np.arange(width)
        self._launch = Launch(estimator, batch.values, runs, packed, LaneSignals(*tables, width))
        self._run_blocks = self._launch.run_blocks

    def run(self, voltage_v: np.ndarray) -> np.ndarray:
        """Return the cells' traces, which the next call overwrites."""
        count = voltage_v.shape[1]
        self._voltage_and_current[:, :count, 0] = voltage_v
        self._voltage_and_current[:, count:, 0] = voltage_v[:, -1:]  # spare lanes repeat the last
        self._run_blocks(0, 1)
        return floats(self._launch.harness.inputs.scorer.traces)[0, ..., :count]


def _in_lanes(
    estimator: Estimator, batch: Batch, cell_voltage_v: np.ndarray, traces: Traces
) -> None:
    width = narrow_width("float64")
    firsts = range(0, cell_voltage_v.shape[1], width)
    idle: SimpleQueue[_Block] = SimpleQueue()
    for _ in firsts[:_THREADS]:
        idle.put(_Block(estimator, batch, width))

    def run(first: int) -> None:
        block = idle.get()
        try:
            traces.put(first, block.run(cell_voltage_v[:, first : first + width]))
        finally:
            idle.put(block)

    with processes.threads(idle.qsize()) as pool:
        list(pool.map(run, firsts))


def run_each_cell(batch: Batch, cell_voltage_v: np.ndarray, traces: Traces) -> None:
    """Fill `traces`. `batch` is one run on the pack's mean cell."""
    if isinstance(batch.estimator, Estimator):
        _in_lanes(batch.estimator, batch, cell_voltage_v, traces)
    else:
        _one_by_one(batch, cell_voltage_v, traces)
