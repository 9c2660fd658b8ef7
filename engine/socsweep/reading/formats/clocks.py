"""Times as people and loggers write them: numbers, durations and dates."""

import re
import warnings
from typing import Literal, NamedTuple
from zoneinfo import ZoneInfo

import numpy as np
import pandas as pd
from pandas.api import types

from socsweep.errors import SocsweepError
from socsweep.reading.cleaning.samples import typical, usual_step
from socsweep.reading.formats.table import Table
from socsweep.reading.formats.values import as_text

DAY_S = 86400

_DURATION = (
    r"^(?:(?P<d>\d+)\s*(?:d|days?),?\s*|(?P<dotted>\d+)\.)?"
    r"(?P<h>\d+):(?P<m>\d+):(?P<s>\d+(?:[.,]\d*)?)(?::(?P<ms>\d{3}))?$"
)
_MINUTES = r"^(\d+:\d\d[.,]\d+)$"  # with a fraction, two parts can only be minutes and seconds
_DAY_AND_MONTH = r"\d{1,2}[-/.]\d{1,2}[-/.]\d{2,4}"
_HAS_ZONE = r":\d\d(?:[.,]\d+)?(?: ?[AP]M)?(?: \d{4})?\s*(?:Z|UTC|GMT|[-+]\d\d(?::?\d\d)?)$"
_ZONE_LETTERS = (
    r"(?P<before>:\d\d(?:[.,]\d+)?(?: ?[AP]M)?) (?P<zone>[A-Z]{2,4}[TZ]|UTC)(?=$| \d{4}$)"
)
_OFFSETS = {
    letters: offset
    for offset, names in {
        "-1000": "HST",
        "-0900": "AKST",
        "-0800": "PST AKDT",
        "-0700": "MST PDT",
        "-0600": "CST MDT",
        "-0500": "EST CDT",
        "-0400": "EDT",
        "+0000": "UTC GMT WET",
        "+0100": "CET MEZ BST WEST",
        "+0200": "CEST MESZ EET SAST",
        "+0300": "EEST",
        "+0900": "JST KST",
        "+0930": "ACST",
        "+1000": "AEST",
        "+1030": "ACDT",
        "+1100": "AEDT",
        "+1200": "NZST",
        "+1300": "NZDT",
    }.items()
    for letters in names.split()
}
_SAMPLE = 1000  # rows that decide how a column is written
_EXCEL_DAYS = (2e4, 8e4)  # 1954 to 2119
_EXCEL_1970 = 25569
_DIGITS = (1.97e13, 2.2e13)  # as in 20240314080000
_UNIX_S = (1e8, 1e10)  # 1973 to 2286
_UNIX_UNITS = {"s": 1, "ms": 1e-3, "µs": 1e-6, "ns": 1e-9}


class Dating(NamedTuple):
    """The user's word on dates."""

    date_format: str | None = None
    zone: ZoneInfo | None = None
    is_lenient: bool = False  # day and month may be guessed, as the dates only check a unit


class Times(NamedTuple):
    """Seconds. A `local` clock may jump for daylight saving, and a `universal` one cannot."""

    seconds: np.ndarray
    kind: Literal["number", "duration", "local", "universal"]
    how: str = ""  # a guess that was made
    origin: pd.Timestamp | None = None  # the date at zero seconds, if they come from dates


def zone_named(name: str | None) -> ZoneInfo | None:
    try:
        return None if name is None else ZoneInfo(name)
    except (ValueError, KeyError, OSError):
        raise SocsweepError(
            f"the option `timezone` takes a name like Europe/Berlin or UTC, not {name!r}."
        ) from None


def _durations(text: pd.Series) -> np.ndarray:
    parts = text.str.replace(_MINUTES, r"0:\1", regex=True).str.extract(_DURATION)
    parts["s"] = parts["s"].str.replace(",", ".")
    values = parts.astype("Float64").to_numpy(float, na_value=np.nan)
    total = np.nan_to_num(values) @ [DAY_S, DAY_S, 3600, 60, 1, 1e-3]
    return np.where(parts["h"].isna(), np.nan, total)


def _since_first(dates: pd.Series) -> np.ndarray:
    known = dates.dropna()
    if known.empty:
        return np.full(len(dates), np.nan)
    return np.asarray((dates - known.iloc[0]).dt.total_seconds().to_numpy(float, na_value=np.nan))


def _in_zone(dates: pd.Series, zone: ZoneInfo, sensors: np.ndarray) -> pd.Series:
    """In the hour that comes twice, it is summer time until a sensor's clock falls back."""
    is_dated = dates.notna().to_numpy()
    once = dates.dt.tz_localize(zone, ambiguous="NaT", nonexistent="shift_forward")
    is_twice, is_summer = once.isna().to_numpy() & is_dated, np.ones(len(dates), bool)
    twice = dates[is_twice]
    night = [twice.dt.date.to_numpy(), sensors[is_twice]]
    falls = twice.groupby(night).diff() < pd.Timedelta(minutes=-10)
    is_summer[is_twice] = ~falls.groupby(night).cummax().to_numpy(bool)
    zoned = dates.dt.tz_localize(zone, ambiguous=is_summer, nonexistent="NaT")
    if len(skipped := dates[zoned.isna().to_numpy() & is_dated]):
        raise SocsweepError(
            f"row {skipped.index[0]} has the time {skipped.iloc[0]}, which {zone} skips. Check "
            "the option `timezone`."
        )
    return zoned


