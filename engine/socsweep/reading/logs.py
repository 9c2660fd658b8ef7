"""Read a measured log."""

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from socsweep.checks import checked
from socsweep.errors import SocsweepError, naming, warn
from socsweep.reading.cleaning import cells, loggers, steps
from socsweep.reading.cleaning.quantities import list_steps
from socsweep.reading.cleaning.record import Record
from socsweep.reading.cleaning.samples import checksums
from socsweep.reading.cleaning.sign import AS_ASKED
from socsweep.reading.formats import layouts
from socsweep.reading.formats.cell_labels import cell_positions
from socsweep.reading.formats.columns import (
    LOG_ROLES,
    POWER_ROLES,
    SPLIT_ROLES,
    Wanted,
    is_mean_current,
    is_one_way,
    is_power,
)
from socsweep.reading.formats.headers import NoHeaderError
from socsweep.reading.formats.long_format import long_columns, widened
from socsweep.reading.formats.sources import Source, read_table, source_name
from socsweep.reading.formats.table import NoDataError, Table
from socsweep.reading.options import ReadOptions
from socsweep.reading.pieces.joining import read_folder
from socsweep.reading.timing.gaps import note_gaps
from socsweep.reading.timing.step_starts import with_step_starts

_CLOCKS = ("time", "date", "step_time")
_PYBAMM_VARIABLES = [
    "Time [s]",
    "Current [A]",
    "Voltage [V]",
    "Volume-averaged cell temperature [K]",
]
_VARIABLES = {
    "current": ("current_a", "A"),
    "voltage": ("voltage_v", "V"),
    "temperature": ("temperature_c", "degC"),
    "soc_ref": ("soc_ref", "1"),
}


def _wanted_layouts(options: ReadOptions) -> Iterator[Wanted]:
    """Yield the sets of columns that give a log, the usual one first."""
    columns = dict(options.columns)
    if is_power(columns.get("current", "")) and "current" not in options.units:
        columns["power"] = columns.pop("current")
    named = {*columns, *options.units} & {"current", *SPLIT_ROLES, *POWER_ROLES}
    pattern = options.cells if isinstance(options.cells, str) else ""
    others = {role: found_by for role, found_by in LOG_ROLES.items() if role != "current"}
    for currents in ({"current": LOG_ROLES["current"]}, SPLIT_ROLES, POWER_ROLES):
        if named <= set(currents):
            voltage = "cells" if options.cells else "voltage"
            needs = (_CLOCKS, *((role,) for role in (*currents, voltage)))
            roles = LOG_ROLES if "current" in currents else others | currents
            yield Wanted(roles, needs, columns, options.units, cells=pattern)


def _any_layout(source: Source, options: ReadOptions) -> Table:
    hints, failures = (options.sheet, options.encoding, options.decimal), []
    if not (choices := list(_wanted_layouts(options))):
        raise SocsweepError("name a current, or its two directions, or a power, and not several.")
    for wanted in choices:
        try:
            return read_table(source, wanted, *hints)
        except NoHeaderError as failure:
            failures.append(failure)
    with suppress(NoHeaderError):
        if "current" in choices[0].roles:
            return widened(read_table(source, long_columns(choices[0]), *hints), choices[0])
    raise _with_hint(failures[0], options)


def _with_hint(failure: NoHeaderError, options: ReadOptions) -> NoHeaderError:
    if options.cells and "for cells." in str(failure):
        hint = "Give a pattern for the cells' labels, such as 'U_*', as the option `cells`."
    elif not options.cells and cell_positions(failure.labels):
        hint = "To read each cell's voltage, give the option `cells`."
    else:
        return failure
    failure.args = (f"{str(failure).rpartition(' Name yours')[0]} {hint}",)
    return failure


def _table(source: Source, options: ReadOptions) -> Table:
    table = layouts.with_current(_any_layout(source, options).with_cell_units())
    if is_one_way(label := options.columns.get("current", "")):
        note = f"{label!r} has one direction alone. If a column has the other, name neither"
        table = replace(table, notes=(*table.notes, note))
    if "current" not in options.columns and is_mean_current(
        label := table.columns["current"].label
    ):
        note = f"{label!r} is a mean, which may trail the voltage. See the option `columns`"
        table = replace(table, notes=(*table.notes, note))
    table = layouts.of_one_battery(table, options.device)
    return layouts.with_finest_clock(table, {*options.columns, *options.units})


def _describe(table: Table, time_role: str) -> str:
    unused = {*_CLOCKS} - {time_role}
    return "\n".join(
        f"{role}: {column.label}"
        + ("" if column.unit or not LOG_ROLES[role].units else " (no unit given)")
        for role, column in table.columns.items()
        if role not in unused
    )


