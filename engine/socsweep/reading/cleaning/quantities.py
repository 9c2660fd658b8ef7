"""A table's cells as numbers, with a word on those that are none."""

from collections.abc import Sequence

import numpy as np

from socsweep.errors import SocsweepError
from socsweep.reading.cleaning.record import Record
from socsweep.reading.cleaning.sign import directions_in
from socsweep.reading.formats.table import Table
from socsweep.reading.formats.values import is_filled

_MOST_UNREADABLE = 0.1
_OPTIONAL = ("temperature", "soc_ref")


def _steps_in(table: Table) -> np.ndarray:
    return table.numbers("step") if "step" in table.cells else np.array([])


def list_steps(table: Table) -> str:
    steps = _steps_in(table)
    return ", ".join(f"{step:g}" for step in np.unique(steps[~np.isnan(steps)])[:100])


def in_steps(table: Table, asked: int | Sequence[int]) -> np.ndarray:
    steps = _steps_in(table)
    for step in np.atleast_1d(asked):
        if step not in steps:
            raise SocsweepError(f"it has no step {step}. Its steps: {list_steps(table) or 'none'}.")
    return np.isin(steps, asked)


def note_unread(
    table: Table, role: str, values: np.ndarray, record: Record, *, are_apart: bool = False
) -> None:
    """Report the cells that gave no number, and refuse a column with many of them.

    If the readings `are_apart`, on rows of their own, an empty cell is no fault.
    """
    if role not in table.columns or not np.isnan(values).any():
        return
    unread = table.cells[role][np.isnan(values)]
    label, garbled = table.columns[role].label, unread[is_filled(unread)]
    example = (
        f"row {garbled.index[0]}: {str(garbled.iloc[0])[:40]!r}"
        if len(garbled)
        else f"row {unread.index[0]}: empty"
    )
    if role not in _OPTIONAL and (
        len(unread) == len(values) or len(garbled) > max(_MOST_UNREADABLE * len(values), 3)
    ):
        options = (
            "`units` and `decimal`"
            if role in ("current", "voltage")
            else "`decimal` and `date_format`"
        )
        raise SocsweepError(
            f"{len(unread)} of {len(values)} cells of {label!r} cannot be read ({example}). "
            f"See the options `columns`, {options}."
        )
    if count := len(garbled if are_apart else unread):
        line = f"{count} cells of {label!r} hold no number ({example})"
        if role in ("voltage", *_OPTIONAL):
            record.warn(f"{line}; they count as missing")
        else:
            record.warn(f"{line}; dropped those rows")


def quantities_in(table: Table, record: Record) -> dict[str, np.ndarray]:
    """Return each measured column, scaled by the unit that the file gives."""
    present = [
        role for role in _OPTIONAL if role in table.cells and table.cells[role].notna().any()
    ]
    values = {role: table.numbers(role) for role in ("current", "voltage", *present)}
    if "counter_electrode" in table.cells and table.is_working_electrode:
        values["voltage"] -= table.numbers("counter_electrode")
        labels = (table.columns[role].label for role in ("voltage", "counter_electrode"))
        record.tell("the cell's voltage is {!r} less {!r}".format(*labels))
    if "temperature" in values:
        values["temperature"] = table.celsius()
    if "place" in table.cells:
        values["place"] = table.cells["place"].to_numpy()
    if "direction" in table.cells:
        values["direction"] = directions_in(table.cells["direction"])
    return values
