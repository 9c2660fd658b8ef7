"""Find a table's header among its first rows."""

import re
from collections.abc import Sequence
from contextlib import nullcontext, suppress
from dataclasses import replace
from itertools import accumulate, groupby, pairwise, zip_longest
from typing import NamedTuple

import numpy as np
import pandas as pd

from socsweep.errors import SocsweepError
from socsweep.reading.formats.columns import Column, TieError, Wanted

HEADER_SEARCH_ROWS = 1000


class NoHeaderError(SocsweepError):
    """No row names the columns that are needed."""

    def __init__(self, message: str, lacking: int = 0, labels: Sequence[str] = ()) -> None:
        super().__init__(message)
        self.lacking, self.labels = lacking, labels


class Header(NamedTuple):
    first_data_row: int  # counted from zero
    width: int
    columns: dict[str, Column]
    indent: int = 0  # in a nested export, the cells that only cycle and step rows fill
    step_roles: tuple[str, ...] = ()  # the columns that the step rows hold
    first_step_shift: int = 0  # a cycle's row may go on with its first step, this far to the right


def _indent(cells: Sequence[str]) -> int:
    return next((position for position, cell in enumerate(cells) if cell), len(cells))


def _filled_width(cells: Sequence[str]) -> int:
    return len(cells) - _indent(cells[::-1])


def _is_data(cells: Sequence[str]) -> bool:
    filled = [cell for cell in cells if cell]
    return sum(bool(re.match(r"[-+−]?[.,]?\d", cell)) for cell in filled) >= max(len(filled) / 2, 2)


def _header_at(
    rows: Sequence[Sequence[str]], number: int, wanted: Wanted, labels: Sequence[str]
) -> Header:
    """`labels` end on row `number`. Their units may stand on one of the next rows."""
    last, units = number, list[str]()
    for below in [row for row in range(number + 1, min(number + 20, len(rows))) if any(rows[row])][
        :3
    ]:
        if wanted.is_unit_row(labels, rows[below]):
            last, units = below, list(rows[below])
        if units or _is_data(rows[below]):
            break
    columns = wanted.assign(labels, units, rows[last + 1 :])
    header = Header(last + 1, len(labels), columns)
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
                first_step_shift=_filled_width(above[0]) - _indent(above[-1])
                if len(above) > 1
                else 0,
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


def _has_no_header(rows: Sequence[Sequence[str]]) -> bool:
    filled = [row for row in rows if any(row)]
    return len(filled) > 1 and all(map(_is_data, filled[:3]))


def _by_numbers(rows: Sequence[Sequence[str]], wanted: Wanted) -> Header:
    """In a table with no header, the user names the columns by their numbers."""
    labels = [str(number + 1) for number in range(max(map(len, rows)))]
    if lacking := wanted.missing(labels):
        raise NoHeaderError(
            "it has no header, as its first row holds data. Add one, or give the number of each "
            f"column, from 1, with the option `columns`, as in {lacking[0]}=1.",
            len(lacking) + 1,
        )
    return Header(0, len(labels), wanted.assign(labels))


def _stacked(rows: Sequence[Sequence[str]], wanted: Wanted) -> Header | None:
    """Read two or three rows above the data as one, for labels like device, quantity and unit."""
    filled = [number for number, row in enumerate(rows) if any(row)]
    first = next((a for a, b in pairwise(filled) if _is_data(rows[a]) and _is_data(rows[b])), 0)
    above, loose = [number for number in filled if number < first], replace(wanted, is_loose=True)
    for count in range(2, min(len(above), 3) + 1):
        parts = zip_longest(*(rows[number] for number in above[-count:]), fillvalue="")
        labels = ["\n".join(filter(None, cells)) for cells in parts]
        if len(labels) >= _filled_width(rows[first]) and not loose.missing(labels):
            with suppress(TieError) if count < min(len(above), 3) else nullcontext():
                return _header_at(rows, above[-1], loose, labels)
    return None


def _likely_labels(rows: Sequence[Sequence[str]]) -> Sequence[str]:
    """Return the highest of the rows of text that stand right above the longest table."""
    widths = (_is_data(row) and _filled_width(row) for row in rows)
    runs = [(width, len(list(group))) for width, group in groupby(widths)]
    firsts = accumulate((length for _, length in runs), initial=0)
    tables = [
        (length, first, width)
        for (width, length), first in zip(runs, firsts, strict=False)
        if width
    ]
    length, first, width = max(tables, default=(0, 0, 0))
    above = [row for row in rows[max(first - 2, 0) : first] if _filled_width(row) == width]
    return above[0] if length >= 2 and above and not _is_data(above[0]) else ()


def find_header(rows: Sequence[Sequence[str]], wanted: Wanted) -> Header:
    """Return the first row that names the needed columns."""
    nearest: tuple[list[str], Sequence[str]] = ([group[0] for group in wanted.needs], ())
    for number, labels in enumerate(rows):
        worded = sum(any(map(str.isalpha, label[:2] + label[-2:])) for label in labels)
        if worded < len(wanted.needs) - 1:
            continue
        if not (lacking := wanted.missing(labels)):
            try:
                return _header_at(rows, number, wanted, labels)
            except TieError:
                if number and (header := _stacked(rows, wanted)):
                    return header
                raise
        if len(lacking) < len(nearest[0]) or (not nearest[1] and len(labels) > 1):
            nearest = (lacking, labels)
    if header := _bare_header(rows, wanted) or _stacked(rows, wanted):
        return header
    if likely := _likely_labels(rows):
        nearest = (wanted.missing(likely), likely)
    elif _has_no_header(rows):
        return _by_numbers(rows, wanted)
    lacking, labels = nearest
    seen = (
        f" Its columns seem to be: {', '.join(map(repr, filter(None, labels)))[:400]}."
        if labels
        else ""
    )
    raise NoHeaderError(
        f"found no column for {' or '.join(lacking)}.{seen} Name yours with the option `columns`.",
        len(lacking) + (not labels),
        labels,
    )


def pick_columns(body: pd.DataFrame, header: Header) -> pd.DataFrame:
    """Return the wanted columns of the rows under a header, with nested rows flattened."""
    columns = {role: body[column.position] for role, column in header.columns.items()}
    cells = pd.DataFrame(columns, copy=False)
    if not header.indent:
        return cells
    outer = body[list(range(header.indent))].notna().to_numpy()
    for role in header.step_roles:
        outer_cells = cells[role].where(outer[:, -1] & ~outer[:, :-1].any(axis=1))
        if header.first_step_shift:
            first = body.get(header.columns[role].position + header.first_step_shift, outer_cells)
            outer_cells = outer_cells.astype(object).mask(outer[:, 0], first)
        cells[role] = outer_cells.infer_objects().ffill()
    return cells.loc[~np.any(outer, axis=1)]
