"""A pack's estimate, from what an estimator makes of each cell."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

from socsweep.estimators.inputs import HOURS_PER_SECOND
from socsweep.estimators.socbank.load import rate_over_step
from socsweep.runs.kernel.clocks import across_gap
from socsweep.runs.packs.pooling import Cells, Pool, Readings
from socsweep.runs.packs.traces import Traces
from socsweep.runs.packs.usable import pack_trace
from socsweep.runs.scenario import Scenario
from socsweep.runs.settings import Definition
from socsweep.store.metrics import HEALTH

CAPACITY_STD = 0.1  # of each cell, unless the user gives one


class Load(NamedTuple):
    """What all cells of a pack share."""

    time_s: np.ndarray
    current_a: np.ndarray
    gaps: np.ndarray  # the kind of gap before each sample


def with_capacity_std(estimator: Definition, settings: Mapping[str, Any]) -> dict[str, Any]:
    """What a pack can use depends on each cell's capacity, so those are always estimated."""
    name = estimator.health_setting
    return {**settings, name: settings[name] or CAPACITY_STD} if name else dict(settings)


class Pack:
    """Takes a pack's log in pieces.

    Attributes:
        apart_v: Each cell's last known voltage, less the mean cell's.
        last: The time and current of the last sample, or NaN.
    """

    def __init__(
        self, estimator: Definition, settings: Mapping[str, Any], like: Scenario, names: np.ndarray
    ) -> None:
        self._channels, self.names = ("soc", "variance", *estimator.channels), names
        self._smooths = bool(settings.get(estimator.smoother_setting))
        self._capacity_ah, self._is_held = like.capacity_ah, like.is_held
        capacity_std = settings.get(estimator.health_setting)
        self._pool = Pool(like.branches, len(names), capacity_std) if capacity_std else None
        self.apart_v, self.last = np.zeros(len(names)), np.full(2, np.nan)

    @property
    def is_pooled(self) -> bool:
        return self._pool is not None

    def arrays(self) -> dict[str, np.ndarray]:
        """Return all that it needs to go on, to be read or written in place."""
        return {"apart_v": self.apart_v, "last": self.last} | (
            self._pool.arrays() if self._pool else {}
        )

    def filled(self, voltage_v: np.ndarray, mean_v: np.ndarray) -> np.ndarray:
        """The lanes need a voltage at the same samples, so a missing one follows the mean cell."""
        if not np.isnan(voltage_v).any():
            self.apart_v[:] = voltage_v[-1] - mean_v[-1]
            return voltage_v
        apart_v = pd.DataFrame(np.vstack([self.apart_v, voltage_v - mean_v[:, None]])).ffill()
        self.apart_v[:] = apart_v.to_numpy()[-1]
        return np.where(np.isnan(voltage_v), mean_v[:, None] + apart_v.to_numpy()[1:], voltage_v)

    def empty_traces(self, samples: int) -> Traces:
        return Traces(self._channels, samples, len(self.names))

    def _readings(self, load: Load, place: np.ndarray, voltage_v: np.ndarray) -> Readings:
        """Count the charge as `socbank` does, going on from the last sample."""
        if np.isnan(self.last[0]):
            self.last[:] = load.time_s[0], load.current_a[0]
        last_s, last_a = self.last
        seconds = np.diff(load.time_s, prepend=last_s)
        rates = np.append(last_a, load.current_a) / self._capacity_ah
        self.last[:] = load.time_s[-1], load.current_a[-1]
        step_s, _, is_lost = across_gap(seconds, load.gaps)
        mean_rate, _ = rate_over_step(rates[:-1], rates[1:], step_s, self._is_held)
        counted = -mean_rate * step_s * HOURS_PER_SECOND
        return Readings(counted, seconds * HOURS_PER_SECOND, is_lost, rates[1:], place, voltage_v)

    def update(
        self, load: Load, voltage_v: np.ndarray, traces: Traces
    ) -> tuple[Cells, dict[str, Any]]:
        """Return each cell's estimates, and the details. Pooling overwrites `traces`."""
        cells, details = traces.cells, traces.details()
        if self._pool:
            readings = self._readings(load, details["branch_place"], voltage_v)
            self._pool.update(readings, cells, smooths=self._smooths)
        return cells, details

    def labelled(
        self, time_s: np.ndarray, cells: Cells, details: Mapping[str, Any], *, has_health: bool
    ) -> xr.Dataset:
        trace = pack_trace(time_s, self.names, cells, self._pool, self._capacity_ah)
        if not has_health:
            trace = trace.drop_vars([*HEALTH, "cell_soh", "cell_soh_std"])
        return trace.assign({name: ("time", values) for name, values in details.items()})
