"""The date at which a log's time is zero."""

import re
from contextlib import suppress
from typing import NamedTuple

import numpy as np
import pandas as pd

from socsweep.errors import SocsweepError
from socsweep.reading.formats.clocks import DAY_S, Dating, Times, times_in, with_day_and_month
from socsweep.reading.formats.table import Table

_ROWS = 60  # parsing all dates would be slow


class Origin(NamedTuple):
    """The date at zero seconds.

    Attributes:
        date: As ISO 8601 has it, with an offset unless it is a local clock's.
        order: `day` or `month`, whichever was taken to come first, if the dates begin with those.
        swapped: The date in the other order, if the log would allow that too.
    """

    date: str
    order: str = ""
    swapped: str = ""


def _from_date_column(
    table: Table, times: Times, dating: Dating
) -> tuple[pd.Timestamp | None, pd.Timestamp | None]:
    """Return the origin and the first date, for a time that has a column of dates beside it."""
    known = np.flatnonzero(table.cells["date"].notna().to_numpy() & ~np.isnan(times.seconds))
    places = known[np.unique(np.linspace(0, len(known) - 1, _ROWS).astype(int))[: len(known)]]
    with suppress(SocsweepError):
        clock = times_in(table.keeping(places), "date", dating._replace(is_lenient=True))
        if clock.origin is not None and not np.isnan(clock.seconds[0]):
            first = clock.origin + pd.Timedelta(seconds=clock.seconds[0])
            is_day_alone = first == first.normalize() and not np.nanmax(clock.seconds % DAY_S)
            is_time_of_day = is_day_alone and times.seconds[places[0]] < DAY_S
            before_s = 0 if is_time_of_day else times.seconds[places[0]]
            return first - pd.Timedelta(seconds=before_s), first
    return None, None


def _iso(date: pd.Timestamp) -> str:
    return str((date.tz_convert("UTC") if date.tz else date).round("us").isoformat())


def origin_of(table: Table, times: Times, role: str, dating: Dating) -> Origin | None:
    """`role` is that of the column which `times` came from."""
    origin = first = times.origin
    if origin is None and role != "date" and "date" in table.cells:
        with suppress(OverflowError, pd.errors.OutOfBoundsDatetime, pd.errors.OutOfBoundsTimedelta):
            origin, first = _from_date_column(table, times, dating)
    if origin is None or first is None:
        return None
    columns = table.cells.filter([role, "date"])
    example = next(filter(None, (with_day_and_month(cells) for _, cells in columns.items())), "")
    if not example or dating.date_format:
        return Origin(_iso(origin))
    one, other = map(int, re.findall(r"\d+", example)[:2])
    if one == other or {one, other} != {first.day, first.month}:
        return Origin(_iso(origin))
    order = "day" if one == first.day else "month"
    last = origin + pd.Timedelta(seconds=np.nanmax(times.seconds))
    if first.day > 12 or (last.date() != first.date() and times.origin is not None):
        return Origin(_iso(origin), order)
    swapped = first.replace(day=first.month, month=first.day)
    return Origin(_iso(origin), order, _iso(origin + (swapped - first)))
