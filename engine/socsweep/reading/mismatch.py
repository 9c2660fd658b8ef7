"""Notice a curve or capacity that plainly does not belong to a log."""

import numpy as np
import xarray as xr

from socsweep.errors import warn
from socsweep.reading.logs import counted_ah

_POINTS = 2000
_MOST_SWING = 1.15
_MOST_MISFIT_V = 0.08  # temperature and age move an LFP curve by half of this at most
_MOST_RESISTANCE = 1.0  # volts per C
_EMPTY, _FAR_FROM_EMPTY = 0.03, 0.55


def _misfit_v(excess_v: np.ndarray, rate: np.ndarray) -> float:
    """Return the typical voltage error that is left after the best resistance."""
    # A median, as a cold cell's plunge near empty would lead least squares astray.
    loaded = np.abs(rate) > 0.5 * np.abs(rate).mean()
    ratios = -excess_v[loaded] / rate[loaded]
    resistance = np.clip(np.median(ratios), 0, _MOST_RESISTANCE) if loaded.any() else 0.0
    return float(np.median(np.abs(excess_v + resistance * rate)))


def warn_of_mismatch(log: xr.Dataset, curve_v: np.ndarray, capacity_ah: float, soc0: float) -> None:
    """`curve_v` lies on even nodes from SOC 0 to 1."""
    drawn = counted_ah(log) / capacity_ah
    if np.ptp(drawn) > _MOST_SWING:
        warn(
            f"the log moves {np.ptp(drawn) * capacity_ah:.3g} Ah, but the capacity is "
            f"{capacity_ah:g} Ah. "
            "Check the capacity, and the current's unit and offset"
        )
        return
    known = np.flatnonzero(~np.isnan(log.voltage_v.values))
    picks = known[np.linspace(0, len(known) - 1, min(len(known), _POINTS)).astype(int)]
    voltage = log.voltage_v.values[picks]
    rate = log.current_a.values[picks] / capacity_ah
    drawn = drawn[picks]
    nodes = np.linspace(0, 1, len(curve_v))
    starts = np.linspace(min(drawn.max(), 1), max(1 + drawn.min(), 0), 101)
    misfit_v = min(
        _misfit_v(voltage - np.interp(start - drawn, nodes, curve_v), rate) for start in starts
    )
    empty_v = np.interp(_EMPTY, nodes, curve_v) - _MOST_MISFIT_V
    looks_empty = voltage + _MOST_RESISTANCE / 4 * np.maximum(rate, 0) < empty_v
    if misfit_v > _MOST_MISFIT_V:
        warn(
            f"from any start, the curve misses the log's voltage by {1000 * misfit_v:.0f} mV. Is "
            "it this cell's curve?"
        )
    elif looks_empty.any() and (counted := soc0 - drawn[looks_empty].max()) > _FAR_FROM_EMPTY:
        warn(
            f"the cell looks empty where counting charge gives an SOC of {counted:.2f}. Check the "
            "capacity and soc0"
        )
