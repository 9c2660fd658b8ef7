"""Read a measured log."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, Literal

import numpy as np
import xarray as xr

from socsweep.checks import checked
from socsweep.errors import SocsweepError, naming, warn
from socsweep.reading.columns import LOG_ROLES, Wanted
from socsweep.reading.sign import Sign, signed_current
from socsweep.reading.sources import Source, read_table, source_name
from socsweep.reading.table import Table
from socsweep.reading.timeline import Backwards, elapsed_s, note_gaps, put_in_order
from socsweep.reading.values import is_filled

_NEEDS = (("time", "date", "step_time"), ("current",), ("voltage",))
_MOST_UNREADABLE = 0.1
_MILLIVOLTS = (1000, 5000)  # where a cell's voltage lies if it is in millivolts
_UNITS = {"current_a": "A", "voltage_v": "V", "temperature_c": "degC", "soc_ref": "1"}


@dataclass(frozen=True)
class ReadOptions:
    """Overrides for what `read_log` would find by itself."""

    columns: Mapping[str, str] = field(default_factory=dict)
    units: Mapping[str, str] = field(default_factory=dict)
    sign: Sign | None = None
    sheet: str | None = None
    steps: int | Sequence[int] | None = None
    encoding: str | None = None
    decimal: Literal[".", ","] | None = None
    date_format: str | None = None
    backwards: Backwards = "drop"


def _keep(table: Table, rows: np.ndarray) -> Table:
    return replace(table, cells=table.cells.iloc[rows])


def _steps_in(table: Table) -> np.ndarray:
    return table.numbers("step") if "step" in table.cells else np.array([])


def _list_steps(steps: np.ndarray) -> str:
    return ", ".join(f"{step:g}" for step in np.unique(steps[~np.isnan(steps)])[:100])


def _in_steps(table: Table, asked: int | Sequence[int]) -> np.ndarray:
    steps = _steps_in(table)
    for step in np.atleast_1d(asked):
        if step not in steps:
            raise SocsweepError(
                f"it has no step {step}. Its steps: {_list_steps(steps) or 'none'}."
            )
    return np.isin(steps, asked)


def _note_unread(
    table: Table, role: str, values: np.ndarray, remedy: str, notes: list[str]
) -> None:
    """Report the cells that gave no number, and refuse a column with many of them."""
    if not np.isnan(values).any():
        return
    unread = table.cells[role][np.isnan(values)]
    label, garbled = table.columns[role].label, unread[is_filled(unread)]
    example = (
        f"row {garbled.index[0]}: {str(garbled.iloc[0])[:40]!r}"
        if len(garbled)
        else f"row {unread.index[0]}: empty"
    )
    essential = role not in ("temperature", "soc_ref")
    if essential and (
        len(unread) == len(values) or len(garbled) > max(_MOST_UNREADABLE * len(values), 3)
    ):
        raise SocsweepError(
            f"{len(unread)} of {len(values)} cells of {label!r} cannot be read ({example}). "
            "See the options `columns`, `decimal` and `date_format`."
        )
    notes.append(f"{len(unread)} cells of {label!r} hold no number ({example}); {remedy}")


def _values(table: Table, role: str, remedy: str, notes: list[str]) -> np.ndarray:
    values = table.numbers(role)
    _note_unread(table, role, values, remedy, notes)
    return values


def _voltage(table: Table, notes: list[str]) -> np.ndarray:
    voltage = _values(table, "voltage", "they count as missing", notes)
    column = table.columns["voltage"]
    if not column.unit and _MILLIVOLTS[0] < np.nanmedian(voltage) < _MILLIVOLTS[1]:
        if not table.columns["current"].unit:
            raise SocsweepError(
                "the voltage looks like mV, so the current may be in mA. Set the option `units`."
            )
        notes.append(f"{column.label!r} has no unit; read it as mV")
        return voltage / 1000
    return voltage


def _extras(table: Table, notes: list[str]) -> dict[str, np.ndarray]:
    extras = {}
    present = [
        role
        for role in ("temperature", "soc_ref")
        if role in table.cells and table.cells[role].notna().any()
    ]
    if "temperature" in present:
        degrees = _values(table, "temperature", "they count as missing", notes)
        unit = table.columns["temperature"].unit
        if unit in ("k", "kelvin"):
            degrees = degrees - 273.15
        extras["temperature_c"] = (
            (degrees - 32) / 1.8 if unit in ("f", "degf", "fahrenheit") else degrees
        )
    if "soc_ref" in present:
        soc = _values(table, "soc_ref", "they count as missing", notes)
        in_percent = not table.columns["soc_ref"].unit and np.nanmax(soc, initial=0) > 1.5
        extras["soc_ref"] = soc / 100 if in_percent else soc
    return extras


def _describe(table: Table, time_role: str) -> str:
    unused = {"time", "date", "step_time"} - {time_role}
    return "\n".join(
        f"{role}: {column.label}"
        + ("" if column.unit or not LOG_ROLES[role].units else " (no unit given)")
        for role, column in table.columns.items()
        if role not in unused
    )


def _assemble(table: Table, options: ReadOptions, notes: list[str]) -> xr.Dataset:
    attrs = {
        "form": table.form,
        "rows_in_file": len(table.cells),
        "steps": _list_steps(_steps_in(table)),
    }
    time_s, time_role = elapsed_s(table, options.date_format)
    if options.steps is not None:
        chosen = _in_steps(table, options.steps)
        table, time_s = _keep(table, chosen), time_s[chosen]
    _note_unread(table, time_role, time_s, "dropped those rows", notes)
    timed = ~np.isnan(time_s)
    if not timed.all():
        table, time_s = _keep(table, timed), time_s[timed]
    current = _values(table, "current", "dropped those rows", notes)
    if np.isnan(current).any() or not np.all(time_s[1:] > time_s[:-1]):
        usable = np.flatnonzero(~np.isnan(current))
        rows = table.cells.index.to_numpy()[usable]
        time_s, order = put_in_order(time_s[usable], rows, options.backwards, notes)
        table, current = _keep(table, usable[order]), current[usable[order]]
    if len(time_s) < 2:
        raise SocsweepError("it has fewer than two usable rows.")
    voltage = _voltage(table, notes)
    signed = signed_current(table, current, voltage, options.sign)
    if signed.surprising:
        notes.append(
            f"{signed.reason}, against the format's convention; the option `sign` overrides this"
        )
    note_gaps(time_s, current, table.cells.index, notes)
    variables = {"current_a": signed.current_a, "voltage_v": voltage, **_extras(table, notes)}
    return xr.Dataset(
        {name: ("time", values, {"units": _UNITS[name]}) for name, values in variables.items()},
        {"time": ("time", time_s, {"units": "s"})},
        {
            **attrs,
            "columns": _describe(table, time_role),
            "sign": signed.reason,
            "notes": "\n".join(notes),
        },
    )


def read_log(source: Source, **options: Any) -> xr.Dataset:
    """Read a tester's export, a DataFrame or a Dataset.

    Args:
        source: A text, Excel, MATLAB, Parquet or netCDF file, or data in memory.
        **options: Overrides for any guess: `columns` and `units` (each a dict by role, such as
            `{"current": "mA"}`), `sign`, `sheet`, `steps`, `encoding`, `decimal`, `date_format`
            and `backwards`. docs/data.md explains them.

    Returns:
        A Dataset on `time` (s) with `current_a` (discharge positive) and `voltage_v`, and with
        `temperature_c` and `soc_ref` where the source has them. Anything dropped or doubtful
        is raised as a `SocsweepWarning` and kept in the attribute `notes`.
    """
    return _read(source, checked(ReadOptions, options), report=True)


def _read(source: Source, options: ReadOptions, *, report: bool) -> xr.Dataset:
    with naming(source_name(source)):
        wanted = Wanted(LOG_ROLES, _NEEDS, options.columns, options.units)
        table = read_table(source, wanted, options.sheet, options.encoding, options.decimal)
        notes = list(table.notes)
        with np.errstate(over="ignore", invalid="ignore"):
            log = _assemble(table, options, notes)
    if report or log.sizes["time"] < log.attrs["rows_in_file"]:
        for note in notes:
            warn(f"{source_name(source)}: {note}")
    return log


def as_log(source: Source) -> xr.Dataset:
    """Take a Dataset in our own form at its word, sign included, and read anything else.

    What `read_log` has reported once, such as a gap, is not reported again.
    """
    if isinstance(source, xr.Dataset) and {"current_a", "voltage_v", "time"} <= set(
        source.variables
    ):
        return _read(source, ReadOptions(sign="discharge"), report="notes" not in source.attrs)
    return read_log(source)


def counted_ah(log: xr.Dataset) -> np.ndarray:
    """Return the charge drawn since the first sample, by the trapezoid rule."""
    current = log.current_a.values
    return np.concatenate(
        [[0], np.cumsum((current[1:] + current[:-1]) * np.diff(log.time.values)) / 7200]
    )
