"""A log's time axis: which column gives it, and what to do where it does not rise."""

from typing import Literal, TypeAlias

import numpy as np
import pandas as pd

from socsweep.errors import SocsweepError
from socsweep.reading.table import Table
from socsweep.reading.values import seconds

Backwards: TypeAlias = Literal["drop", "sort", "join"]

_DAY_S = 86400
_GAP_STEPS = 10  # a gap is this many times longer than the steps around it
_GAP_S = 30
_MOST_BEHIND = 0.01  # of the rows: a corrected clock loses a few, a restarted one many


def _falls(time_s: np.ndarray) -> np.ndarray:
    filled = pd.Series(time_s).ffill().to_numpy() if np.isnan(time_s).any() else time_s
    return np.concatenate([[False], filled[1:] < filled[:-1]])[: len(time_s)]


def _add_up_steps(time_s: np.ndarray, restarts: np.ndarray) -> np.ndarray:
    before = pd.Series(time_s).ffill().shift().fillna(0).to_numpy()
    return np.asarray(time_s + np.cumsum(np.where(restarts, before, 0)))


def elapsed_s(table: Table, date_format: str | None) -> tuple[np.ndarray, str]:
    """Return each row's time, and the role of the column that it came from."""

    def read(role: str) -> np.ndarray:
        column = table.columns[role]
        scale = None if role == "date" and not column.unit else column.scale
        return seconds(table.cells[role], scale, table.decimal, date_format)

    role = next(role for role in ("time", "date", "step_time") if role in table.cells)
    time_s = read(role)
    falls = _falls(time_s)
    is_total = role == "date" or (role == "time" and table.columns[role].rank < 2)
    if is_total or (role == "time" and not falls.any()):
        return time_s, role
    if "step" in table.cells:
        new_step = np.diff(pd.factorize(table.cells["step"].ffill())[0], prepend=-1) != 0
        if not (falls & ~new_step).any():
            return _add_up_steps(time_s, new_step), role
    if role == "step_time":
        return _add_up_steps(time_s, falls), role
    if "date" in table.cells:
        dates = read("date")
        if np.nanmax(dates % _DAY_S, initial=0) == 0:  # a date beside a time of day
            return dates + time_s - time_s[~np.isnan(time_s)][0], role
        return dates, "date"
    return time_s, role


def put_in_order(
    time_s: np.ndarray, rows: np.ndarray, backwards: Backwards, notes: list[str]
) -> tuple[np.ndarray, np.ndarray]:
    """Return rising times and the positions that they belong to. Of equal times, the last stays."""
    order, steps = np.arange(len(time_s)), np.diff(time_s)
    falls = np.flatnonzero(steps < 0)
    if len(falls):
        where = (
            f"time runs backwards at row {rows[falls[0] + 1]}, by {-steps[falls[0]]:g} s "
            f"({len(falls)} places in all)"
        )
        if backwards == "join":
            usual = np.median(steps[steps > 0]) if (steps > 0).any() else 1.0
            time_s = time_s[0] + np.concatenate([[0], np.cumsum(np.where(steps < 0, usual, steps))])
            notes.append(f"{where}; joined the pieces end to end")
        elif backwards == "sort" or not (steps > 0).any():
            order = np.argsort(time_s, kind="stable")
            time_s = time_s[order]
            notes.append(f"{where}; sorted the rows by time")
        elif (behind := time_s < np.maximum.accumulate(time_s)).mean() <= _MOST_BEHIND:
            time_s, order = time_s[~behind], order[~behind]
            notes.append(f"{where}; dropped {behind.sum()} rows until it had caught up")
        else:
            raise SocsweepError(
                f"{where}. Set the option `backwards` to sort, or to join if the clock restarted."
            )
    last = np.append(np.diff(time_s) > 0, True)
    if last.all():
        return time_s, order
    notes.append(
        f"dropped {np.sum(~last)} rows whose time the next row repeats, first row "
        f"{rows[order[np.argmin(last)]]}"
    )
    return time_s[last], order[last]


def note_gaps(time_s: np.ndarray, current_a: np.ndarray, rows: pd.Index, notes: list[str]) -> None:
    steps = np.diff(time_s)
    long: np.ndarray = np.flatnonzero(steps > _GAP_S)
    around = np.clip(long[:, None] + [-3, -2, -1, 1, 2, 3], 0, len(steps) - 1)
    others = np.where(around == long[:, None], 0, steps[around])
    gaps = (
        long[steps[long] > _GAP_STEPS * np.sort(others, axis=1)[:, -2]]
        if len(steps) > 2
        else long[:0]
    )
    if len(gaps):
        longest: int = gaps[np.argmax(steps[gaps])]
        counted_ah = np.abs(current_a[gaps] * steps[gaps]).sum() / 3600
        notes.append(
            f"{len(gaps)} gaps in time, the longest {steps[longest]:.0f} s before row "
            f"{rows[longest + 1]}; "
            f"holding the current across them counts {counted_ah:.3g} Ah"
        )
