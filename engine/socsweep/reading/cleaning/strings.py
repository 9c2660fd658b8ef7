"""Whether a pack's cells add up to one series string, as its labels and its own voltage say."""

import re

import numpy as np
import pandas as pd
import xarray as xr

from socsweep.errors import SocsweepError
from socsweep.reading.cleaning.record import Record
from socsweep.reading.cleaning.samples import thinned, typical
from socsweep.reading.formats.table import Table

_GAIN_ERROR = 0.007  # of a sensor of the pack's voltage
_PARALLEL = 1.5  # this many times more columns than cells in series
_STRING = r"(?i)(?:string|batt?(?:ery)?|pack|bank|rack)[\W_]*(\d+)"
_ROWS = 5000
_LEAST_OFFSET_V = 0.015
_PLAIN_OFFSET_V = 0.045  # more than lies between the plateaus of an LFP cell
_WIDE_V = 0.25  # over such a range, a cell that truly differs does so by very unequal amounts
_AGREEMENT = 0.35  # of an offset, between the other cells and the pack's voltage
_ONE_STRING = (
    "Read one string at a time: give a pattern for its cells as the option `cells`, and its own "
    "current with the option `columns`"
)


def _pack_over_cell(table: Table, cells: xr.DataArray) -> float:
    if "voltage" not in table.cells:
        return np.nan
    mean_v = pd.DataFrame(thinned(cells.values, _ROWS)).mean(axis=1).to_numpy()
    ratio = typical(table.numbers("voltage")) / typical(mean_v)
    return ratio if 1.5 < ratio < 1500 else np.nan


def series_count(
    table: Table, labels: dict[str, str], cells: xr.DataArray, stated: int | None, record: Record
) -> int | None:
    """Return the cells in series, if that is known. `labels` has each cell's column."""
    count, ratio = len(labels), _pack_over_cell(table, cells)
    series = stated or (None if np.isnan(ratio) else round(ratio))
    if cells.cell.dtype.kind != "i":  # the lowest and the highest voltage
        return series
    if not stated and abs(ratio - count) < _GAIN_ERROR * count:
        series = count
    if series and count >= _PARALLEL * series > _PARALLEL:
        raise SocsweepError(
            f"it has {count} cells' voltages, but the pack has {series} in series, so they seem to "
            f"be of parallel strings. {_ONE_STRING}."
        )
    strings = {found[1] for label in labels.values() if (found := re.search(_STRING, label))}
    if not series and len(strings) > 1:
        record.warn(
            f"its cells are of {len(strings)} numbered batteries, taken to be in series. If they "
            f"are, say so with the option `series`. If they are in parallel: {_ONE_STRING}"
        )
    numbers = set(map(int, labels))
    skipped = sorted(set(range(1, min(max(numbers), 2 * count + 2))) - numbers)
    if series and series > count:
        record.warn(
            f"the pack seems to have {series} cells in series, but only {count} have a column. "
            "Nothing is known of the others"
        )
    elif 0 < len(skipped) < count and not series and table.form not in ("Dataset", "netCDF"):
        record.warn(
            f"cell {', '.join(map(str, skipped[:8]))} does not have a column, so nothing is "
            "known of it. If there is no such cell, say so with the option `series`"
        )
    return max(series or 0, count)


def without_offsets(table: Table, cells: xr.DataArray, record: Record) -> xr.DataArray:
    """Name each channel that always lies apart, and correct it if the pack's voltage agrees."""
    if cells.cell.dtype.kind != "i" or cells.sizes["cell"] < 3:
        return cells
    few = thinned(cells.values, _ROWS)
    is_whole = ~np.isnan(few).any(axis=1)
    if is_whole.sum() < 10:
        return cells
    few, middle_v = few[is_whole], np.median(few[is_whole], axis=1)
    low_v, apart_v, high_v = np.quantile(few - middle_v[:, None], [0.1, 0.5, 0.9], axis=0)
    always_v = np.maximum(low_v, -high_v)
    excess_v = np.nan
    if "voltage" in table.cells:
        pack_v = thinned(table.numbers("voltage"), _ROWS)[is_whole]
        excess_v = typical(few.sum(axis=1) - pack_v)
    least_v = _LEAST_OFFSET_V if np.ptp(middle_v) > _WIDE_V else _PLAIN_OFFSET_V
    for at in np.flatnonzero(always_v > _LEAST_OFFSET_V)[:8]:
        way = "high" if apart_v[at] > 0 else "low"
        found = f"cell {cells.cell.values[at]} reads {1000 * abs(apart_v[at]):.0f} mV {way}"
        if abs(excess_v / apart_v[at] - 1) < _AGREEMENT and at == always_v.argmax():
            record.warn(f"{found}, by the other cells and by the pack's voltage; corrected that")
            cells = cells.copy()
            cells[:, at] -= apart_v[at]
        elif always_v[at] > least_v:
            record.warn(
                f"{found} beside the others, throughout. Either its charge differs, or its channel "
                "has an offset, and then its SOC and capacity are wrong. Check it with a meter"
            )
    return cells
