"""Turn a file, DataFrame or Dataset into a `Table`. A file is known by its content."""

import json
import re
import zipfile
from collections.abc import Iterator, Mapping
from dataclasses import replace
from os import PathLike
from pathlib import Path
from typing import Any, TypeAlias

import numpy as np
import pandas as pd
import xarray as xr

from socsweep.errors import SocsweepError, suggest
from socsweep.reading.formats.columns import Wanted
from socsweep.reading.formats.headers import (
    HEADER_SEARCH_ROWS,
    NoHeaderError,
    find_header,
    pick_columns,
)
from socsweep.reading.formats.table import NoDataError, Table, check_rows
from socsweep.reading.formats.text import read_text
from socsweep.reading.formats.values import decimal_mark
from socsweep.store import netcdf

Source: TypeAlias = str | PathLike[str] | pd.DataFrame | xr.Dataset

MAX_BYTES = 4 << 30
STATED = ("capacity_ah", "temperature_c")  # a curve's attributes, and constant columns in a file
_SUMMARY_SHEET = re.compile(r"statistic|^(cycle|step)s?(_|$)", re.IGNORECASE)


def source_name(source: Source) -> str:
    in_memory = isinstance(source, pd.DataFrame | xr.Dataset)
    return f"the {type(source).__name__}" if in_memory else str(source)


def _check_bytes(size: int) -> None:
    if size > MAX_BYTES:
        raise SocsweepError(
            f"it holds {size / 2**30:.1f} GiB, and the limit is {MAX_BYTES >> 30} GiB. Split it."
        )


def _spread_out(frame: pd.DataFrame) -> pd.DataFrame:
    """Give each place of a column of lists a column of its own, numbered from 1."""
    parts = []
    for label, cells in frame.items():
        if cells.dtype == object and any(isinstance(one, list | np.ndarray) for one in cells[:100]):
            lists = [one if isinstance(one, list | np.ndarray) else () for one in cells]
            each = pd.DataFrame(map(list, lists), frame.index)
            parts.append(each.set_axis([f"{label} {at + 1}" for at in each], axis=1))
    return pd.concat([frame, *parts], axis=1) if parts else frame


def _from_frame(frame: pd.DataFrame, wanted: Wanted, form: str) -> Table:
    if frame.index.name is not None and frame.index.name not in frame.columns:
        frame = frame.reset_index()
    elif isinstance(frame.index, pd.DatetimeIndex | pd.TimedeltaIndex):
        frame = frame.reset_index(names="timestamp")
    check_rows(len(frame))
    frame = _spread_out(frame) if "cells" in wanted.roles else frame
    header = find_header([[str(label) for label in frame.columns]], wanted)
    body = frame.set_axis(range(frame.shape[1]), axis=1).set_axis(range(1, len(frame) + 1))
    return Table(pick_columns(body, header), header.columns, form)


def _curve_as_rows(curve: xr.Dataset) -> xr.Dataset:
    """Give curves at several temperatures a row for each point, and what they state a column."""
    if set(curve.dims) == {"soc", "temperature_c"} <= set(curve.coords):
        curve = curve.stack(point=("temperature_c", "soc")).reset_index("point")
    if "soc" not in curve.variables:
        return curve
    stated = [name for name in STATED if name in curve.attrs and name not in curve.variables]
    rows = curve["soc"].variable
    return curve.assign({name: (rows.dims, [curve.attrs[name]] * rows.size) for name in stated})


def _from_dataset(dataset: xr.Dataset, wanted: Wanted, form: str) -> Table:
    dataset = _curve_as_rows(dataset) if "ocv_v" in wanted.roles else dataset
    variables = {str(name): v for name, v in dataset.variables.items() if v.ndim == 1}
    if "cell_voltage_v" in dataset and set(dataset.cell_voltage_v.dims) == {"time", "cell"}:
        for cell in dataset.cell_voltage_v.transpose("cell", "time"):
            variables[f"Cell {cell.cell.item()} voltage"] = cell.variable
    names = list(variables)
    units = [str(v.attrs.get("units", "")) for v in variables.values()]
    columns = find_header([names, units], wanted).columns
    chosen = {role: variables[names[column.position]] for role, column in columns.items()}
    if len({variable.dims for variable in chosen.values()}) > 1:
        raise SocsweepError("its variables do not lie on one dimension.")
    check_rows(max(variable.size for variable in chosen.values()))
    cells = pd.DataFrame({role: variable.values for role, variable in chosen.items()})
    return Table(cells.set_axis(range(1, len(cells) + 1)), columns, form)


