"""How a log's voltage answers its current: how late, and in which direction."""

from typing import NamedTuple

import numpy as np

from socsweep.reading.cleaning.samples import thinned, typical

_LAGS = np.arange(-30, 31)
_REACH = 5  # where no lag can be fitted, how far from a jump its answer is sought
_JUMP = 0.1  # of the large currents
_MANY_JUMPS = 8
_BLOCKS = 20
_PIECE, _PIECES = 5000, 25
_DECISIVE = 0.6
_CLEAR, _CONTRARY = 0.7, 0.3  # as correlations
_LEAST_MOVE_V = 0.002
_LEAST_TREND = 0.006  # of the voltage: 20 mV a cell
_TURN_V = 0.1
_LIMIT_HEIGHT = 0.015  # of a charger's limit over the median voltage
_LIMIT_BAND = 0.15  # of that height


class Response(NamedTuple):
    """`verdict` is 1 if a positive current lowers the voltage, and -1 if it raises it.

    It is 0 if the evidence is mixed, and None if there is none.
    """

    verdict: int | None
    lag: int  # the samples by which the voltage is plainly late


def _agreement(falls_v: np.ndarray, noise_v: float) -> float | None:
    """Return from 1, if the voltage always fell, to -1, or None if it hardly moved."""
    clear = falls_v[np.abs(falls_v) > max(5 * noise_v, _LEAST_MOVE_V)]
    return float(clear.sum() / np.abs(clear).sum()) if len(clear) else None


def _verdict(agreement: float | None) -> int | None:
    return None if agreement is None else int(np.sign(agreement)) * (abs(agreement) >= _DECISIVE)


