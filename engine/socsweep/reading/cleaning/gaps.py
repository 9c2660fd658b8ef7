"""Gaps in a log's time: where they are, and whether the cell rested in them."""

from typing import Literal, TypeAlias

import numpy as np
import xarray as xr

from socsweep.reading.cleaning.gap_classifier import RESTED, examine
from socsweep.reading.cleaning.record import Record, named_rows
from socsweep.reading.cleaning.samples import Samples, steps_over

Gaps: TypeAlias = Literal["rest", "hold"]

GAP_STEPS = 10  # a gap is this many times longer than the steps around it
GAP_S = 30

_MOST_EXAMINED = 1000


def find_gaps(time_s: np.ndarray) -> np.ndarray:
    """Return the positions of the samples that follow a gap."""
    if len(time_s) < 4 or not len(long := steps_over(time_s, GAP_S)):
        return np.array([], int)
    steps = np.diff(time_s)
    around = np.clip(long[:, None] + [-3, -2, -1, 1, 2, 3], 0, len(steps) - 1)
    others = np.sort(np.where(around == long[:, None], 0, steps[around]), axis=1)
    return np.asarray(long[steps[long] > GAP_STEPS * others[:, -2]] + 1)


def _examined(
    time_s: np.ndarray, current: np.ndarray, voltage: np.ndarray, gaps: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Return each gap's kind, and the jump of the resting voltage across it."""
    marks, jumps, bounds = np.full(len(gaps), RESTED), np.zeros(len(gaps)), [0, *gaps, None]
    for index in np.argsort(time_s[gaps - 1] - time_s[gaps])[:_MOST_EXAMINED]:
        own = slice(bounds[index], bounds[index + 2])
        sides = time_s[own], current[own], voltage[own]
        marks[index], jumps[index] = examine(*sides, gaps[index] - own.start)
    return marks, jumps


def rests_in(log: xr.Dataset) -> np.ndarray:
    """Return the positions of the samples that follow a gap which counts as a rest."""
    return np.array([], int) if log.attrs.get("gaps") == "hold" else find_gaps(log.time.values)


def gap_marks(log: xr.Dataset) -> np.ndarray:
    """Return the kind of gap before each sample, or zero. With no gap, return no samples."""
    gaps = rests_in(log)
    marks = np.zeros(log.sizes["time"] if len(gaps) else 0, np.int8)
    marks[gaps], _ = _examined(log.time.values, log.current_a.values, log.voltage_v.values, gaps)
    return marks


def counted_ah(log: xr.Dataset) -> np.ndarray:
    """Return the charge drawn since the first sample, by the trapezoid rule."""
    current, steps_s = log.current_a.values, np.diff(log.time.values)
    steps_s[rests_in(log) - 1] = 0
    return np.concatenate([[0], np.cumsum((current[1:] + current[:-1]) * steps_s) / 7200])


def note_gaps(samples: Samples, policy: Gaps, record: Record) -> None:
    time_s, current = samples.time_s, samples["current"]
    if not len(gaps := find_gaps(time_s)):
        return
    lengths = time_s[gaps] - time_s[gaps - 1]
    found = (
        f"{len(gaps)} gap{'s' * (len(gaps) > 1)} in time, the longest {lengths.max():.0f} s before "
        f"row {samples.rows[gaps[lengths.argmax()]]}"
    )
    held_ah = np.abs((current[gaps - 1] + current[gaps]) * lengths).sum() / 7200
    if policy == "hold":
        record.found(f"{found}; holding the current across them counts about {held_ah:.3g} Ah")
        return
    instead = f". To count about {held_ah:.3g} Ah instead, set the option `gaps` to hold"
    record.found(f"{found}; a gap is a rest and counts 0 Ah{instead if held_ah else ''}")
    if (jumps := _examined(time_s, current, samples["voltage"], gaps)[1]).any():
        record.found(
            f"the resting voltage jumps by {1000 * max(jumps, key=abs):+.0f} mV across the gap "
            f"before {named_rows(samples.rows[gaps[jumps != 0]])}. The cell may have been charged "
            "or drained there, so estimators take its SOC as uncertain again"
        )
