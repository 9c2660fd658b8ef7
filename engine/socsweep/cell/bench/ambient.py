"""The temperature that a log brings with it, when it serves as a load."""

from dataclasses import replace
from pathlib import Path

import numpy as np

from socsweep.cell.loads import NAMED
from socsweep.cell.simulator import Simulator
from socsweep.errors import collecting, warn
from socsweep.reading.logs import read_log

_COOL_K = 0.5  # a cell that has warmed itself by less shows the ambient temperature


def _logged_c(load: str) -> np.ndarray | None:
    """Return the temperature at each sample, or None unless the load is a log that has one."""
    if load in NAMED or not Path(load).exists():
        return None
    with collecting():  # its warnings come when it is read for its current
        log = read_log(load)
    if "temperature_c" not in log or log.temperature_c.isnull().all():
        return None
    known = log.temperature_c.dropna("time")
    return np.interp(log.time.values, known.time.values, known.values)


def _without_own_heat(cell: Simulator, load: str, logged_c: np.ndarray) -> np.ndarray:
    """A log's sensor is on the cell, so it shows the ambient temperature only while that is cool.

    A simulation tells when that is. In between, the ambient temperature is interpolated.
    """
    trial = replace(cell, heating_scale=1.0)
    with collecting():
        asked = trial.load(load, 1, 0, trial.capacity_share)
    rise_k = trial.run(*asked).temperature_c.values - cell.temperature_c
    cool = np.union1d([0], np.flatnonzero(np.abs(rise_k) < _COOL_K)).astype(int)
    return np.interp(asked.time_s, asked.time_s[cool], logged_c[cool])


def in_surroundings_of(load: str, cell: Simulator, *, heats: bool) -> Simulator | None:
    """Return the cell at its load's temperature, or None if that has none."""
    logged_c = _logged_c(load)
    if logged_c is None:
        return None
    coldest_c, hottest_c = cell.ambient_range_c
    ambient_c = np.clip(logged_c, coldest_c, hottest_c)
    cell = replace(cell, temperature_c=float(ambient_c[0]))
    if heats:
        logged_c = _without_own_heat(cell, load, logged_c)
        ambient_c = np.clip(logged_c, coldest_c, hottest_c)
    if np.abs(ambient_c - logged_c).max() > 1:
        warn(
            f"{load} spans {logged_c.min():.0f} to {logged_c.max():.0f} °C, but this cell exists "
            f"only from {coldest_c} to {hottest_c} °C, and is held within that"
        )
    return replace(cell, ambient_c=ambient_c) if np.ptp(ambient_c) else cell