def _lag(change_a: np.ndarray, change_v: np.ndarray, jumps: np.ndarray) -> tuple[int | None, bool]:
    """Return where the voltage answers a step most, and whether it hardly does at the step.

    The lag is None if the current's steps do not explain the voltage's.
    """
    if len(jumps) < _MANY_JUMPS:
        return None, False
    lags = _LAGS[np.abs(_LAGS) <= len(change_a) // 10]
    rows = np.unique(np.clip(thinned(jumps, 300)[:, None] + lags, 0, len(change_a) - 1))
    places = rows[:, None] - lags
    inside = (places >= 0) & (places < len(change_a))
    design, seen = np.where(inside, change_a[places * inside], 0), change_v[rows]
    gram = design.T @ design
    # A periodic load fits several lags alike, and then the least wins.
    ridge = np.diag(1e-3 * (np.abs(lags) + 0.01) * gram.diagonal().max())
    taps = np.linalg.solve(gram + ridge, design.T @ seen)
    peak = np.abs(taps).argmax()
    if np.sum((seen - design @ taps) ** 2) >= 0.5 * np.sum(seen**2):
        return None, False
    at_step = taps[len(lags) // 2] / taps[peak]
    # A plunge before each cut-off is no lag: the voltage then answers at the step as well.
    return (None, False) if at_step < -0.2 else (int(lags[peak]), bool(at_step < 0.25))


def _at_jumps(falls_v: np.ndarray, noise_v: float) -> int | None:
    if len(falls_v) < _MANY_JUMPS:
        return _verdict(_agreement(falls_v, noise_v))
    most = np.quantile(np.abs(falls_v), 0.8, method="lower") or np.abs(falls_v).max()
    falls_v = np.clip(falls_v, -most, most)  # so that no outlier decides
    if not most:
        return None
    score = falls_v.sum() / np.sqrt(np.sum(falls_v**2))  # a unit normal, if the signs are chance
    agreement = falls_v.sum() / np.abs(falls_v).sum()
    if abs(score) >= (2 if abs(agreement) > 0.9 else 3.5 if abs(agreement) >= _DECISIVE else 8):
        return int(np.sign(score))
    return None if _agreement(falls_v, noise_v) is None else 0


def _under_load(falls_v: np.ndarray, noise_v: float) -> int | None:
    by_block = np.array([block.sum() for block in np.array_split(falls_v, _BLOCKS)])
    agreement = _agreement(by_block, noise_v)
    if agreement is None:
        agreement = _agreement(falls_v.sum(keepdims=True), noise_v)
    return _verdict(agreement)


def _in_levels(time_s: np.ndarray, current: np.ndarray, voltage: np.ndarray) -> list[float]:
    """Return the partial correlations of the voltage's fall with the current and the charge."""
    time_s, current, voltage = (thinned(values) for values in (time_s, current, voltage))
    steps_s = np.diff(time_s, prepend=time_s[0])
    moved = np.cumsum(current * np.minimum(steps_s, 10 * np.median(steps_s[1:])))
    columns = thinned(np.column_stack([current, moved, voltage])[~np.isnan(voltage)], 5000)
    if len(columns) < 10:
        return [0, 0]
    least_v = _LEAST_TREND * abs(np.median(columns[:, 2]))
    columns, found = columns - columns.mean(axis=0), []
    for this, other in ((0, 1), (1, 0)):
        pair, rest = columns[:, [this, 2]], columns[:, [other]]
        term, volts = (pair - rest @ np.linalg.lstsq(rest, pair, rcond=None)[0]).T
        is_clear = abs(term @ volts) * np.ptp(term) > least_v * (term @ term) > 0
        found.append(-(term @ volts) / np.sqrt((term @ term) * (volts @ volts)) if is_clear else 0)
    return found


def _largest_near(change_v: np.ndarray, jumps: np.ndarray) -> np.ndarray:
    """Return where the voltage moves most near each jump, but nearer to it than to any other."""
    middles = (jumps[1:] + jumps[:-1] + 1) // 2
    firsts = np.maximum(np.append(0, middles), jumps - _REACH)
    ends = np.minimum(np.append(middles, len(change_v)), jumps + _REACH + 1)
    spans = zip(firsts, ends, strict=True)
    return np.array([first + np.abs(change_v[first:end]).argmax() for first, end in spans], int)


def _news(change_v: np.ndarray, places: np.ndarray, jumps: int) -> np.ndarray:
    """Among few jumps, a change that only carries on the one before it answers nothing."""
    now, before = change_v[places], np.where(places, change_v[places - 1], 0)
    carries_on = (now * before > 0) & (np.abs(now) < 2 * np.abs(before))
    return np.where(carries_on & (jumps < _MANY_JUMPS), 0, now)


def _excerpts(current: np.ndarray, voltage: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Of a long log, return pieces from all along it and those where the current varies most."""
    count = len(current) // _PIECE
    if count <= 2 * _PIECES:
        return current, voltage
    amps, volts = (values[: count * _PIECE].reshape(count, _PIECE) for values in (current, voltage))
    spread = np.linspace(0, count - 1, _PIECES).astype(int)
    chosen = np.union1d(spread, np.argsort(np.ptp(amps, axis=1))[-_PIECES:])
    volts = volts[chosen]
    volts[:, 0] = np.nan  # so that no step spans two pieces
    return amps[chosen].ravel(), volts.ravel()


def _meets_limit(current: np.ndarray, voltage: np.ndarray) -> np.ndarray:
    """Mark the steps at which a rising voltage reaches the log's top, and the current falls.

    That is a charger at its limit. It looks like the end of a discharge, but for the rise before.
    """
    top_v, level_v = np.fmax.reduce(thinned(voltage)), typical(voltage)
    if not top_v > (1 + _LIMIT_HEIGHT) * level_v:
        return np.zeros(len(current) - 1, bool)
    earlier_v = np.append(voltage[:1].repeat(3), voltage)[: len(voltage) - 1]
    is_high = voltage[1:] > top_v - _LIMIT_BAND * (top_v - level_v)
    was_rising = voltage[:-1] > earlier_v
    has_stayed = np.append(False, is_high[:-1])
    return np.asarray(
        is_high & (was_rising | has_stayed) & (np.abs(current[1:]) < np.abs(current[:-1]))
    )


def response_of(time_s: np.ndarray, current: np.ndarray, voltage: np.ndarray) -> Response:
    """Weigh the voltage's steps against its level and its trend, over the whole log."""
    amps, volts = _excerpts(current, voltage)
    change_a, change_v, size = np.diff(amps), np.diff(volts), np.abs(amps)
    large = np.quantile(size[size > 0], 0.995) if size.any() else 0.0
    is_jump, is_blind = np.abs(change_a) > _JUMP * large, np.isnan(change_v)
    if is_blind.mean() > 0.5 and 1 < (seen := ~np.isnan(voltage)).sum() < len(seen):
        return Response(response_of(time_s[seen], current[seen], voltage[seen]).verdict, 0)
    at_limit = _meets_limit(amps, volts)
    change_a[at_limit], is_jump[at_limit] = 0, False
    change_v[is_blind | at_limit] = 0
    jumps = thinned(np.flatnonzero(is_jump & ~(is_blind & (len(amps) < len(current)))), 5000)
    lag, is_plain = _lag(change_a, change_v, jumps)
    answers = jumps if lag is None else np.clip(jumps + lag, 0, len(change_v) - 1)
    peaks = _largest_near(change_v, jumps) if lag is None and len(jumps) else answers
    is_jump[answers] = is_jump[peaks] = True
    steady = thinned(np.flatnonzero(~(is_jump[1:] | is_jump[:-1])))
    noise_v = np.nan_to_num(typical(np.abs(change_v[steady + 1] - change_v[steady])))
    verdict, at_peaks = (
        _at_jumps(-_news(change_v, places, len(jumps)) * np.sign(change_a[jumps]), noise_v)
        for places in (answers, peaks)
    )
    if verdict is None or (at_peaks is not None and at_peaks == -verdict != 0):
        loaded = ~is_jump & (size[1:] > _JUMP * large)
        trend = _under_load((-change_v * np.sign(amps[1:]))[loaded], noise_v)
        if len(jumps) >= _MANY_JUMPS and trend:  # between pulses, the voltage may well recover
            trend = trend if trend * _in_levels(time_s, current, voltage)[0] > 0 else 0
        return Response(trend if verdict is None or trend else 0, 0)
    by_current, by_charge = _in_levels(time_s, current, voltage)
    if at_limit.any() and verdict * by_charge < -_CONTRARY and verdict * by_current < _CONTRARY:
        return Response(0, 0)
    if len(jumps) < _MANY_JUMPS:
        return Response(0 if verdict * by_charge < -_CLEAR else verdict, 0)
    if verdict * by_current < (-_CLEAR if lag is not None else -0.1):
        return Response(0, 0)
    return Response(verdict, lag if lag and is_plain and verdict else 0)


def turns_round(current: np.ndarray, voltage: np.ndarray) -> bool:
    """Tell whether, at the usual current, the voltage both falls and rises a long way."""
    usual = np.quantile(current[current > 0.1 * current.max()], 0.5, method="lower")
    alike = voltage[(np.abs(current - usual) < 0.1 * usual) & ~np.isnan(voltage)]
    if len(alike) < 5 * _BLOCKS:
        return False
    levels = np.array([np.median(block) for block in np.array_split(alike, _BLOCKS)])
    fall, rise = np.maximum.accumulate(levels) - levels, levels - np.minimum.accumulate(levels)
    return bool(min(fall.max(), rise.max()) > _TURN_V * max(np.median(levels) / 4, 1))
