"""Cells as people and testers write them: numbers, durations and dates."""

import re
import warnings
from collections.abc import Iterable, Sequence

import numpy as np
import pandas as pd
from pandas.api import types

from socsweep.errors import SocsweepError

_GROUPED = r"[-+]?[1-9]\d{{0,2}}(?:\{mark}\d{{3}})+"
_DURATION = (
    r"^(?:(?P<d>\d+)\s*(?:d|days?),?\s*|(?P<dotted>\d+)\.)?"
    r"(?P<h>\d+):(?P<m>\d+):(?P<s>\d+(?:[.,]\d*)?)(?::(?P<ms>\d{3}))?$"
)
_MINUTES = r"^(\d+:\d\d[.,]\d+)$"  # with a fraction, two parts can only be minutes and seconds
_DAY_AND_MONTH = r"\d{1,2}[-/.]\d{1,2}[-/.]\d{2,4}"
_NO_VALUE = ("", "-", "--", "na", "n/a", "#n/a", "nan", "null", "none")
_SAMPLE = 1000  # rows that decide how a column is written
_EXCEL_DAYS = (2e4, 8e4)  # 1954 to 2119
_UNIX_SCALES = ((1e17, 1e-9), (1e14, 1e-6), (1e11, 1e-3))


def decimal_mark(cells: Iterable[str], likely: str | None) -> str:
    """Return the decimal mark of a sample of cells. A number like 1,234 is no evidence."""
    votes = {".": 0, ",": 0}
    doubtful = {}
    for cell in cells:
        found = re.fullmatch(r"[-+−]?[\d.,\s']*([.,])\d+(?:[eE][-+]?\d+)?\s*%?", cell)
        if found and re.fullmatch(_GROUPED.format(mark=found[1]), cell):
            doubtful[found[1]] = cell
        elif found and cell.count(found[1]) == 1:
            votes[found[1]] += 1
    if any(votes.values()):
        return max(votes, key=votes.__getitem__)
    if "," in doubtful and likely is None:
        raise SocsweepError(
            f"the comma in {doubtful[',']!r} may mark decimals or thousands. Set the option "
            "`decimal`."
        )
    return "," if "," in doubtful else "."


def _text(cells: pd.Series) -> pd.Series:
    return cells.astype("string").str.strip(" \t\xa0\u200b\ufeff'\"=")


def is_filled(cells: pd.Series) -> np.ndarray:
    """Tell which cells hold something, readable or not."""
    if types.is_numeric_dtype(cells):
        return cells.notna().to_numpy()
    return (cells.notna() & ~_text(cells).str.lower().isin(_NO_VALUE)).to_numpy(bool)


def _finite(values: np.ndarray) -> np.ndarray:
    own = np.array(values, float)
    own[np.isinf(own)] = np.nan
    return own


def numbers(cells: pd.Series, decimal: str, units: Sequence[str] = ()) -> np.ndarray:
    """Return new floats, with NaN for a cell that is empty or no number. It may end in a unit."""
    if types.is_numeric_dtype(cells) and not types.is_complex_dtype(cells):
        is_nullable = types.is_extension_array_dtype(cells)
        return _finite(cells.to_numpy(float, na_value=np.nan) if is_nullable else cells.to_numpy())
    ending = rf"(?i)\s*(?:{'|'.join(['%', *filter(str.isalpha, units)])})$"
    text = (
        _text(cells).str.normalize("NFKC").str.replace("−", "-").str.replace(ending, "", regex=True)
    )
    other = "," if decimal == "." else "."
    grouped = text.str.fullmatch(rf"[-+]?[1-9]\d{{0,2}}(?:[{other} ']\d{{3}})+(?:\{decimal}\d*)?")
    plain = text.mask(grouped.fillna(False), text.str.replace(f"[{other} ']", "", regex=True))
    if decimal == ",":
        plain = plain.mask(plain.str.contains(".", regex=False).fillna(False)).str.replace(",", ".")
    parsed = pd.to_numeric(plain, errors="coerce").to_numpy(float, na_value=np.nan)
    if cells.dtype == object:  # cells that were numbers already have no decimal mark to read
        ready = cells.map(type).isin((float, int, np.float64)).to_numpy()
        parsed = np.where(ready, cells.where(ready).to_numpy(float, na_value=np.nan), parsed)
    return _finite(parsed)


