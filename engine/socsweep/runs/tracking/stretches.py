"""A tracker that takes a log a stretch at a time, and gives `estimate`'s whole trace of each."""

import numpy as np
import xarray as xr

from socsweep.runs.single import labelled_channels
from socsweep.runs.tracking.live import Samples
from socsweep.runs.tracking.tracker import Tracker


class StretchTracker(Tracker):
    """Its caller has seen the samples after each gap, and so tells it the gaps' kinds."""

    _gives_details = True

    def trace(self, log: xr.Dataset, gaps: np.ndarray) -> xr.Dataset:
        """Return the trace, with any health and `unexplained`. `gaps` has a mark a sample."""
        time_s = log.time.values
        degrees = log.temperature_c.values if "temperature_c" in log else np.full(len(gaps), np.nan)
        samples = Samples(time_s, log.current_a.values, log.voltage_v.values, degrees, gaps)
        estimator, settings = self._estimator, self._setup.settings
        if self._pack:
            self._pack.names = log.cell.values
            cells, details = self._update_pack(self._pack, samples, log.cell_voltage_v.values)
            has_health = bool(settings.get(estimator.health_setting))
            trace = self._pack.labelled(time_s, cells, details, has_health=has_health)
        else:
            channels = self._kernels[0].run(samples)
            with np.errstate(invalid="ignore"):
                channels[1] = np.sqrt(channels[1])
            trace = labelled_channels(estimator, settings, time_s, channels)
        self._last_s = float(time_s[-1])
        self._recent.samples.append((self._last_s, samples.current_a[-1], samples.voltage_v[-1]))
        return trace
