"""Bring a log's table into one layout: one battery, one clock, and one column of current."""

from dataclasses import replace

import numpy as np
import pandas as pd

from socsweep.errors import SocsweepError, suggest
from socsweep.reading.formats.table import Table
from socsweep.reading.formats.values import as_text

_MOST_DEVICES = 200
_SAMPLE = 1000
_COARSE = 0.75  # a clock with this share of another's ticks, or fewer
_MOST_VOLTS = 1000


def _takes_turns(names: pd.Series) -> bool:
    """A label such as `Address` names batteries only if a few of its values keep coming back."""
    codes, found = pd.factorize(names.head(_SAMPLE))
    return bool(np.count_nonzero(np.diff(codes)) > 3 * len(found))


def of_one_battery(table: Table, device: str | None) -> Table:
    """Keep the rows of `device`. Without one, refuse a table that names several batteries."""
    if "device" not in table.cells:
        if device is not None:
            raise SocsweepError(
                "it has no column for the option `device`. Name one with the option `columns`."
            )
        return table
    if device is None and table.columns["device"].rank and not _takes_turns(table.cells["device"]):
        return table.without("device")
    names = as_text(table.cells["device"]).str.removesuffix(".0")
    # A meter for each quantity is no second battery.
    measured = table.cells.filter(["current", "voltage"])
    counts = names[measured.notna().all(axis=1)].value_counts()
    found, label = sorted(counts.index[counts > 1]), table.columns["device"].label
    if device is not None:
        if not (chosen := (names == device).fillna(False).to_numpy(bool)).any():
            raise SocsweepError(f"{label!r} has no {device!r}. {suggest(device, found)}")
        table = table.keeping(chosen)
    elif 1 < len(found) <= _MOST_DEVICES:
        raise SocsweepError(
            f"it has rows of several batteries, by the column {label!r}: "
            f"{', '.join(found)[:200]}. Choose one with the option `device`."
        )
    return table.without("device")


def with_finest_clock(table: Table, named: set[str]) -> Table:
    """Drop a clock whose values repeat where another's do not, unless the user has `named` it."""
    head = table.cells.head(_SAMPLE)
    ticks = {role: np.count_nonzero(np.diff(head[role].factorize()[0])) for role in head}

    def is_coarser(role: str, other: str) -> bool:
        has_few = ticks.get(role, _SAMPLE) < _COARSE * ticks.get(other, 0)
        return role not in named and bool(has_few)

    if is_coarser("date", "second_date"):
        table = table.with_column("date", table.cells["second_date"], table.columns["second_date"])
        ticks["date"] = ticks["second_date"]
    table = table.without("second_date")
    return table.without("time") if is_coarser("time", "date") else table


def with_current(table: Table) -> Table:
    """Make the current from the power, or from its two directions, with discharge positive."""
    columns = table.columns
    if "current" in columns:
        return table
    if "power" in columns:
        if "voltage" not in columns:
            raise SocsweepError("it has a power, but neither a current nor the pack's voltage.")
        voltage, sources = table.numbers("voltage"), ["power"]
        is_volts = columns["voltage"].unit or np.nanmedian(voltage) < _MOST_VOLTS
        if not (columns["power"].unit and is_volts):
            raise SocsweepError(
                f"it has no current, but the power {columns['power'].label!r}. Give the units of "
                "power and voltage with the option `units`."
            )
        current = table.numbers("power") / np.where(voltage > 0, voltage, np.nan)
        label = f"{columns['power'].label} over the voltage"
    else:
        sources = ["discharge_current", "charge_current"]
        drawn, charged = (pd.Series(np.abs(table.numbers(role))) for role in sources)
        current = drawn.sub(charged, fill_value=0).to_numpy()
        label = " less ".join(columns[role].label for role in sources)
    first = columns[sources[0]]
    column = first._replace(label=label, unit="a" if first.unit else "", scale=1)
    table = table.without(*sources).with_column("current", current, column)
    return replace(table, is_signed=len(sources) > 1)
