"""Testers that write a step's first row one interval after the step began."""

from contextlib import suppress

import numpy as np
import pandas as pd

from socsweep.errors import SocsweepError
from socsweep.reading.cleaning.record import Record
from socsweep.reading.cleaning.samples import Samples, steps_over
from socsweep.reading.formats.clocks import Dating, times_in
from socsweep.reading.formats.table import Table

_LEAST_DELAY_S = 2.0
_LEAST_CHARGE = 1e-4  # of the range that the log's count spans
# A log keeps its own samples, unless all steps together miscount this share, and these seconds of
# its largest current.
_LEAST_IN_ALL, _LEAST_IN_ALL_S = 0.002, 20
_EDGE_S = 1e-3  # over which the current goes from one step to the next
_SAME, _OTHER = 0.02, 0.2  # how far two intervals lie apart, as a share


def _by_step_time(table: Table, rows: np.ndarray) -> np.ndarray:
    with suppress(SocsweepError):
        times = times_in(table.keeping(rows), "step_time", Dating())
        if times.kind in ("number", "duration"):
            return times.seconds
    return np.full(len(rows), np.nan)


def _by_intervals(table: Table, samples: Samples, at: np.ndarray) -> np.ndarray:
    """A first row that comes after its own step's interval, and not the last step's, is late."""
    step = pd.factorize(table.cells["step"].ffill())[0][samples["position"].astype(int)]
    steps_s = np.pad(np.diff(samples.time_s), 1, constant_values=np.nan)
    before_s, own_s, after_s = steps_s[at - 1], steps_s[at], steps_s[at + 1]
    is_late = (np.abs(after_s / own_s - 1) < _SAME) & (np.abs(before_s / own_s - 1) > _OTHER)
    return np.where(is_late & (step[at] != step[at - 1]), own_s, np.nan)


def _inserted(samples: Samples, at: np.ndarray, time_s: np.ndarray, like: np.ndarray) -> Samples:
    """Add a sample with no voltage before each of `at`, with the current of the sample `like`."""
    values = {}
    for role, column in samples.values.items():
        if role in ("voltage", "place"):
            added = np.full(len(at), np.nan)
        else:
            added = column[like if role == "current" else at - 1]
        values[role] = np.insert(column, at, added)
    rows = np.insert(samples.rows, at, samples.rows[at])
    return Samples(rows, np.insert(samples.time_s, at, time_s), values, samples.is_held)


def with_step_starts(samples: Samples, table: Table, record: Record) -> Samples:
    """Let the current change where each step began, and not on the way to its first row."""
    time_s, current = samples.time_s, samples["current"]
    if "position" not in samples.values or not len(at := steps_over(time_s, _LEAST_DELAY_S) + 1):
        return samples
    span = np.ptp(np.cumsum(current[1:] * np.diff(time_s)))
    doubtful = np.abs(current[at] - current[at - 1]) * (time_s[at] - time_s[at - 1]) / 2
    matters = doubtful > _LEAST_CHARGE * span
    at, doubtful = at[matters], doubtful[matters]
    if not len(at):
        return samples
    if "step_time" in table.cells:
        delay_s = _by_step_time(table, samples["position"][at].astype(int))
    else:
        delay_s = _by_intervals(table, samples, at)
    interval_s = time_s[at] - time_s[at - 1]
    is_late = (delay_s > _LEAST_DELAY_S) & (delay_s < (1 + _SAME) * interval_s)
    miscounted = np.sum((doubtful * delay_s / interval_s)[is_late])
    if miscounted <= max(_LEAST_IN_ALL * span, _LEAST_IN_ALL_S * np.abs(current).max()):
        return samples
    at, delay_s = at[is_late], delay_s[is_late]
    began_s = np.maximum(time_s[at] - delay_s, time_s[at - 1])
    ran_on = began_s > time_s[at - 1] + _LEAST_DELAY_S  # the step before has no row at its end
    record.tell(
        f"{len(at)} steps have their first row up to {delay_s.max():g} s after their start; "
        "added a sample there, with the step's current and no voltage"
    )
    return _inserted(
        samples,
        np.append(at[ran_on], at),
        np.append(began_s[ran_on], began_s + _EDGE_S),
        np.append(at[ran_on] - 1, at),
    )
