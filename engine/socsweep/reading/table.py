"""A table's wanted columns, and how to find its header among the first rows."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pandas as pd

from socsweep.errors import SocsweepError
from socsweep.reading.columns import CURVE_ROLES, LOG_ROLES, Column, Wanted
from socsweep.reading.values import numbers

HEADER_SEARCH_ROWS = 1000
MAX_ROWS = 50_000_000


class NoHeaderError(SocsweepError):
    """No row names the columns that are needed."""

    def __init__(self, message: str, lacking: int = 0) -> None:
        super().__init__(message)
        self.lacking = lacking


@dataclass(frozen=True)
class Table:
    cells: pd.DataFrame  # a column for each role; the index is the row number that a user sees
    columns: dict[str, Column]
    form: str  # how the file was read, for `inspect`
    decimal: str = "."
    notes: tuple[str, ...] = ()

    def numbers(self, role: str) -> np.ndarray:
        """Return a column in seconds, amperes, volts or as a fraction. NaN marks no number."""
        scale, known = self.columns[role].scale, (LOG_ROLES | CURVE_ROLES)[role].units
        alike = [unit for unit in known if known[unit] == scale]
        values = numbers(self.cells[role], self.decimal, alike)
        return np.multiply(values, scale, out=values)


class Header(NamedTuple):
    first_data_row: int  # counted from zero
    width: int
    columns: dict[str, Column]
    indent: int = (
        0  # in a nested export, the cells that cycle and step rows fill and records do not
    )
    step_roles: tuple[str, ...] = ()  # the columns that the step rows hold


def check_rows(count: int) -> None:
    if count > MAX_ROWS:
        raise SocsweepError(f"it has more than the limit of {MAX_ROWS:,} rows. Split it.")


def _indent(cells: Sequence[str]) -> int:
    return next((position for position, cell in enumerate(cells) if cell), len(cells))


def _filled_width(cells: Sequence[str]) -> int:
    return len(cells) - _indent(cells[::-1])


def _header_at(rows: Sequence[Sequence[str]], number: int, wanted: Wanted) -> Header:
    labels = rows[number]
    below = next((row for row in range(number + 1, len(rows)) if any(rows[row])), number)
    has_units = below > number and wanted.is_unit_row(labels, rows[below])
    columns = wanted.assign(labels, rows[below] if has_units else ())
    header = Header((below if has_units else number) + 1, len(labels), columns)
    above = [row for row in rows[:number] if any(row)][-2:]
    if "step" in wanted.roles and above and _indent(above[-1]) < _indent(labels):
        found = {role: wanted.candidates(role, above[-1]) for role in ("step", "direction")}
        outer = {role: tied[0] for role, tied in found.items() if tied}
        if "step" in outer:
            return header._replace(
                width=max(len(labels), sum(map(_filled_width, above))),
                columns=columns | outer,
                indent=_indent(labels),
                step_roles=tuple(outer),
            )
    return header


def _bare_header(rows: Sequence[Sequence[str]], wanted: Wanted) -> Header | None:
    """Accept a file of nothing but numbers, if it has just the columns of `wanted.bare`."""
    filled = [row for row in rows if any(row)]
    if not filled or any(len(row) != len(wanted.bare) for row in filled):
        return None
    if not all(re.fullmatch(r"\d+([.,]\d*)? ?%?", cell) for cell in filled[0]) or len(filled) < 2:
        return None
    return Header(0, len(wanted.bare), wanted.assign(wanted.bare))


def find_header(rows: Sequence[Sequence[str]], wanted: Wanted) -> Header:
    """Return the first row that names the needed columns."""
    nearest: tuple[list[str], Sequence[str]] = ([group[0] for group in wanted.needs], ())
    for number, labels in enumerate(rows):
        if (
            sum(any(map(str.isalpha, label[:2] + label[-2:])) for label in labels)
            < len(wanted.needs) - 1
        ):
            continue
        lacking = wanted.missing(labels)
        if not lacking:
            return _header_at(rows, number, wanted)
        if len(lacking) < len(nearest[0]) or (not nearest[1] and len(labels) > 1):
            nearest = (lacking, labels)
    if bare := _bare_header(rows, wanted):
        return bare
    lacking, labels = nearest
    seen = (
        f" Its columns seem to be: {', '.join(map(repr, filter(None, labels)))[:400]}."
        if labels
        else ""
    )
    raise NoHeaderError(
        f"found no column for {' or '.join(lacking)}.{seen} Name yours with the option `columns`.",
        len(lacking) + (not labels),
    )


def pick_columns(body: pd.DataFrame, header: Header) -> pd.DataFrame:
    """Return the wanted columns of the rows under a header, with nested rows flattened."""
    columns = {role: body[column.position] for role, column in header.columns.items()}
    cells = pd.DataFrame(columns, copy=False)
    if not header.indent:
        return cells
    outer = body[list(range(header.indent))].notna().to_numpy()
    for role in header.step_roles:
        cells[role] = cells[role].where(outer[:, -1] & ~outer[:, :-1].any(axis=1)).ffill()
    return cells.loc[~np.any(outer, axis=1)]