def _choose(tables: Mapping[str, Table | NoHeaderError], sheet: str | None) -> list[Table]:
    """Return the named part, or the only one with a table, and the parts that continue it."""
    asked = tables if sheet is None else {sheet: tables[sheet]}
    found = {name: table for name, table in asked.items() if isinstance(table, Table)}
    if not found:
        failures = [table for table in asked.values() if isinstance(table, NoHeaderError)]
        raise min(failures, key=lambda f: f.lacking, default=SocsweepError("it holds no table."))
    found = {
        name: table for name, table in found.items() if not _SUMMARY_SHEET.search(name)
    } or found
    first = re.escape(re.sub(r"(?<=\d_\d)_1$", "", next(iter(found))))
    if not all(re.fullmatch(rf"{first}(_+\d+)?", name) for name in found):
        raise SocsweepError(
            f"it has several tables: {', '.join(found)}. Choose one with the option `sheet`."
        )
    return list(found.values())


def _from_sheet(rows: list[list[Any]], wanted: Wanted, name: str) -> Table | NoHeaderError:
    head = [[str(cell).strip() for cell in row] for row in rows[:HEADER_SEARCH_ROWS]]
    try:
        header = find_header(head, wanted)
    except NoHeaderError as failure:
        return failure
    numbers = range(header.first_data_row + 1, len(rows) + 1)
    body = pd.DataFrame(rows[header.first_data_row :], numbers, range(len(rows[0])), dtype=object)
    cells = pick_columns(body.mask(body == ""), header).infer_objects()
    typed = [
        cell for cell in cells.head(HEADER_SEARCH_ROWS).to_numpy().ravel() if isinstance(cell, str)
    ]
    return Table(
        cells, header.columns, f"workbook (sheet {name})", decimal_mark(typed, likely=None)
    )


def _from_workbook(path: Path, wanted: Wanted, sheet: str | None) -> Table:
    from python_calamine import CalamineWorkbook, SheetTypeEnum

    if zipfile.is_zipfile(path):
        with zipfile.ZipFile(path) as archive:
            _check_bytes(sum(member.file_size for member in archive.infolist()))
    with path.open("rb") as file:
        book = CalamineWorkbook.from_filelike(file)
    names = [meta.name for meta in book.sheets_metadata if meta.typ == SheetTypeEnum.WorkSheet]
    if sheet is not None and sheet not in names:
        raise SocsweepError(f"it has no sheet {sheet!r}. {suggest(sheet, names)}")
    tables = {
        name: _from_sheet(
            book.get_sheet_by_name(name).to_python(skip_empty_area=False), wanted, name
        )
        for name in names
        if sheet in (None, name)
    }
    first, *more = _choose(tables, sheet)
    if any(table.columns != first.columns for table in more):
        raise SocsweepError(
            "its sheets have different columns. Choose one with the option `sheet`."
        )
    cells = pd.concat([table.cells for table in (first, *more)])
    return replace(first, cells=cells, form=first.form + (f" and {len(more)} more" if more else ""))


def _structs(name: str, value: Any) -> Iterator[tuple[str, pd.DataFrame]]:
    """Yield each MATLAB struct's longest vectors as a frame."""
    if isinstance(value, dict):
        vectors = {key: v for key, v in value.items() if isinstance(v, np.ndarray) and v.ndim == 1}
        longest = max(map(len, vectors.values()), default=0)
        if longest:
            yield name, pd.DataFrame({key: v for key, v in vectors.items() if len(v) == longest})
        for key, inner in value.items():
            yield from _structs(f"{name}.{key}".lstrip("."), inner)
    elif isinstance(value, list):
        for number, inner in enumerate(value, 1):
            yield from _structs(f"{name}({number})", inner)


