"""Which of a log's columns gives its time, checked against the others."""

from contextlib import suppress

import numpy as np
import pandas as pd

from socsweep.errors import SocsweepError
from socsweep.reading.cleaning.record import Record, named_rows
from socsweep.reading.cleaning.samples import typical, usual_step
from socsweep.reading.formats.clocks import DAY_S, Dating, Times, dates_in, from_dates, times_in
from socsweep.reading.formats.table import Table
from socsweep.reading.formats.values import as_text

_UNITS = {"µs": 1e-6, "ms": 1e-3, "s": 1, "min": 60, "h": 3600, "days": DAY_S}
_CHECKED_ROWS = 60
_TOLERANCE = 0.2
_LIKELY_STEPS_S = (0.005, 100)
_LOGGERS_STEPS_S = (120, 180, 240, 300, 360, 600, 900, 1200, 1800, 3600)
_LIKELY_UNIX_S = (1e9, 2.3e9)  # 2001 to 2042


def _filled(time_s: np.ndarray) -> np.ndarray:
    return pd.Series(time_s).ffill().to_numpy() if np.isnan(time_s).any() else time_s


def _falls(time_s: np.ndarray) -> np.ndarray:
    filled = _filled(time_s)
    return np.concatenate([[False], filled[1:] < filled[:-1]])[: len(time_s)]


def _add_up_steps(times: Times, restarts: np.ndarray) -> Times:
    before = pd.Series(times.seconds).ffill().shift().fillna(0).to_numpy()
    return Times(times.seconds + np.cumsum(np.where(restarts, before, 0)), "number")


def _clock_at(table: Table, places: np.ndarray, dating: Dating) -> np.ndarray | None:
    """Return the date column at a few rows, if it is a true clock. Parsing all would be slow."""
    if "date" in table.cells:
        with suppress(SocsweepError):
            clock = times_in(table.keeping(places), "date", dating)
            if clock.kind in ("local", "universal") and np.nanmax(clock.seconds % DAY_S, initial=0):
                return clock.seconds
    return None


def _pace(table: Table, time_s: np.ndarray, dating: Dating) -> float | None:
    """Return the clock's seconds for each second of `time_s`, if a clock can tell."""
    places = np.unique(np.linspace(0, len(time_s) - 1, _CHECKED_ROWS).astype(int))
    if (clock := _clock_at(table, places, dating._replace(is_lenient=True))) is None:
        return None
    ticks = np.flatnonzero(np.diff(clock, prepend=-np.inf) > 0)
    spans, counted = np.diff(clock[ticks]), np.diff(time_s[places[ticks]])
    sound = (counted > 0) & (np.diff(np.cumsum(_falls(time_s))[places[ticks]]) == 0)
    return float(np.median(spans[sound] / counted[sound])) if sound.sum() >= 4 else None


def _is_readable(table: Table, dating: Dating) -> bool:
    with suppress(SocsweepError):
        clock = times_in(
            table.keeping(slice(_CHECKED_ROWS)), "date", dating._replace(is_lenient=True)
        )
        return bool(np.isfinite(clock.seconds).any() or table.cells["date"].isna().all())
    return False


def _in_true_unit(table: Table, times: Times, dating: Dating, record: Record) -> Times:
    column, pace = table.columns["time"], _pace(table, times.seconds, dating)
    if pace is None and not column.unit and not _is_readable(table, dating):
        record.warn(
            f"{column.label!r} has no unit, and the clock {table.columns['date'].label!r} cannot "
            "be read to check it; read it as seconds. See the options `units` and `date_format`"
        )
    if pace is None or 0.45 < pace < 2.2:  # a coarse clock is good to about this
        return times
    clock, scale = table.columns["date"].label, pace * column.scale
    unit = next((name for name, size in _UNITS.items() if abs(scale / size - 1) < _TOLERANCE), None)
    if unit and not column.is_stated:
        record.warn(f"by the clock {clock!r}, {column.label!r} is in {unit}; read it so")
        return Times(times.seconds * (_UNITS[unit] / column.scale), "number")
    if column.unit:
        record.warn(
            f"the clock {clock!r} runs {pace:.3g} times as fast as {column.label!r}. To use the "
            "clock, name it as the time with the option `columns`"
        )
        return times
    record.warn(f"{column.label!r} does not keep time with the clock {clock!r}; used the clock")
    return times_in(table, "date", dating)


def _check_seconds(table: Table, role: str, times: Times, record: Record) -> None:
    """Numbers with no unit may count milli- or microseconds since a logger was switched on."""
    step, found = usual_step(times.seconds), f"{table.columns[role].label!r} has no unit"
    if times.kind == "number":
        is_usual = role != "date" and round(step, 6) in _LOGGERS_STEPS_S
    elif times.how or not pd.api.types.is_numeric_dtype(table.cells[role]):
        return
    else:
        is_usual = (
            _LIKELY_UNIX_S[0] < typical(table.numbers(role)) < _LIKELY_UNIX_S[1] and step <= 3600
        )
    if step > DAY_S:
        raise SocsweepError(
            f"{found}, and its steps of {step:g} are too long for seconds. Set the option `units`, "
            "such as to time=us."
        )
    if not (is_usual or _LIKELY_STEPS_S[0] < step < _LIKELY_STEPS_S[1]):
        record.warn(
            f"{found}, and steps of {step:g}; read it as seconds. The option `units` overrides this"
        )


