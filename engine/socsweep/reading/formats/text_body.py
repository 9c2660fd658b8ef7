"""The rows under the header of a text file whose layout is known."""

import io
import mmap
import re
import warnings
from pathlib import Path
from typing import Any, NamedTuple

import pandas as pd

from socsweep.errors import SocsweepError
from socsweep.reading.formats.headers import Header, pick_columns
from socsweep.reading.formats.table import check_rows

QUOTED_ROW = re.compile(r'^"((?:[^"\n]|"")*)"[,;]*$', re.MULTILINE)

_CHUNK_CELLS = 1 << 22
_WHOLE_BYTES = (1 << 22, 1 << 30)  # a file between these sizes is worth reading at once, and fits
_TAIL = 4096
_DOUBTS = (pd.errors.ParserWarning, pd.errors.DtypeWarning)


class TextLayout(NamedTuple):
    header: Header
    encoding: str
    separator: str
    decimal: str
    is_quoted: bool  # each row as a whole, as after a round trip through a spreadsheet


class Body(NamedTuple):
    cells: pd.DataFrame
    tail: str  # the end of the file


def unquoted(text: str) -> str:
    return QUOTED_ROW.sub(lambda row: row[1].replace('""', '"'), text)


class _Cleaned(io.TextIOBase):
    """A text stream without NULs, at which pandas would silently cut a number short."""

    def __init__(self, stream: io.TextIOWrapper, *, is_quoted: bool) -> None:
        self._stream, self._is_quoted = stream, is_quoted
        self.tail = ""

    def read(self, size: int | None = -1, /) -> str:
        text = self._stream.read(size)
        if self._is_quoted:
            text = unquoted(text + self._stream.readline())
        self.tail = (self.tail + text[-_TAIL:])[-_TAIL:]
        return text.replace("\0", "\ufffd")


def _parse(source: Any, layout: TextLayout, **options: Any) -> Any:
    """Read every column and a spare one, as only then does a row with too many cells show."""
    return pd.read_csv(
        source,
        sep=r"\s+" if layout.separator == " " else layout.separator,
        names=range(layout.header.width + 1),
        index_col=False,
        decimal=layout.decimal,
        skipinitialspace=True,
        skip_blank_lines=False,
        **options,
    )


def _numbered(rows: pd.DataFrame, header: Header) -> pd.DataFrame:
    rows.index += header.first_data_row + 1
    if (row := rows[header.width].first_valid_index()) is not None:
        raise SocsweepError(
            f"row {row} has more cells than the header has labels. Mend or remove it."
        )
    return rows


def _in_chunks(path: Path, layout: TextLayout) -> Body:
    header, parts, count = layout.header, [], 0
    with path.open(encoding=layout.encoding, errors="replace") as stream:
        for _ in range(header.first_data_row):
            stream.readline()
        cleaned = _Cleaned(stream, is_quoted=layout.is_quoted)
        rows = max(_CHUNK_CELLS // header.width, 1)
        for chunk in _parse(cleaned, layout, low_memory=False, chunksize=rows):
            numbered = _numbered(chunk, header)
            parts.append(numbered if header.indent else pick_columns(numbered, header))
            check_rows(count := count + len(chunk))
    body = pd.concat(parts)
    return Body(pick_columns(body, header) if header.indent else body, cleaned.tail)


def _at_once(path: Path, layout: TextLayout) -> Body | None:
    """Hand pandas the path, which it can read on several cores. Return None at any doubt."""
    with path.open("rb") as file, mmap.mmap(file.fileno(), 0, access=mmap.ACCESS_READ) as content:
        if content.find(b"\0") >= 0:
            return None
        tail = re.sub(r"\r\n?", "\n", content[-_TAIL:].decode(errors="replace"))
    try:
        rows = _parse(path, layout, skiprows=layout.header.first_data_row, compression=None)
    except (ValueError, *_DOUBTS):
        return None
    check_rows(len(rows))
    cells = pick_columns(_numbered(rows, layout.header), layout.header)
    is_mixed = any(pd.api.types.infer_dtype(cells[role]).startswith("mixed") for role in cells)
    return None if is_mixed else Body(cells, tail)


def read_body(path: Path, layout: TextLayout, lines_above: list[str]) -> Body:
    """Return the wanted columns, with the file's row numbers as the index."""
    is_plain = (
        _WHOLE_BYTES[0] < path.stat().st_size < _WHOLE_BYTES[1]
        and layout.encoding.startswith("utf-8")
        and not (layout.header.indent or layout.is_quoted)
        and not any(line.count('"') % 2 for line in lines_above)
    )
    with warnings.catch_warnings():
        for doubt in _DOUBTS:
            warnings.simplefilter("error", doubt)
        try:
            return (is_plain and _at_once(path, layout)) or _in_chunks(path, layout)
        except (pd.errors.ParserError, pd.errors.ParserWarning) as error:
            line = re.search(r"(?:line|row) (\d+)", str(error))
            row = layout.header.first_data_row + (int(line[1]) if line else 1)
            raise SocsweepError(
                f"row {row} has too many cells or an unclosed quote. Mend or remove it."
            ) from None
