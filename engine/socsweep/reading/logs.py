"""Read a measured log."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from socsweep.checks import checked
from socsweep.errors import SocsweepError, naming, warn
from socsweep.reading.cleaning import steps
from socsweep.reading.cleaning.gaps import note_gaps
from socsweep.reading.cleaning.quantities import list_steps
from socsweep.reading.cleaning.record import Record
from socsweep.reading.cleaning.samples import checksums
from socsweep.reading.cleaning.sign import AS_ASKED
from socsweep.reading.formats.columns import LOG_ROLES, Wanted
from socsweep.reading.formats.headers import NoHeaderError
from socsweep.reading.formats.long_format import long_columns, widened
from socsweep.reading.formats.sources import Source, read_table, source_name
from socsweep.reading.formats.table import Table
from socsweep.reading.options import ReadOptions

_NEEDS = (("time", "date", "step_time"), ("current",), ("voltage",))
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


def _table(source: Source, options: ReadOptions) -> Table:
    wanted = Wanted(LOG_ROLES, _NEEDS, options.columns, options.units)
    hints = options.sheet, options.encoding, options.decimal
    try:
        return read_table(source, wanted, *hints).with_cell_units()
    except NoHeaderError as not_wide:
        try:
            table = read_table(source, long_columns(wanted), *hints)
        except NoHeaderError:
            raise not_wide from None
    return widened(table, wanted).with_cell_units()


def _describe(table: Table, time_role: str) -> str:
    unused = {"time", "date", "step_time"} - {time_role}
    return "\n".join(
        f"{role}: {column.label}"
        + ("" if column.unit or not LOG_ROLES[role].units else " (no unit given)")
        for role, column in table.columns.items()
        if role not in unused
    )


def _clean(table: Table, options: ReadOptions, record: Record) -> xr.Dataset:
    samples, time_role = steps.order_by_time(table, options, record)
    if len(samples.rows) >= 2:
        samples = steps.drop_impossible(samples, table, record)
    if len(samples.rows) < 2:
        raise SocsweepError("it has fewer than two usable rows.")
    if options.series:
        samples = samples.having(voltage=samples["voltage"] / options.series)
        record.tell(f"divided the voltage by {options.series} cells in series")
    samples, sign = steps.align_voltage(samples, table, options, record)
    is_unbroken = table.is_from_pybamm and not options.gaps  # a solver's long steps are no gaps
    gaps = options.gaps or ("hold" if is_unbroken else "rest")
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
            **({} if options.lag is None else {"lag": options.lag}),
        },
    )
    if not is_unbroken:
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
            from PyBaMM.
        **options: `series` (the cells in series), `timezone` and `gaps` (`rest` or `hold`).
            And overrides for any guess: `columns` and `units` (each a dict by role, such as
            `{"current": "mA"}`), `sign`, `lag`, `sheet`, `steps`, `encoding`, `decimal`,
            `date_format` and `backwards`. docs/data.md explains them.

    Returns:
        A Dataset on `time` (s) with `current_a` (discharge positive) and `voltage_v`, and with
        `temperature_c` and `soc_ref` where the source has them. The attribute `notes` records
        the cleaning. Anything dropped or doubtful is also raised as a `SocsweepWarning`.
    """
    chosen = checked(ReadOptions, options)
    if isinstance(source, xr.Dataset) and not options and _is_unchanged(source):
        return source.copy(deep=True)
    if type(source).__module__.startswith("pybamm.") and hasattr(source, "get_data_dict"):
        source = pd.DataFrame(source.get_data_dict(_PYBAMM_VARIABLES))
    earlier = source.attrs if isinstance(source, xr.Dataset) else {}
    record = Record(str(earlier.get("notes", "")).splitlines())
    with naming(source_name(source)), np.errstate(over="ignore", invalid="ignore"):
        table = _table(source, chosen)
        for note in table.notes:
            record.warn(note)
        log = _clean(table, _as_before(chosen, earlier), record)
    for line in record.warnings:
        warn(f"{source_name(source)}: {line}")
    return log