def _bridged(table: Table, times: Times, dating: Dating, record: Record) -> Times:
    """Where the time starts again and the clock goes on, take that step from the clock."""
    at = np.flatnonzero(_falls(times.seconds))
    clock = _clock_at(table, np.column_stack([at - 1, at]).ravel(), dating) if len(at) else None
    if clock is None or not np.all((paused := clock[1::2] - clock[::2]) >= 0):
        return times
    filled, shifts = _filled(times.seconds), np.zeros(len(times.seconds))
    is_lone = filled[np.minimum(at + 1, len(filled) - 1)] > filled[at - 1]
    shifts[at] = filled[at - 1] - filled[at] + np.where(paused, paused, usual_step(filled))
    if is_lone.all():
        return times
    shifts[at[is_lone]] = 0
    record.warn(
        f"{table.columns['time'].label!r} starts again at "
        f"{named_rows(table.cells.index.to_numpy()[at[~is_lone]])}; bridged that with the clock "
        f"{table.columns['date'].label!r}"
    )
    return Times(times.seconds + np.cumsum(shifts), "number")


def _past_midnight(times: Times, record: Record) -> Times:
    """Let times of day go on into the next. Plain seconds must wrap within a few steps."""
    filled = _filled(times.seconds)
    reach_s = 10 * usual_step(filled) if times.kind == "number" else DAY_S / 2 - 3600
    wraps = np.diff(filled, prepend=filled[0]) < reach_s - DAY_S
    if not wraps.any() or np.nanmax(filled) - np.nanmin(filled) >= DAY_S:
        return times
    record.tell(f"the time of day passes midnight {wraps.sum()} times")
    return Times(times.seconds + DAY_S * np.cumsum(wraps), "local")


def _with_day(table: Table, times: Times, dating: Dating) -> Times | None:
    """Join a date to the time of day beside it, if that is what the two columns are."""
    hours, days = (as_text(table.cells[role].head(1000)) for role in ("time", "date"))
    is_of_day = times.kind == "duration" or hours.str.fullmatch(r"[\d:.,]+ ?[AaPp][Mm]").any()
    has_hours = days.str.contains(r"\d:(?!00(?::00)?$)\d\d").any()
    if has_hours or not is_of_day or np.nanmax(times.seconds, initial=0) >= DAY_S:
        return None
    turns = np.diff(pd.factorize(table.cells["date"].ffill())[0]) != 0
    steps = np.diff(times.seconds)[turns]
    runs_on = np.all((steps >= 0) & (steps < 10 * usual_step(times.seconds)))
    if runs_on and (turns.any() or not dating.zone):  # an elapsed time, or a single day
        return None
    days = dates_in(table.cells["date"].ffill(), dating.date_format)
    if days.isna().all() or (days.dropna() != days.dropna().dt.normalize()).any():
        return None
    if times.kind == "duration":
        return from_dates(days + pd.to_timedelta(times.seconds, unit="s"), dating.zone, table)
    hours = dates_in(table.cells["time"], None)
    return from_dates(days + (hours - hours.dt.normalize()), dating.zone, table)


def elapsed(table: Table, dating: Dating, record: Record) -> tuple[Times, str]:
    """Return each row's time, and the role of the column that it came from."""
    role = next(role for role in ("time", "date", "step_time") if role in table.cells)
    times, column = times_in(table, role, dating), table.columns[role]
    if times.how:
        (record.warn if column.unit else record.tell)(f"read {column.label!r} as {times.how}")
    if role == "time" and "date" in table.cells and times.kind == "number":
        times = _in_true_unit(table, times, dating, record)
    if not (column.unit or table.is_our_own):
        _check_seconds(table, role, times, record)
    is_dated = times.kind != "number" or (role != "date" and "date" in table.cells)
    if not is_dated and (dating.zone or dating.date_format):
        option = "date_format" if dating.date_format else "timezone"
        raise SocsweepError(f"it has no dates, so the option `{option}` has no effect.")
    if role == "time" and column.rank < 2:
        return _bridged(table, times, dating, record), role
    if role == "time" and "date" in table.cells and (dated := _with_day(table, times, dating)):
        return dated, role
    falls = _falls(times.seconds)
    if role != "step_time" and not falls.any():
        return times, role
    if role != "date" and "step" in table.cells:
        new_step = np.diff(pd.factorize(table.cells["step"].ffill())[0], prepend=-1) != 0
        if not (falls & ~new_step).any():
            return _add_up_steps(times, new_step), role
    if role == "step_time":
        return _add_up_steps(times, falls), role
    if role == "time" and "date" in table.cells:
        clock = times_in(table, "date", dating)
        if np.nanmax(clock.seconds % DAY_S, initial=0):
            return clock, "date"
    return _past_midnight(times, record), role
