"""Delimited text, in whatever encoding, separator and decimal mark it was saved."""

import codecs
import csv
import re
from pathlib import Path

from socsweep.reading.formats.columns import Wanted
from socsweep.reading.formats.headers import HEADER_SEARCH_ROWS, Header, NoHeaderError, find_header
from socsweep.reading.formats.table import Table
from socsweep.reading.formats.text_body import QUOTED_ROW, TextLayout, read_body, unquoted
from socsweep.reading.formats.values import decimal_mark

_HEAD_BYTES = 1 << 20
SEPARATORS = {"\t": "tabs", ";": "semicolons", ",": "commas", "|": "bars", " ": "spaces"}
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8-sig"),
)


def encoding_of(head: bytes) -> str:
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


def split_lines(lines: list[str], separator: str) -> list[list[str]]:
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
        SEPARATORS, key=lambda mark: (mark == " ", -sum(mark in line for line in lines))
    )
    last = [line for line in lines if line.strip()][-3:]
    for separator in by_use:
        rows = split_lines(lines, separator)
        if separator == " " and last and not all(" " in line.strip() for line in last[:-1] or last):
            continue  # or the words of a label would pass for columns
        try:
            return separator, rows, find_header(rows, wanted)
        except NoHeaderError as failure:
            failures.append(failure)
    raise min(failures[: len(SEPARATORS) - 1], key=lambda failure: failure.lacking)


def _is_cut_short(tail: str, separator: str) -> bool:
    *_, before, last = ["", *tail.split("\n")]
    return bool(last.strip()) and last.count(separator) < before.rstrip(separator).count(separator)


def read_text(path: Path, wanted: Wanted, encoding: str | None, decimal: str | None) -> Table:
    with path.open("rb") as file:
        head = file.read(_HEAD_BYTES)
    encoding = encoding or encoding_of(head)
    lines = re.split(r"\r\n|\r|\n", head.decode(encoding, "replace").replace("\0", ""))
    lines = lines[:HEADER_SEARCH_ROWS]
    is_quoted = sum(bool(QUOTED_ROW.fullmatch(line)) for line in lines) > sum(map(bool, lines)) / 2
    lines = [unquoted(line) for line in lines] if is_quoted else lines
    separator, rows, header = _find_layout(lines, wanted)
    positions = [
        column.position for column in header.columns.values() if column.unit or not header.indent
    ]
    sample = [row[p] for row in rows[header.first_data_row :] for p in positions if p < len(row)]
    decimal = decimal or decimal_mark(sample, likely="," if separator == ";" else None)
    layout = TextLayout(
        header, encoding, separator, "." if decimal == separator else decimal, is_quoted
    )
    cells, tail = read_body(path, layout, lines[: header.first_data_row])
    notes: tuple[str, ...] = ()
    if separator != " " and len(cells) and _is_cut_short(tail, separator):
        notes = (f"dropped the last row ({cells.index[-1]}), which is cut short",)
        cells = cells.iloc[:-1]
    mark = ", decimal commas" if decimal == "," else ""
    return Table(
        cells, header.columns, f"text ({encoding}, {SEPARATORS[separator]}{mark})", decimal, notes
    )
