"""Make a log's time rise."""

from dataclasses import replace
from typing import Literal, TypeAlias

import numpy as np

from socsweep.errors import SocsweepError
from socsweep.reading.cleaning.record import Record, named_rows
from socsweep.reading.cleaning.samples import Samples, usual_step

Backwards: TypeAlias = Literal["drop", "sort", "join"]

_HOUR_S = 3600
_DAY_S, _YEAR_S = 86400, 365 * 86400
_MOST_BEHIND = 0.01  # of the rows: a corrected clock loses a few, a restarted one many


def check_daylight_saving(samples: Samples, backwards: Backwards | None, record: Record) -> None:
    """Look for a step of a local clock that is an hour longer or shorter than the usual one."""
    steps, usual = np.diff(samples.time_s), usual_step(samples.time_s)
    reach = min(max(3 * usual, 2), usual / 2 + 120)
    ahead, back = (np.abs(steps - usual - shift) <= reach for shift in (_HOUR_S, -_HOUR_S))
    remedy = "Set the option `timezone`, such as to Europe/Berlin"
    if back.any() and usual < _HOUR_S and backwards is None and np.mean(steps < 0) < 0.1:
        raise SocsweepError(
            f"the clock falls back an hour at row {samples.rows[back.argmax() + 1]}, as it does "
            f"when daylight saving ends. {remedy}, or the option `backwards` to join."
        )
    if ahead.any() and usual < _HOUR_S / 2:
        record.warn(
            f"the clock skips an hour at row {samples.rows[ahead.argmax() + 1]}, as it does when "
            f"daylight saving begins. {remedy}, if no time passed there"
        )


def _without_strays(samples: Samples, record: Record) -> Samples:
    """Drop each lone time that lies far from its neighbours, which follow each other."""
    time_s, reach = samples.time_s, 10 * usual_step(samples.time_s)
    across, away = time_s[2:] - time_s[:-2], time_s[1:-1] - time_s[:-2]
    is_stray = np.pad((across > 0) & (across <= reach) & (np.abs(away) > reach), 1)
    is_stray[[0, -1]] = np.abs(time_s[[0, -1]] - time_s[[1, -2]]) > max(_YEAR_S, reach)
    if not is_stray.any():
        return samples
    record.warn(f"dropped {named_rows(samples.rows[is_stray])}, whose time is impossible")
    return samples.take(~is_stray)


def _rising(samples: Samples, backwards: Backwards | None, record: Record) -> Samples:
    time_s, steps = samples.time_s, np.diff(samples.time_s)
    if not len(falls := np.flatnonzero(steps < 0)):
        return samples
    where = (
        f"time runs backwards at row {samples.rows[falls[0] + 1]}, by {-steps[falls[0]]:g} s "
        f"({len(falls)} places in all)"
    )
    if backwards == "join":
        record.warn(f"{where}; joined the pieces end to end")
        steps[falls] = usual_step(time_s)
        return replace(samples, time_s=time_s[0] + np.concatenate([[0], np.cumsum(steps)]))
    if backwards == "sort" or not (steps > 0).any():
        record.warn(f"{where}; sorted the rows by time")
        return samples.take(np.argsort(time_s, kind="stable"))
    if (behind := time_s < np.maximum.accumulate(time_s)).mean() > _MOST_BEHIND:
        raise SocsweepError(
            f"{where}. Set the option `backwards` to join if the clock restarted, or to sort if "
            "the rows are out of order."
        )
    record.warn(f"{where}; dropped {behind.sum()} rows until it had caught up")
    return samples.take(~behind)


def in_order(samples: Samples, backwards: Backwards | None, record: Record) -> Samples:
    """Return the samples with rising times. Of equal times, the last stays."""
    time_s = samples.time_s
    if np.all(time_s[1:] > time_s[:-1]) and np.ptp(time_s[[0, -1]] if len(time_s) else 0) < _YEAR_S:
        return samples
    if backwards != "sort" and len(samples.rows) > 2:
        samples = _without_strays(samples, record)
    samples = _rising(samples, backwards, record)
    last = np.append(np.diff(samples.time_s) > 0, True)
    if last.all():
        return samples
    if last.mean() < 0.5 and not np.any((samples.time_s - samples.time_s[0]) % _DAY_S):
        raise SocsweepError(
            "most rows have the same time, as with a date alone. Name the column with the time of "
            "day, or the elapsed time, as `time` in the option `columns`."
        )
    record.warn(
        f"dropped {np.sum(~last)} rows whose time the next row repeats, first row "
        f"{samples.rows[np.argmin(last)]}"
    )
    return samples.take(last)
