"""Delimited text, in whatever encoding, separator and decimal mark it was saved."""

import codecs
import csv
import io
import re
import warnings
from pathlib import Path
from typing import Any

import pandas as pd

from socsweep.cell.columns import Wanted
from socsweep.cell.table import (
    HEADER_SEARCH_ROWS,
    Header,
    NoHeaderError,
    Table,
    check_rows,
    find_header,
    pick_columns,
)
from socsweep.cell.values import decimal_mark
from socsweep.errors import SocsweepError

_HEAD_BYTES = 1 << 20
_CHUNK_CELLS = 1 << 22
_SEPARATORS = {"\t": "tabs", ";": "semicolons", ",": "commas", "|": "bars", " ": "spaces"}
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8-sig"),
)


def _encoding(head: bytes) -> str:
    """Numbers are ASCII in every code page, so Windows-1252 can stand in for all of them."""
    for mark, name in _MARKS:
        if head.startswith(mark):
            return name
    for start, name in ((1, "utf-16-le"), (0, "utf-16-be")):
        if head[start::2].count(0) > len(head) / 4:
            return name
    try:
        codecs.getincrementaldecoder("utf-8")().decode(head)
    except UnicodeDecodeError:
        return "cp1252"
    return "utf-8"


class _Cleaned(io.TextIOBase):
    """A text stream without NULs, at which pandas would silently cut a number short."""

    def __init__(self, stream: io.TextIOWrapper) -> None:
        self._stream = stream
        self.tail = ""

    def read(self, size: int | None = -1, /) -> str:
        text = self._stream.read(size)
        self.tail = (self.tail + text[-4096:])[-4096:]
        return text.replace("\0", "\ufffd")


def _split(lines: list[str], separator: str) -> list[list[str]]:
    """Split each line by itself, so that a stray quote in a title spoils only that line."""
    if separator == " ":
        lines = [line.strip() for line in lines]
    rows = (
        next(csv.reader([line[:100_000]], delimiter=separator, skipinitialspace=True), [])
        for line in lines
    )
    return [[cell.strip() for cell in row] for row in rows]


def _find_layout(lines: list[str], wanted: Wanted) -> tuple[str, list[list[str]], Header]:
    failures = []
    by_use = sorted(
        _SEPARATORS, key=lambda mark: (mark == " ", -sum(mark in line for line in lines))
    )
    for separator in by_use:
        rows = _split(lines, separator)
        try:
            return separator, rows, find_header(rows, wanted)
        except NoHeaderError as failure:
            failures.append(failure)
    raise min(failures[:-1], key=lambda failure: failure.lacking)


def _read_body(stream: Any, header: Header, separator: str, decimal: str) -> pd.DataFrame:
    """Read every column, as only then does a row with too many cells show."""
    spare, parts, count = header.width, [], 0
    with warnings.catch_warnings():
        warnings.simplefilter("error", pd.errors.ParserWarning)
        chunks = pd.read_csv(
            stream,
            sep=r"\s+" if separator == " " else separator,
            names=range(spare + 1),
            index_col=False,
            decimal=decimal,
            skipinitialspace=True,
            skip_blank_lines=False,
            low_memory=False,
            chunksize=max(_CHUNK_CELLS // spare, 1),
        )
        for chunk in chunks:
            chunk.index += header.first_data_row + 1
            if (row := chunk[spare].first_valid_index()) is not None:
                raise SocsweepError(
                    f"row {row} has more cells than the header has labels. Mend or remove it."
                )
            parts.append(chunk if header.indent else pick_columns(chunk, header))
            check_rows(count := count + len(chunk))
    body = pd.concat(parts)
    return pick_columns(body, header) if header.indent else body


def _is_cut_short(tail: str, separator: str) -> bool:
    *_, before, last = ["", *tail.split("\n")]
    return bool(last.strip()) and last.count(separator) < before.rstrip(separator).count(separator)


def read_text(path: Path, wanted: Wanted, encoding: str | None, decimal: str | None) -> Table:
    with path.open("rb") as file:
        head = file.read(_HEAD_BYTES)
    encoding = encoding or _encoding(head)
    lines = re.split(r"\r\n|\r|\n", head.decode(encoding, "replace").replace("\0", ""))
    separator, rows, header = _find_layout(lines[:HEADER_SEARCH_ROWS], wanted)
    positions = [
        column.position for column in header.columns.values() if column.unit or not header.indent
    ]
    sample = [row[p] for row in rows[header.first_data_row :] for p in positions if p < len(row)]
    decimal = decimal or decimal_mark(sample, likely="," if separator == ";" else None)
    with path.open(encoding=encoding, errors="replace") as stream:
        for _ in range(header.first_data_row):
            stream.readline()
        cleaned = _Cleaned(stream)
        try:
            cells = _read_body(cleaned, header, separator, "." if decimal == separator else decimal)
        except (pd.errors.ParserError, pd.errors.ParserWarning) as error:
            line = re.search(r"(?:line|row) (\d+)", str(error))
            row = header.first_data_row + (int(line[1]) if line else 1)
            raise SocsweepError(
                f"row {row} has too many cells or an unclosed quote. Mend or remove it."
            ) from None
    notes: tuple[str, ...] = ()
    if separator != " " and len(cells) and _is_cut_short(cleaned.tail, separator):
        notes = (f"dropped the last row ({cells.index[-1]}), which is cut short",)
        cells = cells.iloc[:-1]
    mark = ", decimal commas" if decimal == "," else ""
    return Table(
        cells, header.columns, f"text ({encoding}, {_SEPARATORS[separator]}{mark})", decimal, notes
    )
