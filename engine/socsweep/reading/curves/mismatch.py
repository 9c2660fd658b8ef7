"""Notice a curve or capacity that plainly does not belong to a log."""

from typing import NamedTuple

import numpy as np
import xarray as xr

from socsweep.errors import SocsweepError
from socsweep.reading.cleaning.samples import thinned
from socsweep.reading.timing.gaps import counted_ah

_POINTS = 2000
_MOST_SWING = 1.15
_MOST_CAPACITY_RATIO = 1.35  # age takes a quarter at most
_PACK = 1.6  # no chemistry has this many times the voltage of another in common use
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


class _Picked(NamedTuple):
    """Some of a log's samples that have a voltage. Current and charge are over the capacity."""

    voltage: np.ndarray
    rate: np.ndarray
    drawn: np.ndarray

    def misfit_v(self, curve_v: np.ndarray, series: int = 1, enough_v: float = 0) -> float:
        """Return the least misfit from any start, or the first that is small enough."""
        nodes, drawn, least_v = np.linspace(0, 1, len(curve_v)), self.drawn, np.inf
        for start in np.roll(np.linspace(min(drawn.max(), 1), max(1 + drawn.min(), 0), 101), 50):
            excess_v = self.voltage / series - np.interp(start - drawn, nodes, curve_v)
            if (least_v := min(least_v, _misfit_v(excess_v, self.rate))) <= enough_v:
                break
        return least_v


def _check_series(picked: _Picked, curve_v: np.ndarray) -> None:
    level_v, middle_v = np.median(picked.voltage), np.median(curve_v)
    found = f"the log's voltage is about {level_v:.4g} V, and the curve's {middle_v:.4g} V"
    if middle_v > 1 and level_v < middle_v / _PACK:
        raise SocsweepError(
            f"{found}. Give one cell's curve, and check the option `series` and the option `units`."
        )
    if middle_v > 1 and level_v > _PACK * middle_v:
        light = np.abs(picked.rate) <= np.quantile(np.abs(picked.rate), 0.2)
        ratio = np.median(picked.voltage[light]) / middle_v
        counts = sorted({max(round(ratio * share), 2) for share in np.linspace(0.9, 1.1, 15)})
        count = min(counts, key=lambda n: picked.misfit_v(curve_v, n) + 0.3 * abs(ratio / n - 1))
        raise SocsweepError(
            f"{found}, as for a pack of {count} cells in series. Set the option `series` to "
            f"{count}, or to your pack's count, and give the pack's capacity."
        )


def _implied_capacity_ah(log: xr.Dataset, drawn_ah: np.ndarray) -> float | None:
    """Return the capacity by which the log's own reference follows its charge, if it does."""
    if "soc_ref" not in log or (known := log.soc_ref.notnull().values).sum() < 2:
        return None
    soc, drawn_ah = thinned(log.soc_ref.values[known]), thinned(drawn_ah[known])
    if np.ptp(soc) < 0.1 or not np.ptp(drawn_ah) or np.corrcoef(soc, drawn_ah)[0, 1] > -0.98:
        return None
    return float(drawn_ah.std() / soc.std())


def _capacity_doubt(log: xr.Dataset, capacity_ah: float, stated_ah: float | None) -> str | None:
    drawn_ah = counted_ah(log)
    given = f"but the capacity is {capacity_ah:g} Ah. Check the capacity"
    if np.ptp(drawn_ah) > _MOST_SWING * capacity_ah:
        return (
            f"the log moves {np.ptp(drawn_ah):.3g} Ah, {given}, and the current's unit and offset"
        )
    implied_ah = _implied_capacity_ah(log, drawn_ah)
    likely_ah = implied_ah or stated_ah or capacity_ah
    if max(likely_ah / capacity_ah, capacity_ah / likely_ah) < _MOST_CAPACITY_RATIO:
        return None
    source = "the log's reference SOC implies" if implied_ah else "the curve states"
    return f"{source} {likely_ah:.3g} Ah, {given}"


def mismatch_warning(
    log: xr.Dataset, curve: xr.Dataset, curve_v: np.ndarray, capacity_ah: float, soc0: float
) -> str | None:
    """Refuse a pack, and return the first other sign that the inputs do not belong together.

    `curve_v` is the curve on even nodes from SOC 0 to 1.
    """
    known = np.flatnonzero(~np.isnan(log.voltage_v.values))
    picks = known[np.linspace(0, len(known) - 1, min(len(known), _POINTS)).astype(int)]
    rate, drawn = (
        values[picks] / capacity_ah for values in (log.current_a.values, counted_ah(log))
    )
    picked = _Picked(log.voltage_v.values[picks], rate, drawn)
    _check_series(picked, curve_v)
    if doubt := _capacity_doubt(log, capacity_ah, curve.attrs.get("capacity_ah")):
        return doubt
    if (misfit_v := picked.misfit_v(curve_v, enough_v=_MOST_MISFIT_V)) > _MOST_MISFIT_V:
        return (
            f"from any start, the curve misses the log's voltage by {1000 * misfit_v:.0f} mV. A "
            "cold or worn cell under load can do that. If this is neither, check the curve"
        )
    empty_v = np.interp(_EMPTY, np.linspace(0, 1, len(curve_v)), curve_v) - _MOST_MISFIT_V
    looks_empty = picked.voltage + _MOST_RESISTANCE / 4 * np.maximum(rate, 0) < empty_v
    if looks_empty.any() and (counted := soc0 - drawn[looks_empty].max()) > _FAR_FROM_EMPTY:
        return (
            f"the cell looks empty where counting charge gives an SOC of {counted:.2f}. Check the "
            "capacity and the first SOC"
        )
    return None
