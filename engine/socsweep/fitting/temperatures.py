"""Choose the temperatures at which a cell is fitted. They are the knots of its interpolation."""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from socsweep.errors import SocsweepError
from socsweep.fitting.logs import Log
from socsweep.reading.curves.ocv_table import SAME_K

_WIDEST_STEP_K = 15.0
_RARE = 0.05  # the share of a log's samples that may lie beyond its range, at either end


def _range_c(log: Log) -> tuple[float, float]:
    low, high = np.quantile(log.temperature_c, [_RARE, 1 - _RARE])
    middle = np.median(log.temperature_c)
    return (low, high) if high - low > 2 * SAME_K else (middle, middle)


def _groups(logs: Sequence[Log]) -> list[list[Log]]:
    """Group the logs whose temperatures meet."""
    groups: list[list[Log]] = []
    reached_c = -math.inf
    for log in sorted(logs, key=_range_c):
        low, high = _range_c(log)
        if low - reached_c >= SAME_K:
            groups.append([])
        groups[-1].append(log)
        reached_c = max(reached_c, high)
    return groups


def _knots_c(group: list[Log]) -> np.ndarray:
    ends = np.ravel([_range_c(log) for log in group])
    if np.ptp(ends) <= 2 * SAME_K:
        return np.array([ends.mean()])
    return np.linspace(ends.min(), ends.max(), math.ceil(np.ptp(ends) / _WIDEST_STEP_K) + 1)


def on_knots(logs: Sequence[Log]) -> tuple[np.ndarray, list[Log]]:
    """Return the knots, and the logs with their temperatures rounded and kept between those."""
    knots_c, placed = [], {}
    for group in _groups(logs):
        own_c = _knots_c(group).round(1)
        if not any(log.shows_resistance for log in group):
            raise SocsweepError(
                f"{', '.join(log.name for log in group)}: the current is constant or seldom steps, "
                "or the voltage does not respond, so the resistances cannot be told from the "
                f"curve. Give a drive or a pulse test at {own_c[0]:g} °C."
            )
        knots_c += own_c.tolist()
        for log in group:
            degrees = np.clip(log.temperature_c.round(), own_c[0], own_c[-1])
            placed[id(log)] = replace(log, temperature_c=degrees)
    return np.array(knots_c), [placed[id(log)] for log in logs]
