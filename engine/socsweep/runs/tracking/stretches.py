"""A tracker that takes a log a stretch at a time, and gives `estimate`'s whole trace of each."""

import numpy as np
import xarray as xr

from socsweep.runs.tracking.tracker import Tracker
from socsweep.store.metrics import HEALTH, TRAJECTORIES


class StretchTracker(Tracker):
    """Its caller has seen the samples after each gap, and so tells it the gaps' kinds."""

    def trace(self, log: xr.Dataset, gaps: np.ndarray) -> xr.Dataset:
        """Return the trace with the estimator's inner variables. `gaps` has a mark a sample."""
        time_s, unknown = log.time.values, np.full(log.sizes["time"], np.nan)
        degrees = log.temperature_c.values if "temperature_c" in log else unknown
        columns = [time_s, log.current_a.values, log.voltage_v.values, degrees]
        inputs = self._after_last(columns, gaps)
        has_health = bool(self._setup.settings.get(self._estimator.health_setting))
        if self._pack:
            self._pack.names = log.cell.values
            cells, details = self._update_pack(self._pack, inputs, log.cell_voltage_v.values)
            trace = self._pack.labelled(time_s, cells, has_health=has_health)
            trace = trace.assign({name: ("time", values) for name, values in details.items()})
        else:
            channels = self._kernels[0].run(inputs, goes_on=self._has_begun, detailed=True)[..., 0]
            with np.errstate(invalid="ignore"):
                channels[1] = np.sqrt(channels[1])
            names = (*TRAJECTORIES, *self._estimator.channels)
            variables = {
                name: ("time", values)
                for name, values in zip(names, channels, strict=True)
                if has_health or name not in HEALTH
            }
            trace = xr.Dataset(variables, {"time": time_s})
        self._last_s = float(time_s[-1])
        self._recent.samples.append((self._last_s, columns[1][-1], columns[2][-1]))
        return trace
