"""A table with one reading a row, as home automation and time-series databases export it."""

from dataclasses import replace

import pandas as pd

from socsweep.errors import SocsweepError
from socsweep.reading.formats.columns import LOG_ROLES, Role, Wanted, plain
from socsweep.reading.formats.table import Table

_MEASURED = ("current", "voltage", "cells", "temperature", "soc_ref")
_ROLES = {
    "time": LOG_ROLES["time"],
    "date": LOG_ROLES["date"],
    "name": Role(
        (
            "entityid|field|(sensor|signal|parameter|metric|variable|channel|tag)(name)?|topic",
            "name|key|quantity|measurement",
        )
    ),
    "value": Role(("value|val|reading", "state")),
    "unit": Role(("units?|unitofmeasurement",)),
}


def long_columns(wanted: Wanted) -> Wanted:
    """Return what a long table's header must have, with the user's overrides for its time."""
    columns, units = (
        {role: text for role, text in given.items() if role in ("time", "date")}
        for given in (wanted.columns, wanted.units)
    )
    return Wanted(_ROLES, (("time", "date"), ("name",), ("value",)), columns, units)


def widened(table: Table, wanted: Wanted) -> Table:
    """Give each quantity a column, which is empty on the rows of the others."""
    cells = table.cells
    codes, found = pd.factorize(cells["name"])
    names = [str(name).strip() for name in found]
    named = {role: label for role, label in wanted.columns.items() if role in _MEASURED}
    is_needed = ("cells",) in wanted.needs  # else their rows would count as the log's
    roles = {role: wanted.roles[role] for role in _MEASURED if role != "cells" or is_needed}
    units = {role: unit for role, unit in wanted.units.items() if role in _MEASURED}
    sensors = Wanted(roles, wanted.needs[1:], named, units, is_loose=True, cells=wanted.cells)
    if lacking := sensors.missing(names):
        raise SocsweepError(
            f"it has one reading a row, but none of {' or '.join(lacking)}. Its readings are: "
            f"{', '.join(map(repr, names))[:400]}. Name yours with the option `columns`."
        )
    stated = [""] * len(names)
    if "unit" in cells:
        stated = cells["unit"].fillna("").astype(str).groupby(codes).first().loc[0:].tolist()
    columns = sensors.assign(names, stated)
    for role, column in columns.items():
        its_units = (
            cells["unit"][codes == column.position].dropna().unique() if "unit" in cells else ()
        )
        if len(set(map(plain, its_units))) > 1:
            raise SocsweepError(f"the {role} {column.label!r} changes its unit. Make it one.")
    wide = cells.drop(columns=["name", "value", "unit"], errors="ignore").assign(
        sensor=codes,
        **{
            role: cells["value"].where(codes == column.position) for role, column in columns.items()
        },
    )
    clocks = {role: column for role, column in table.columns.items() if role in wide}
    used = pd.Index(codes).isin([column.position for column in columns.values()])
    return replace(
        table,
        cells=wide.loc[used],
        columns=clocks | columns,
        form=f"{table.form}, one reading a row",
    )
