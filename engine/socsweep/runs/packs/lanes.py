"""Run an estimator on each cell of a pack alone, with the cells in the lanes."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from socsweep.estimators.spec import Estimator
from socsweep.lanes.buffers import floats
from socsweep.runs.batch import Batch
from socsweep.runs.kernel.loop import compiled_loop
from socsweep.runs.launch import kernel_arguments

_WIDTH = 8


def _one_by_one(batch: Batch, cell_voltage_v: np.ndarray) -> Iterator[np.ndarray]:
    for voltage_v in cell_voltage_v.T:
        scenario = replace(batch.scenario, voltage_v=voltage_v.copy())
        soc, soc_std = replace(batch, scenario=scenario).run().trace[0, :2]
        yield np.stack([soc, soc_std**2])[..., None]


def traces_of(batch: Batch, cell_voltage_v: np.ndarray) -> Iterator[np.ndarray]:
    """Yield the traces of a few cells at a time, as [channel, sample, cell].

    `batch` is one run on the pack's mean cell. Each trace is overwritten by the next.
    """
    if not isinstance(batch.estimator, Estimator):
        yield from _one_by_one(batch, cell_voltage_v)
        return
    samples, cells = cell_voltage_v.shape
    table = np.zeros((2, samples, _WIDTH, 2))
    table[..., 1] = np.stack([batch.scenario.current_a, batch.scenario.temperature_c])[..., None]
    inputs, runs = replace(batch, replicates=np.zeros(_WIDTH, int)).kernel_inputs()
    inputs = inputs._replace(signals=table.reshape(2, -1, 2), row_step=_WIDTH, detailed=True)
    arguments, _ = kernel_arguments(batch.estimator, inputs, runs, batch.values, "float64", _WIDTH)
    arguments = arguments._replace(inputs=inputs)  # with its gaps, so that one kernel serves all
    arguments.runs["shared_row"] = 0
    loop = compiled_loop(batch.estimator, arguments)
    for first in range(0, cells, _WIDTH):
        block = cell_voltage_v[:, first : first + _WIDTH]
        count = block.shape[1]
        table[0, :, :count, 0], table[0, :, count:, 0] = block, block[:, -1:]
        loop(*arguments)
        yield floats(arguments.traces)[0, ..., :count]