def from_dates(dates: pd.Series, zone: ZoneInfo | None, table: Table) -> Times:
    """`dates` has one for each row of `table`."""
    if zone and not dates.dt.tz:
        sensors = np.asarray(table.cells.get("sensor", np.zeros(len(dates))))
        dates = _in_zone(dates, zone, sensors)
    origin = dates.iloc[dates.notna().to_numpy().argmax()] if dates.notna().any() else None
    return Times(_since_first(dates), "universal" if dates.dt.tz else "local", origin=origin)


def _parse(text: pd.Series, date_format: str | None, *, dayfirst: bool = False) -> pd.Series:
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", UserWarning)  # pandas warns when it guesses the format
        return pd.to_datetime(
            text, format=date_format, dayfirst=dayfirst, errors="coerce", utc=True
        )


def _passes_midnight(dates: pd.Series) -> bool:
    """Tell whether the date ever changes within a usual step or so."""
    known = dates.dropna()
    steps_s = np.diff(seconds := _since_first(known))[np.diff(known.dt.date.factorize()[0]) != 0]
    return bool(np.any((steps_s >= 0) & (steps_s <= min(10 * usual_step(seconds), DAY_S / 2))))


def _either_order(text: pd.Series, example: str, *, is_lenient: bool) -> pd.Series:
    text = text.str.replace(r"(:\d\d:\d\d)(?![.,\d])", r"\1.0", regex=True).str.replace(
        r"(:\d\d),", r"\1.", regex=True
    )
    day_first, month_first = (_parse(text, None, dayfirst=order) for order in (True, False))
    unread = [int(reading.isna().sum()) for reading in (day_first, month_first)]
    if unread[0] == unread[1] and not np.array_equal(
        _since_first(day_first), _since_first(month_first), equal_nan=True
    ):
        passes = _passes_midnight(day_first), _passes_midnight(month_first)
        if passes[0] != passes[1] or is_lenient:
            return day_first if passes[0] else month_first
        raise SocsweepError(
            f"in dates like {example!r} the day or the month may come first. Set the option "
            "`date_format`."
        )
    # On a single day the order hardly matters, but for daylight saving. Points mean day first.
    is_day_first = unread[0] < unread[1] or (unread[0] == unread[1] and "." in example[:3])
    return day_first if is_day_first else month_first


def _with_offsets(text: pd.Series, date_format: str | None) -> tuple[pd.Series, str | None]:
    """Write a zone's letters as its offset. Unknown ones that never change mean a local clock."""
    letters = text.str.extract(_ZONE_LETTERS)["zone"]
    if date_format and "%Z" not in date_format:  # then the letters are part of that format
        return text, date_format
    text = text.str.replace(_ZONE_LETTERS, r"\g<before>", regex=True)
    date_format = date_format and re.sub(r"\s*%Z", "", date_format)
    offsets = letters.map(_OFFSETS).astype("string")
    if offsets.count() == letters.count():
        return text + " " + offsets, date_format and f"{date_format} %z"
    if letters.nunique() > 1:
        raise SocsweepError(
            f"its dates change between the zones {', '.join(letters.dropna().unique()[:3])}, which "
            "are not all known. Remove the letters, and set the option `timezone`."
        )
    return text, date_format


def with_day_and_month(cells: pd.Series) -> str:
    """Return a column's first date if it begins with a day and a month, in either order."""
    if types.is_numeric_dtype(cells) or types.is_datetime64_any_dtype(cells):
        return ""
    example = next(iter(as_text(cells.head(_SAMPLE).dropna().head(1))), "")
    return example if re.match(_DAY_AND_MONTH, example) else ""


def dates_in(cells: pd.Series, date_format: str | None, *, is_lenient: bool = False) -> pd.Series:
    """Return dates, which have a time zone only if the cells give one."""
    if types.is_datetime64_any_dtype(cells):
        return cells
    text = as_text(cells)
    text = text.where(text.str.contains(r"\d\D+\d").fillna(False))
    example = next(iter(text.dropna().head(1)), "")
    if re.search(_ZONE_LETTERS, example):
        text, date_format = _with_offsets(text, date_format)
        example = text.dropna().iloc[0]
    if date_format:
        dates = _parse(text, date_format)
    elif re.match(r"\d{4}-\d\d-\d\d", example) and not example.lower().endswith("m"):
        dates = _parse(
            text.str.replace(r"(:\d\d),", r"\1.", regex=True) if "," in example else text, "ISO8601"
        )
    elif re.match(_DAY_AND_MONTH, example):
        dates = _either_order(text, example, is_lenient=is_lenient)
    else:
        dates = _parse(text, "mixed")
    return dates if re.search(_HAS_ZONE, example) else dates.dt.tz_localize(None)


