"""Gaps in a log's time: where they are, and whether the cell rested in them."""

from typing import Literal, TypeAlias

import numpy as np
import xarray as xr

from socsweep.estimators.gap_kinds import MOVED, RESTED
from socsweep.reading.cleaning.record import Record, named_rows
from socsweep.reading.cleaning.samples import checksums, steps_over
from socsweep.reading.timing.gap_classifier import examine

Gaps: TypeAlias = Literal["rest", "hold"]

GAP_STEPS = 10  # a gap is this many times longer than the steps around it
GAP_S = 30

_MOST_EXAMINED = 1000
_SIGNALS = ("time", "current_a", "voltage_v")


def find_gaps(time_s: np.ndarray) -> np.ndarray:
    """Return the positions of the samples that follow a gap."""
    if len(time_s) < 4 or not len(long := steps_over(time_s, GAP_S)):
        return np.array([], int)
    steps = np.diff(time_s)
    around = np.clip(long[:, None] + [-3, -2, -1, 1, 2, 3], 0, len(steps) - 1)
    others = np.sort(np.where(around == long[:, None], 0, steps[around]), axis=1)
    return np.asarray(long[steps[long] > GAP_STEPS * others[:, -2]] + 1)


def _classified(log: xr.Dataset, gaps: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return each gap's kind, and the resting voltage's jump across it. The log remembers them."""
    key = checksums(log, _SIGNALS), gaps.tolist()
    if log.encoding.get("gaps", [None])[0] != key:
        kinds, jumps, bounds = np.full(len(gaps), RESTED), np.zeros(len(gaps)), [0, *gaps, None]
        time_s, current, voltage = (log[name].values for name in _SIGNALS)
        for index in np.argsort(time_s[gaps - 1] - time_s[gaps])[:_MOST_EXAMINED]:
            between = slice(bounds[index], bounds[index + 2])
            sides = time_s[between], current[between], voltage[between]
            kinds[index], jumps[index] = examine(*sides, gaps[index] - between.start)
        log.encoding["gaps"] = key, kinds, jumps
    return log.encoding["gaps"][1:]


def _lost_in(log: xr.Dataset) -> np.ndarray:
    """Return the positions of the samples that follow a frozen stretch."""
    after = np.searchsorted(log.time.values, np.ravel(log.attrs.get("lost_at_s", [])))
    return np.asarray(after[(after > 0) & (after < log.sizes["time"])])


def rests_in(log: xr.Dataset) -> np.ndarray:
    """Return the positions of the samples that follow a gap which counts as a rest."""
    found = np.array([], int) if log.attrs.get("gaps") == "hold" else find_gaps(log.time.values)
    return np.union1d(found, _lost_in(log))


def gap_marks(log: xr.Dataset) -> np.ndarray:
    """Return the kind of gap before each sample, or zero. With no gap, return no samples."""
    if not len(gaps := rests_in(log)):
        return np.zeros(0, np.int8)
    marks = np.zeros(log.sizes["time"], np.int8)
    marks[gaps], _ = _classified(log, gaps)
    marks[_lost_in(log)] = MOVED
    return marks


def counted_ah(log: xr.Dataset) -> np.ndarray:
    """Return the charge drawn since the first sample, by the trapezoid rule unless values hold."""
    current, steps_s = log.current_a.values, np.diff(log.time.values)
    steps_s[rests_in(log) - 1] = 0
    ends = current[:-1] if log.attrs.get("change_only") else current[1:]
    return np.concatenate([[0], np.cumsum((ends + current[:-1]) * steps_s) / 7200])


def note_gaps(log: xr.Dataset, rows: np.ndarray, record: Record) -> None:
    time_s, current = log.time.values, log.current_a.values
    if not len(gaps := np.setdiff1d(find_gaps(time_s), _lost_in(log))):
        return
    lengths = time_s[gaps] - time_s[gaps - 1]
    found = (
        f"{len(gaps)} gap{'s' * (len(gaps) > 1)} in time, the longest {lengths.max():.0f} s before "
        f"row {rows[gaps[lengths.argmax()]]}"
    )
    held_ah = np.abs((current[gaps - 1] + current[gaps]) * lengths).sum() / 7200
    if log.attrs["gaps"] == "hold":
        record.warn(f"{found}; holding the current across them counts about {held_ah:.3g} Ah")
        return
    instead = f". To count about {held_ah:.3g} Ah instead, set the option `gaps` to hold"
    record.warn(f"{found}; a gap is a rest and counts 0 Ah{instead if held_ah else ''}")
    if (jumps := _classified(log, gaps)[1]).any():
        record.warn(
            f"the resting voltage jumps by {1000 * max(jumps, key=abs):+.0f} mV across the gap "
            f"before {named_rows(rows[gaps[jumps != 0]])}. The cell may have been charged "
            "or drained there, so estimators take its SOC as uncertain again"
        )
