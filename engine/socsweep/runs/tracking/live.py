"""One cell's kernel, which keeps its state between calls."""

from typing import Any

import numpy as np

from socsweep.estimators.spec import Estimator
from socsweep.lanes.buffers import floats
from socsweep.runs.batch import Batch
from socsweep.runs.kernel.loop import compiled_loop
from socsweep.runs.launch import kernel_arguments, new_traces
from socsweep.runs.tracking import snapshot


class LiveKernel:
    """`arguments` take one sample at a time, from the scenario's own arrays."""

    def __init__(self, estimator: Estimator, batch: Batch) -> None:
        arguments, _ = kernel_arguments(estimator, *batch.kernel_inputs(), batch.values, "float64")
        self._estimator, state = estimator, np.zeros(len(snapshot.state_names(estimator)))
        self.arguments = arguments._replace(live_state=state)
        self.loop = compiled_loop(estimator, self.arguments)

    def run(self, log: dict[str, Any], *, goes_on: bool, detailed: bool) -> np.ndarray:
        """Return the trace as [channel, sample, 1]. If it `goes_on`, the first sample is old."""
        channels = 2 + detailed * len(self._estimator.channels)
        traces = new_traces("float64", 1, (1, channels, len(log["time_s"])))
        inputs = self.arguments.inputs._replace(**log, detailed=detailed)
        self.loop(*self.arguments._replace(inputs=inputs, traces=traces))
        self.arguments.runs["start"] = 1
        return floats(traces)[0, :, int(goes_on) :]

    def arrays(self) -> dict[str, np.ndarray]:
        return snapshot.arrays_of(self._estimator, self.arguments)