def _from_matlab(path: Path, wanted: Wanted, sheet: str | None) -> Table:
    from scipy.io.matlab import MatlabOpaque, loadmat

    tables: dict[str, Table | NoHeaderError] = {}
    with path.open("rb") as file:
        if file.read(10) == b"MATLAB 7.3":
            raise SocsweepError("MATLAB's v7.3 format is not read. Save it with the flag -v7.")
        file.seek(0)
        content = loadmat(file, simplify_cells=True)
    for name, frame in _structs("", content):
        try:
            tables[name] = _from_frame(frame, wanted, f"MATLAB (struct {name or 'at the top'})")
        except NoHeaderError as failure:
            tables[name] = failure
    has_objects = "__function_workspace__" in content or any(
        isinstance(value, MatlabOpaque) for value in content.values()
    )
    if has_objects and not any(isinstance(table, Table) for table in tables.values()):
        raise SocsweepError(
            "it holds a MATLAB table or another object, which only MATLAB can read. Save it with "
            "writetable, or as table2struct(..., 'ToScalar', true)."
        )
    if sheet is not None and sheet not in tables:
        raise SocsweepError(f"it has no struct {sheet!r}. {suggest(sheet, tables)}")
    chosen = _choose(tables, sheet)
    if len(chosen) > 1:
        raise SocsweepError(
            f"it has several tables: {', '.join(tables)}. Choose one with the option `sheet`."
        )
    return chosen[0]


def _from_parquet(path: Path, wanted: Wanted) -> Table:
    try:
        from pyarrow import parquet
    except ImportError:
        raise SocsweepError("reading Parquet needs pyarrow. Install the extra `parquet`.") from None
    check_rows(parquet.read_metadata(path).num_rows)
    return _from_frame(pd.read_parquet(path), wanted, "Parquet")


def _json_frame(text: str) -> pd.DataFrame:
    """Read a list for each column, as PyBaMM writes, a list of records, or a record a line."""
    try:
        content = json.loads(text)
    except json.JSONDecodeError:
        content = [json.loads(line) for line in text.splitlines() if line.strip()]
    return pd.DataFrame(content) if isinstance(content, dict) else pd.json_normalize(content)


def _from_file(
    path: Path, wanted: Wanted, sheet: str | None, encoding: str | None, decimal: str | None
) -> Table:
    _check_bytes(path.stat().st_size)
    with path.open("rb") as file:
        start = file.read(64)
    if not start:
        raise NoDataError("it is empty.")
    if start.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0")):
        return _from_workbook(path, wanted, sheet)
    if re.match(rb"MATLAB \d\.\d MAT", start):
        return _from_matlab(path, wanted, sheet)
    if sheet is not None:
        raise SocsweepError("the option `sheet` is for workbooks and MATLAB files.")
    if start.startswith(b"PAR1"):
        return _from_parquet(path, wanted)
    if start.startswith(netcdf.MARKS):
        with netcdf.reading(path) as dataset:
            return _from_dataset(dataset, wanted, "netCDF")
    if re.match(rb'(\xef\xbb\xbf)?\s*(\[\s*)?\{\s*"', start):
        return _from_frame(_json_frame(path.read_text("utf-8-sig")), wanted, "JSON")
    return read_text(path, wanted, encoding, decimal)


def read_table(
    source: Source,
    wanted: Wanted,
    sheet: str | None = None,
    encoding: str | None = None,
    decimal: str | None = None,
) -> Table:
    """Return the wanted columns, without rows in which all of them are empty."""
    try:
        if isinstance(source, pd.DataFrame):
            table = _from_frame(source, wanted, "DataFrame")
        elif isinstance(source, xr.Dataset):
            table = _from_dataset(source, wanted, "Dataset")
        else:
            table = _from_file(Path(source).expanduser(), wanted, sheet, encoding, decimal)
    except (SocsweepError, KeyboardInterrupt, SystemExit):
        raise
    except (FileNotFoundError, PermissionError, IsADirectoryError) as error:
        raise SocsweepError(f"{error.strerror}.") from None
    except (
        BaseException
    ) as error:  # damage shows as anything, even a Rust panic, which is no Exception
        raise SocsweepError(
            f"it is damaged or of an unknown kind ({type(error).__name__}: {error})."
        ) from error
    if encoding and not table.form.startswith("text"):
        raise SocsweepError("the option `encoding` is for delimited text, and has no effect here.")
    cells = table.cells.dropna(how="all")
    if cells.empty:
        raise NoDataError("it has a header but no data.")
    return replace(table, cells=cells, decimal=decimal or table.decimal)
