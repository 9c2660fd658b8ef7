"""Run an estimator on each cell of a pack alone, with the cells in the lanes."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from socsweep.estimators.spec import Estimator
from socsweep.lanes.buffers import floats
from socsweep.runs.batch import Batch
from socsweep.runs.kernel.sources import LaneSignals
from socsweep.runs.launching.launch import Launch
from socsweep.runs.launching.packing import packed_for

_WIDTH = 8


def _one_by_one(batch: Batch, cell_voltage_v: np.ndarray) -> Iterator[np.ndarray]:
    for voltage_v in cell_voltage_v.T:
        scenario = replace(batch.scenario, voltage_v=voltage_v.copy())
        soc, soc_std = replace(batch, scenario=scenario).run().trace[0, :2]
        yield np.stack([soc, soc_std**2])[..., None]


def _in_lanes(
    estimator: Estimator, batch: Batch, cell_voltage_v: np.ndarray
) -> Iterator[np.ndarray]:
    samples, cells = cell_voltage_v.shape
    voltage_and_current, soc_and_temperature = np.zeros((2, samples, _WIDTH, 2))
    voltage_and_current[..., 1] = batch.scenario.current_a[:, None]
    soc_and_temperature[..., 1] = batch.scenario.temperature_c[:, None]
    source = LaneSignals(
        voltage_and_current.reshape(-1, 2), soc_and_temperature.reshape(-1, 2), row_step=_WIDTH
    )
    runs = replace(batch, replicates=np.zeros(_WIDTH, int), detailed=True).runs
    packed = packed_for(estimator, batch.values, runs, _WIDTH)
    packed.records["is_side_by_side"] = True
    launch = Launch(estimator, batch.values, runs, packed, source)
    traces = floats(launch.harness.inputs.scorer.traces)[0]
    for first in range(0, cells, _WIDTH):
        voltage_v = cell_voltage_v[:, first : first + _WIDTH]
        count = voltage_v.shape[1]
        voltage_and_current[:, :count, 0] = voltage_v
        voltage_and_current[:, count:, 0] = voltage_v[:, -1:]  # spare lanes repeat the last cell
        launch.run_blocks(0, 1)
        yield traces[..., :count]


def traces_of(batch: Batch, cell_voltage_v: np.ndarray) -> Iterator[np.ndarray]:
    """Yield the traces of a few cells at a time, as [channel, sample, cell].

    `batch` is one run on the pack's mean cell. Each trace is overwritten by the next.
    """
    if isinstance(batch.estimator, Estimator):
        return _in_lanes(batch.estimator, batch, cell_voltage_v)
    return _one_by_one(batch, cell_voltage_v)
