"""Whether a log's reference SOC can be trusted. A BMS's own figure often cannot."""

import numpy as np
import pandas as pd
import xarray as xr

from socsweep.reading.cleaning.loggers import resolution_of
from socsweep.reading.timing.gaps import rests_in

_LIMITS = (-0.1, 1.03)  # a warm cell gives more than its capacity, but takes no more than full
_STUCK = 0.04  # the SOC that the count moves while the reference stands still
_LEAP = 0.03
_COARSE = 0.002  # a tester's count has finer steps than this
_APART = 0.025  # from the voltage's SOC, where that is known to within `_SURE`
_SURE = 0.015


def fault_of(log: xr.Dataset, drawn: np.ndarray) -> str:
    """Say how the reference leaves the count, if it does. `drawn` is over the capacity."""
    known = np.flatnonzero(log.soc_ref.notnull().values)
    soc, drawn, time_s = log.soc_ref.values[known], drawn[known], log.time.values[known]
    if not _LIMITS[0] <= soc.min() <= soc.max() <= _LIMITS[1]:
        return f"it spans {100 * soc.min():.0f} to {100 * soc.max():.0f} %"
    stretches = pd.Series(drawn).groupby(np.cumsum(np.diff(soc, prepend=np.nan) != 0))
    moved = (stretches.transform("max") - stretches.transform("min")).to_numpy()
    if moved.max() > _STUCK:
        at = moved.argmax()
        return (
            f"it is stuck at {100 * soc[at]:.0f} % from {time_s[at]:.0f} s, while the current "
            f"moves {100 * moved[at]:.0f} points"
        )
    leaps = np.abs(np.diff(soc + drawn)) - np.abs(np.diff(drawn))
    leaps[np.diff(np.searchsorted(rests_in(log), known, side="right")) > 0] = 0
    leaps[np.diff(known) > 1] = 0
    if leaps.max(initial=0) > _LEAP:
        at = leaps.argmax()
        return f"it leaps by {100 * leaps[at]:.0f} points at {time_s[at + 1]:.0f} s"
    return ""


def is_coarse(log: xr.Dataset) -> bool:
    return resolution_of(log.soc_ref.dropna("time").values) > _COARSE


def disagreement(soc: np.ndarray, smoothed: xr.Dataset) -> str:
    """Say how far a reference lies from what the voltage shows, if that is beyond doubt."""
    is_sure = smoothed.soc_std.values < _SURE
    if not is_sure.any():
        return ""
    apart = float(np.median(np.abs(soc - smoothed.soc.values)[is_sure]))
    return f"it lies {100 * apart:.0f} points from what the voltage shows" if apart > _APART else ""
