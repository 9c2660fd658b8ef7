"""A design's points: a text file with a labelled column for each factor, and only numbers."""

import re
from pathlib import Path

import numpy as np
import pandas as pd

from socsweep.errors import SocsweepError
from socsweep.reading.formats.text import SEPARATORS, encoding_of, split_lines
from socsweep.reading.formats.text_body import QUOTED_ROW, unquoted
from socsweep.reading.formats.values import DecimalMarkError, decimal_mark, numbers

_NAME = r"[A-Za-z_]\w*"
_MOST_CELLS_SEEN = 10_000  # to find the decimal mark


def _lines(path: Path) -> dict[int, str]:
    """Return the lines that hold something, by their numbers."""
    try:
        content = path.read_bytes()
    except OSError as error:
        raise SocsweepError(f"it cannot be read: {error.strerror}.") from None
    text = content.decode(encoding_of(content), "replace")
    if "\0" in text:
        raise SocsweepError("it is no text file. Save it as CSV.")
    numbered = enumerate(re.split(r"\r\n|\r|\n", text), 1)
    lines = {
        number: line
        for number, line in numbered
        if line.strip(' \t,;|"\x1a') and not line.startswith("sep=")
    }
    if all(QUOTED_ROW.fullmatch(line) for line in lines.values()):
        return {number: unquoted(line) for number, line in lines.items()}
    return lines


def _header(lines: dict[int, str]) -> tuple[int, str]:
    """Return the header's line and the separator. It is the last line of names before a number."""
    found = None
    for number, line in lines.items():
        words = line.removeprefix("#").strip(" ")
        separator = next((mark for mark in SEPARATORS if mark in words), ";")
        labels = [label for label in split_lines([words], separator)[0] if label]
        if all(re.fullmatch(_NAME, label) for label in labels):
            found = number, separator
        elif found and re.match(r"[-+−.,'\"=\s]*\d", line):
            break
    if not found:
        raise SocsweepError(
            "it has no header. Name each column after a condition or a setting, such as soc_error."
        )
    return found


def _column(label: str, cells: pd.Series, decimal: str) -> np.ndarray:
    values = numbers(cells, decimal, 1.0, {})
    if np.isnan(values).any():
        row = cells.index[np.isnan(values).argmax()]
        hint = " Leave out any column that is no factor." if np.isnan(values).all() else ""
        raise SocsweepError(f"{label} in line {row} is {cells[row]!r}, and not a number.{hint}")
    return values


def read_points(path: str) -> dict[str, np.ndarray]:
    """Return each column by its label. A first column with no label numbers the rows."""
    lines = _lines(Path(path).expanduser())
    first, separator = _header(lines)
    (labels,) = split_lines([lines[first].removeprefix("#")], separator)
    body = {number: line for number, line in lines.items() if number > first}
    if not body:
        raise SocsweepError("it has no rows under its header.")
    rows = split_lines(list(body.values()), separator)
    for number, row in zip(body, rows, strict=True):
        row += [""] * (len(labels) - len(row))
        if any(row[len(labels) :]):
            raise SocsweepError(f"line {number} has more cells than the header in line {first}.")
    table = pd.DataFrame([row[: len(labels)] for row in rows], list(body))
    sample = table.to_numpy().ravel()[:_MOST_CELLS_SEEN]
    try:
        decimal = decimal_mark(sample, likely="," if separator == ";" else None)
    except DecimalMarkError:
        raise SocsweepError("a comma in its numbers may mark decimals or thousands.") from None
    columns = {}
    for place, label in enumerate(labels):
        if label in columns:
            raise SocsweepError(f"it has the column {label} twice.")
        if label:
            columns[label] = _column(label, table[place], decimal)
        elif place and any(table[place]):
            raise SocsweepError(f"column {place + 1} has no name.")
    return columns