def _is_excel(values: np.ndarray, level: float, *, is_date: bool) -> bool:
    """Under a label that may also mean seconds, a step must be a round time but no round number."""
    step = usual_step(np.sort(values[:_SAMPLE]))
    is_round = [
        abs(size - round(size)) < 1e-3 * min(size, 1) for size in (step * 1e4, step * 864e3)
    ]
    return (
        _EXCEL_DAYS[0] < level < _EXCEL_DAYS[1]
        and step < 0.05
        and (is_date or is_round == [False, True])
    )


def _from_digits(
    values: np.ndarray, date_format: str, zone: ZoneInfo | None, table: Table
) -> Times:
    """The digits have lost any leading zero. A clock with no year is taken to be in a leap year."""
    width, year = (
        len(pd.Timestamp(2000, 1, 1).strftime(date_format)),
        "%y" not in date_format.lower(),
    )
    text = pd.Series(values, table.cells.index).map(f"{'2000' * year}{{:0{width}.0f}}".format)
    dates = pd.to_datetime(text, format="%Y" * year + date_format, errors="coerce")
    return from_dates(dates, zone, table)._replace(how="dates written in digits")


def _ends_in_mmss(values: np.ndarray) -> bool:
    """Tell whether whole numbers step more evenly if their last digits are minutes and seconds."""
    few = values[:_SAMPLE][np.isfinite(values[:_SAMPLE])]
    minutes, seconds = few // 100 % 100, few % 100
    if len(few) < 3 or np.any((few % 1 != 0) | (minutes >= 60) | (seconds >= 60)):
        return False
    decoded = few // 10_000 * 3600 + minutes * 60 + seconds
    plain, clocked = (
        np.sum(np.abs(np.diff(one) / usual_step(one) - 1) < 0.25) for one in (few, decoded)
    )
    return bool(clocked - plain >= (1 if few[0] > 1e4 else 2) and clocked > len(few) / 2)


def _from_numbers(table: Table, role: str, dating: Dating) -> Times:
    """Know Excel's days and Unix time by their size."""
    values, unit, is_date = table.numbers(role), table.columns[role].unit, role == "date"
    level, zone = typical(values), dating.zone
    if np.isnan(level):
        return Times(values, "number")
    first = values[np.argmax(~np.isnan(values))]
    if dating.date_format and not unit and (is_date or "date" not in table.cells):
        return _from_digits(values, dating.date_format, zone, table)
    if not unit and _is_excel(values, level, is_date=is_date):
        days = pd.Series(values - _EXCEL_1970, table.cells.index).where(abs(values - level) < 1e4)
        times = from_dates(pd.to_datetime((days * DAY_S * 1000).round(), unit="ms"), zone, table)
        return times._replace(how="Excel's day numbers")
    if _DIGITS[0] < level < _DIGITS[1]:
        return _from_digits(values, "%Y%m%d%H%M%S", zone, table)
    if not unit and not table.is_our_own and _ends_in_mmss(values):
        raise SocsweepError(
            f"{table.columns[role].label!r} seems to be a clock in digits, as {first:.0f} ends in "
            "hours, minutes and seconds. Set the option `date_format`, such as to %m%d%H%M%S, or "
            "else the option `units`."
        )
    for name, scale in _UNIX_UNITS.items():
        if _UNIX_S[0] < level * scale < _UNIX_S[1]:
            is_moved = scale != 1 or (is_date and not unit)
            seconds = np.round((values - first) * scale, 6) if is_moved else values
            origin = pd.Timestamp(
                round(first * scale * 1e6) if is_moved else 0, unit="us", tz="UTC"
            )
            return Times(seconds, "universal", f"Unix time in {name}" if scale != 1 else "", origin)
    return Times(np.round(values - first, 6) if is_date and not unit else values, "number")


def times_in(table: Table, role: str, dating: Dating) -> Times:
    """Read one column. Dates count from the first."""
    cells = table.cells[role]
    if types.is_datetime64_any_dtype(cells):
        return from_dates(cells, dating.zone, table)
    if types.is_timedelta64_dtype(cells):
        return Times(cells.dt.total_seconds().to_numpy(float, na_value=np.nan), "duration")
    head = table.keeping(slice(_SAMPLE))
    sample = as_text(head.cells[role].dropna())
    if types.is_numeric_dtype(cells) or np.isfinite(head.numbers(role)).sum() >= len(sample) / 2:
        return _from_numbers(table, role, dating)
    if table.columns[role].is_stated:
        raise SocsweepError(
            f"{table.columns[role].label!r} holds dates or times of day, so the option `units` has "
            "no effect on it."
        )
    if np.isfinite(_durations(sample)).mean() >= 0.5:
        return Times(_durations(as_text(cells)), "duration")
    if dating.date_format is None and sample.str.fullmatch(r"\d+:\d\d").all():
        raise SocsweepError(
            f"times like {sample.iloc[0]!r} may be h:m or m:s. Set the option `date_format`."
        )
    return from_dates(
        dates_in(cells, dating.date_format, is_lenient=dating.is_lenient), dating.zone, table
    )
