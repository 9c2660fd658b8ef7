"""A pack's estimate, from what an estimator makes of each cell."""

from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from socsweep.estimators.socbank.load import HELD_S
from socsweep.estimators.spec import UNEXPLAINED
from socsweep.reading.timing.gap_classifier import MOVED
from socsweep.runs.packs.pooling import Cells, Pool, Readings
from socsweep.runs.packs.usable import pack_trace
from socsweep.runs.scenario import Scenario
from socsweep.runs.settings import Definition
from socsweep.store.metrics import HEALTH

CAPACITY_STD = 0.1  # of each cell, unless the user gives one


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

    def _gathered(self, traces: Iterable[np.ndarray], samples: int) -> tuple[Cells, dict[str, Any]]:
        """Return each cell's own estimates, and the other channels for the pack as a whole."""
        count, first = len(self.names), 0
        cells = Cells(*np.zeros((len(Cells._fields), samples, count)))
        cells.soh[:], details = 1, dict[str, Any]()
        for block in traces:
            these = slice(first, first := first + block.shape[-1])
            for name, values in zip(self._channels, block, strict=False):
                if name in Cells._fields:
                    getattr(cells, name)[:, these] = values
                elif name == UNEXPLAINED:  # the worst cell's
                    details[name] = np.maximum(details.get(name, 0), np.maximum.reduce(values.T))
                else:
                    details[name] = details.get(name, 0) + values @ np.ones(values.shape[1]) / count
        return cells, details

    def _readings(self, time_s: Any, current_a: Any, gaps: np.ndarray) -> tuple[np.ndarray, ...]:
        before = self.last if not np.isnan(self.last[0]) else (time_s[0], current_a[0])
        hours, earlier_a = (
            np.diff(time_s, prepend=before[0]) / 3600,
            np.append(before[1], current_a),
        )
        is_held = self._is_held & (hours * 3600 > HELD_S)
        mean_a = np.where(is_held, earlier_a[:-1], (earlier_a[:-1] + current_a) / 2)
        self.last[:] = time_s[-1], current_a[-1]
        gaps = gaps if len(gaps) else np.zeros(len(time_s))
        counted = np.where(gaps, 0, -mean_a * hours / self._capacity_ah)
        return counted, hours, gaps == MOVED, current_a / self._capacity_ah

    def update(
        self, log: tuple[np.ndarray, ...], voltage_v: np.ndarray, traces: Iterable[np.ndarray]
    ) -> tuple[Cells, dict[str, Any]]:
        """`log` has the time, current and gaps, and `traces` are as `traces_of` yields them."""
        cells, details = self._gathered(traces, len(voltage_v))
        if self._pool:
            readings = Readings._make([*self._readings(*log), details["branch_place"], voltage_v])
            self._pool.update(readings, cells, smooths=self._smooths)
        return cells, details

    def labelled(self, time_s: np.ndarray, cells: Cells, *, has_health: bool) -> xr.Dataset:
        trace = pack_trace(time_s, self.names, cells, self._pool, self._capacity_ah)
        return trace if has_health else trace.drop_vars([*HEALTH, "cell_soh", "cell_soh_std"])
