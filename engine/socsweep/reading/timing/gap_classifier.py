"""What the voltage on the two sides of a gap says about the time between."""

import numpy as np

from socsweep.estimators.gap_kinds import MOVED, RESTED, SKIPPED

HISTORY = 600  # the most samples, and seconds, on each side of a gap that are looked at

_TAUS_S = (30, 300)
_SHORTEST_MOVE_S = 300  # little charge can move in less
# These are shares of the voltage.
_LEAST_STEP = 1.5e-4  # half a millivolt a cell
_LEAST_JUMP = 0.0075  # 25 mV a cell
_LIKELY_DROP = 0.03  # across each resistance, at the largest current
_MISFIT = 6e-4  # of the fit to each side


def _carries_on(current: np.ndarray, voltage: np.ndarray) -> bool:
    """Tell whether the last voltage follows from those before it as closely as they all do."""
    change_a, change_v = np.diff(current), np.diff(voltage)
    terms = [change_a[1:], change_a[:-1], current[1:-1], change_v[:-1], change_v[1:]]
    rows = np.column_stack(terms)
    others = rows[:-1][~np.isnan(rows[:-1]).any(axis=1)]
    if len(others) < 8:
        return False
    fit = np.append(-np.linalg.lstsq(others[:, :-1], others[:, -1], rcond=1e-6)[0], 1)
    usual = 2 * np.quantile(np.abs(others @ fit), 0.95) / abs(voltage[-1])
    return bool(abs(rows[-1] @ fit / voltage[-1]) < np.clip(usual, _LEAST_STEP, _LEAST_JUMP))


def _lagged(steps_s: np.ndarray, current: np.ndarray, tau_s: float, gap: int) -> np.ndarray:
    """Return an RC pair's current, had it rested at `gap` and had it not."""
    flows, flow = [], float(current[:gap].mean())
    for decay, held in zip(np.exp(-steps_s / tau_s).tolist(), current.tolist(), strict=True):
        flows.append(flow := held + (flow - held) * decay)
    left = flows[gap] * np.exp(-np.cumsum(steps_s[gap:]) / tau_s)
    return np.array([flows - np.append(np.zeros(gap), left), flows])


def _jump_v(time_s: np.ndarray, current: np.ndarray, voltage: np.ndarray, gap: int) -> float:
    """Return how far the open-circuit voltage changed at `gap` beyond doubt, or else zero.

    One circuit and one slope are fitted to both sides. The change must be there whether the
    polarisation died away or not.
    """
    known, after = ~np.isnan(voltage), np.arange(len(time_s)) >= gap
    if not (known[:gap].any() and known[gap:].any()):
        return 0.0
    steps_s = np.diff(time_s, prepend=time_s[0])
    steps_s[gap] = 0
    load, level = current / (np.abs(current).max() or 1), np.median(voltage[known])
    moved = np.cumsum(load * steps_s) / HISTORY
    flows = [_lagged(steps_s, load, tau_s, gap) for tau_s in _TAUS_S]
    prior = np.diag([1e-9, 1e-9, *[(_MISFIT / _LIKELY_DROP) ** 2] * 4])
    weight = np.where(after, known[gap:].sum(), known[:gap].sum())[known] ** -0.5
    changes = []
    for case in range(2):
        terms = [np.ones(len(load)), after, load, moved - moved[gap], *(f[case] for f in flows)]
        design = np.column_stack(terms)[known] * weight[:, None]
        spread = np.linalg.inv(design.T @ design + prior)
        change = (spread @ design.T @ (voltage[known] / level * weight))[1]
        doubt = _LEAST_JUMP + _MISFIT * np.sqrt(spread[1, 1])
        changes.append(change * level if abs(change) > doubt else 0.0)
    return float(min(changes, key=abs)) if changes[0] * changes[1] > 0 else 0.0


def examine(
    time_s: np.ndarray, current: np.ndarray, voltage: np.ndarray, gap: int
) -> tuple[int, float]:
    """Return the kind of the one gap, before sample `gap`, and the resting voltage's jump there."""
    first = max(int(np.searchsorted(time_s, time_s[gap - 1] - HISTORY)), gap - HISTORY)
    end = min(int(np.searchsorted(time_s, time_s[gap] + HISTORY)), gap + HISTORY)
    near, before = slice(first, end), slice(first, gap + 1)
    if np.any(voltage[near] <= 0):
        return RESTED, 0.0
    if _carries_on(current[before], voltage[before]):
        return SKIPPED, 0.0
    is_long = time_s[gap] - time_s[gap - 1] > _SHORTEST_MOVE_S
    jump_v = _jump_v(time_s[near], current[near], voltage[near], gap - first) if is_long else 0.0
    return (MOVED if jump_v else RESTED), jump_v