def _clean(
    table: Table, options: ReadOptions, record: Record, earlier: dict[Any, Any]
) -> xr.Dataset:
    each, series = None, options.series
    if options.cells:
        table = steps.side_by_side(table, options) if "sensor" in table.cells else table
        table, each, series = cells.as_pack(table, series, record)
    elif roles := cells.cell_roles(table):
        cells.note_parting(table, record)
        table = table.without(*roles)
        table = replace(table, cells=table.cells.dropna(how="all"))
    samples, time_role, origin = steps.order_by_time(table, options, record)
    if len(samples.rows) >= 2:
        samples = steps.drop_impossible(samples, table, record)
    if len(samples.rows) < 2:
        raise NoDataError("it has fewer than two usable rows.")
    if options.series and each is None:
        samples = samples.having(voltage=samples["voltage"] / options.series)
        record.tell(f"divided the voltage by {options.series} cells in series")
    if each is not None and "place" in samples.values:
        samples = loggers.without_stale_cells(samples, each.values, record)
    loggers.note_turns(samples, record)
    samples, sign = steps.align_voltage(samples, table, options, record)
    is_unbroken = table.is_from_pybamm and not options.gaps  # a solver's long steps are no gaps
    is_tester = "step" in table.columns
    if is_held := samples.is_held or (not is_tester and loggers.holds_values(samples)):
        record.warn("it has a row only where a reading changes, so each value holds until the next")
    gaps = options.gaps or ("hold" if is_unbroken or is_held else "rest")
    loggers.note_coarse_voltage(samples, record)
    samples, lost_s = (samples, []) if is_tester else loggers.without_frozen(samples, record)
    samples = with_step_starts(samples, table, record)
    marks = {
        "lag": options.lag,
        "lost_at_s": lost_s or None,
        "change_only": int(is_held) or None,
        "series": series,
        "time_origin": origin.date if origin and not origin.swapped else None,
    }
    marks = {name: earlier.get(name) if value is None else value for name, value in marks.items()}
    log = xr.Dataset(
        {
            name: ("time", samples[role], {"units": unit})
            for role, (name, unit) in _VARIABLES.items()
            if role in samples.values
        },
        {"time": ("time", samples.time_s, {"units": "s"})},
        {
            "form": table.form,
            "rows_in_file": len(table.cells),
            "steps": list_steps(table),
            "columns": _describe(table, time_role),
            "sign": sign,
            "gaps": gaps,
            **{name: value for name, value in marks.items() if value is not None},
        },
    )
    log.encoding["origin"] = origin
    if each is not None:
        each = each[np.nan_to_num(samples["place"]).astype(int)]
        each.values[np.isnan(samples["voltage"])] = np.nan
        log["cell_voltage_v"] = each
    if not (is_unbroken or (is_held and gaps == "hold")):
        note_gaps(log, samples.rows, record)
    log.attrs["notes"] = "\n".join(dict.fromkeys(record.lines))
    log.encoding["cleaned"] = checksums(log, log.variables)
    return log


def _is_unchanged(log: xr.Dataset) -> bool:
    """Tell whether `read_log` returned this very data, which then needs no second cleaning."""
    cleaned = log.encoding.get("cleaned", {})
    return set(cleaned) == set(log.variables) != set() and cleaned == checksums(log, cleaned)


def _as_before(options: ReadOptions, earlier: dict[Any, Any]) -> ReadOptions:
    """A log that is read again keeps what the user said the first time."""
    is_signed = str(earlier.get("sign")).endswith(AS_ASKED)
    return replace(
        options,
        sign=options.sign or ("discharge" if is_signed else None),
        gaps=options.gaps or ("hold" if earlier.get("gaps") == "hold" else None),
        lag=0 if options.lag is None and "lag" in earlier else options.lag,
    )


def read_log(source: Source, **options: Any) -> xr.Dataset:
    """Read a tester's or a BMS's export, a DataFrame or a Dataset.

    Args:
        source: A text, Excel, MATLAB, Parquet or netCDF file, data in memory, or a `Solution`
            from PyBaMM. A folder is one battery, and its files are the pieces of one log.
        **options: `series` (the cells in series), `cells` (True to read each cell's voltage, or a
            pattern for their labels), `device` (one of several batteries), `timezone` and `gaps`
            (`rest` or `hold`). And overrides for any guess: `columns` and
            `units` (each a dict by role, such as `{"current": "mA"}`), `sign`, `lag`, `sheet`,
            `steps`, `encoding`, `decimal`, `date_format` and `backwards`. docs/data.md has them.

    Returns:
        A Dataset on `time` (s) with `current_a` (discharge positive) and `voltage_v`, and with
        `temperature_c` and `soc_ref` where the source has them. With `cells` it has
        `cell_voltage_v` on (`time`, `cell`), whose mean is `voltage_v`. The attribute `notes`
        records the cleaning. Anything dropped or doubtful is also raised as a `SocsweepWarning`.
        If the log has dates, the attribute `time_origin` is the one at which `time` is zero.
    """
    chosen = checked(ReadOptions, options)
    if isinstance(source, xr.Dataset) and not options and _is_unchanged(source):
        return source.copy(deep=True)
    if isinstance(source, str | PathLike) and Path(source).expanduser().is_dir():
        return read_folder(Path(source).expanduser(), options, read_log)
    if type(source).__module__.startswith("pybamm.") and hasattr(source, "get_data_dict"):
        source = pd.DataFrame(source.get_data_dict(_PYBAMM_VARIABLES))
    if chosen.cells is None and isinstance(source, xr.Dataset) and "cell_voltage_v" in source:
        chosen = replace(chosen, cells=source.sizes.get("cell", 0) > 1)
    earlier = source.attrs if isinstance(source, xr.Dataset) else {}
    record = Record(str(earlier.get("notes", "")).splitlines())
    with naming(source_name(source)), np.errstate(over="ignore", invalid="ignore"):
        table = _table(source, chosen)
        for note in table.notes:
            record.warn(note)
        log = _clean(table, _as_before(chosen, earlier), record, earlier)
    for line in record.warnings:
        warn(f"{source_name(source)}: {line}")
    return log
