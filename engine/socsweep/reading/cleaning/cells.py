"""The voltages of a pack's cells: their unit, their faults, and how far they part."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

from socsweep.errors import SocsweepError
from socsweep.reading.cleaning import strings
from socsweep.reading.cleaning.record import Record
from socsweep.reading.cleaning.samples import typical
from socsweep.reading.formats.cell_labels import EXTREMES
from socsweep.reading.formats.columns import CELL, Column
from socsweep.reading.formats.table import Table

MOST_CELLS = 1024

_VOLTS = (1.0, 5.0)  # where a pack's typical cell lies
_BAND = (0.3, 1.5)  # of that level; beyond it a reading is impossible
_SPIKE_V = 0.3  # away from the other cells for one row, and back
_STEP_V, _MISSED_STEPS = 0.01, 5  # a stuck channel misses this many steps each way
_PARTED_V, _PARTED_ROWS = 0.05, 3


def cell_roles(table: Table) -> list[str]:
    return [role for role in table.columns if role.startswith(CELL)]


def mean_cell(voltage_v: np.ndarray) -> np.ndarray:
    """Return the mean of each row's numbers, or NaN if it has none."""
    is_known = ~np.isnan(voltage_v)
    with np.errstate(invalid="ignore"):
        return np.asarray(np.sum(voltage_v, axis=1, where=is_known) / is_known.sum(axis=1))


def _in_volts(table: Table, record: Record) -> np.ndarray:
    """Return [row, cell]. Cells that are logged in turn each hold their last reading."""
    roles = cell_roles(table)
    values = np.column_stack([table.numbers(role) for role in roles])
    level = typical(np.where(values > 0, values, np.nan).ravel())
    if _VOLTS[0] < level / 1000 < _VOLTS[1] and not table.columns[roles[0]].unit:
        values, level = values / 1000, level / 1000
        record.tell("the cells' voltages have no unit; read them as mV")
    if not _VOLTS[0] < level < _VOLTS[1] or not np.nanmax(values % 1):  # those are cells' numbers
        raise SocsweepError(
            f"{table.columns[roles[0]].label!r} and the like come to {level:.4g} V, which is no "
            "cell's voltage. See the option `cells`, and the option `units`, as in cells=mV."
        )
    known = np.sum(~np.isnan(values), axis=1)
    if np.median(known[known > 0]) <= np.sum(~np.isnan(values).all(axis=0)) / 2:
        held = pd.DataFrame(values).ffill().to_numpy()
        seen = np.sum(~np.isnan(held), axis=1)
        has_all = seen >= seen[min(np.argmax(known > 0) + 4 * len(roles), len(seen) - 1)]
        values = np.where(((known > 0) & has_all)[:, None], held, np.nan)
        record.tell("the cells are logged in turn; each holds its last voltage")
    return np.where((values > _BAND[0] * level) & (values < _BAND[1] * level), values, np.nan)


def _is_faulty(own_v: np.ndarray, others_v: np.ndarray) -> np.ndarray:
    """Mark lone spikes, and stretches that stand still while the load moves the other cells."""
    leaps = np.diff(own_v - others_v, prepend=np.nan, append=np.nan)
    is_spike = (leaps[:-1] * leaps[1:] < 0) & (np.fmin(abs(leaps[:-1]), abs(leaps[1:])) > _SPIKE_V)
    stretch = np.cumsum(np.diff(own_v, prepend=np.nan) != 0)
    steps_v = np.diff(others_v, prepend=np.nan)
    missed = np.minimum(*(np.bincount(stretch, way * steps_v > _STEP_V) for way in (-1, 1)))
    never_moves = stretch[-1] == 1 and np.nanmax(others_v) - np.nanmin(others_v) > _PARTED_V
    return np.asarray(is_spike | (missed[stretch] >= _MISSED_STEPS) | never_moves)


def sound_cells(table: Table, record: Record) -> xr.DataArray:
    """Return the voltage on (row, cell), with NaN for faults and without dead channels."""
    roles, values = cell_roles(table), _in_volts(table, record)
    if len(roles) > MOST_CELLS:
        raise SocsweepError(f"it has {len(roles)} cells, and the limit is {MOST_CELLS}. Split it.")
    median_v = pd.DataFrame(values).median(axis=1).to_numpy()
    for own_v in values.T:
        own_v[_is_faulty(own_v, median_v)] = np.nan
    has_any = ~np.isnan(values).all(axis=1)
    lacking = np.isnan(values[has_any]).sum(axis=0)
    is_live = lacking < 0.5 * has_any.sum()
    labels = np.array([repr(table.columns[role].label) for role in roles])
    if is_live.sum() < 2:
        raise SocsweepError(f"fewer than two of {', '.join(labels)[:200]} hold a cell's voltage.")
    if not is_live.all():
        record.warn(
            f"left out {', '.join(labels[~is_live])}, as dead: mostly empty, impossible or stuck. "
            "Nothing is known of such a cell, which may be the weakest"
        )
    if len(patchy := np.flatnonzero(is_live & (lacking > 0))):
        counts = ", ".join(f"{lacking[at]} of {labels[at]}" for at in patchy[:8])
        record.warn(f"empty, impossible or stuck voltages are taken as missing: {counts}")
    names = [role.removeprefix(CELL) for role in np.array(roles)[is_live]]
    cell = names if set(names) == set(EXTREMES) else list(map(int, names))
    return xr.DataArray(values[:, is_live], {"cell": cell}, ("time", "cell"), attrs={"units": "V"})


class Pack(NamedTuple):
    table: Table  # with the mean cell's voltage, and with `place`, the row that each is from
    voltage_v: xr.DataArray  # on (row, cell)
    series: int | None


def as_pack(table: Table, series: int | None, record: Record) -> Pack:
    """Make the mean cell's voltage the table's, and return the cells' own beside it."""
    cells, roles = sound_cells(table, record), cell_roles(table)
    labels = {role.removeprefix(CELL): table.columns[role].label for role in roles}
    if repeated := [table.columns[role].label for role in roles if table.columns[role].is_repeated]:
        record.warn(f"{repeated[0]!r} and the like stand more than once; read the first of each")
    series = strings.series_count(table, labels, cells, series, record)
    cells = strings.without_offsets(table, cells, record)
    first, last = (table.columns[role].label for role in (roles[0], roles[-1]))
    column = Column(0, f"the mean of {first} to {last}", "v", 1, 0)
    mean_v = mean_cell(cells.values)
    place = np.where(np.isnan(mean_v), np.nan, np.arange(len(mean_v)))
    table = table.without(*roles).with_column("voltage", mean_v, column)
    return Pack(replace(table, cells=table.cells.assign(place=place)), cells, series)


def note_parting(table: Table, record: Record) -> None:
    """Warn of cells that a reading of the pack's voltage hides."""
    try:
        values = sound_cells(table, Record()).values
    except SocsweepError:
        return
    spread_v = np.fmax.reduce(values, axis=1) - np.fmin.reduce(values, axis=1)
    if np.sum(spread_v > _PARTED_V) >= _PARTED_ROWS:
        record.warn(
            f"its cells part by up to {1000 * np.nanmax(spread_v):.0f} mV, and the pack stops when "
            "the first of them does. To estimate each, give the option `cells`"
        )