def _durations(text: pd.Series) -> np.ndarray:
    parts = text.str.replace(_MINUTES, r"0:\1", regex=True).str.extract(_DURATION)
    parts["s"] = parts["s"].str.replace(",", ".")
    values = parts.astype("Float64").to_numpy(float, na_value=np.nan)
    total = np.nan_to_num(values) @ [86400, 86400, 3600, 60, 1, 1e-3]
    return np.where(parts["h"].isna(), np.nan, total)


def _since_first(dates: pd.Series) -> np.ndarray:
    known = dates.dropna()
    if known.empty:
        return np.full(len(dates), np.nan)
    return np.asarray((dates - known.iloc[0]).dt.total_seconds().to_numpy(float, na_value=np.nan))


def _parse_dates(text: pd.Series, date_format: str | None, *, dayfirst: bool = False) -> np.ndarray:
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", UserWarning)  # pandas warns when it guesses the format
        dates = pd.to_datetime(
            text, format=date_format, dayfirst=dayfirst, errors="coerce", utc=True
        )
    return _since_first(dates)


def _dates(text: pd.Series, date_format: str | None) -> np.ndarray:
    if date_format:
        return _parse_dates(text, date_format)
    example = str(text.dropna().iloc[0])
    if re.match(r"\d{4}-\d\d-\d\d", example) and not example.lower().endswith("m"):
        return _parse_dates(text, "ISO8601")
    if not re.match(_DAY_AND_MONTH, example):
        return _parse_dates(text, "mixed")
    text = text.str.replace(r"(:\d\d:\d\d)(?![.,\d])", r"\1.0", regex=True).str.replace(
        r"(:\d\d),", r"\1.", regex=True
    )
    day_first, month_first = (_parse_dates(text, None, dayfirst=order) for order in (True, False))
    unread = [int(np.isnan(reading).sum()) for reading in (day_first, month_first)]
    if unread[0] == unread[1] and not np.array_equal(day_first, month_first, equal_nan=True):
        raise SocsweepError(
            f"in dates like {example!r} the day or the month may come first. Set the option "
            "`date_format`."
        )
    return day_first if unread[0] < unread[1] else month_first


def _clock_numbers(values: np.ndarray) -> np.ndarray:
    """Return seconds from the first of some Excel day numbers, Unix times or plain seconds."""
    first = values[~np.isnan(values)][0]
    in_days = (
        _EXCEL_DAYS[0] < first < _EXCEL_DAYS[1] and np.nanmedian(np.abs(np.diff(values))) < 0.05
    )
    scale = 86400 if in_days else next((scale for least, scale in _UNIX_SCALES if first > least), 1)
    return np.round((values - first) * scale, 3 if in_days else 6)


def seconds(
    cells: pd.Series, scale: float | None, decimal: str, date_format: str | None
) -> np.ndarray:
    """Return times in seconds, with dates counted from the first. `scale` is None for a clock."""
    if types.is_datetime64_any_dtype(cells):
        return _since_first(cells)
    if types.is_timedelta64_dtype(cells):
        return np.asarray(cells.dt.total_seconds().to_numpy(float, na_value=np.nan))
    sample = cells.head(_SAMPLE).dropna()
    if (
        types.is_numeric_dtype(cells)
        or sample.empty
        or np.isfinite(numbers(sample, decimal)).mean() >= 0.5
    ):
        values = numbers(cells, decimal)
        if scale is None and not np.isnan(values).all():
            return _clock_numbers(values)
        return np.multiply(values, scale or 1, out=values)
    text = _text(cells)
    if np.isfinite(_durations(_text(sample))).mean() >= 0.5:
        return _durations(text)
    if date_format is None and _text(sample).str.fullmatch(r"\d+:\d\d").all():
        raise SocsweepError(
            f"times like {sample.iloc[0]!r} may be h:m or m:s. Set the option `date_format`."
        )
    dated = text.where(text.str.contains(r"\d\D+\d").fillna(False))
    return _dates(dated, date_format) if dated.notna().any() else np.full(len(text), np.nan)
