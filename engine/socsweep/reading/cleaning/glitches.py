"""Samples that no cell can give, such as a sensor's error codes."""

import numpy as np
import pandas as pd

from socsweep.reading.cleaning.samples import steps_over, thinned, typical

# The ends of 8, 16 and 32 bits, and rows of nines. Any power of ten may scale them.
_CODES = (255, 32767, 32768, 65534, 65535, 2**31 - 1, 2**31, 2**32 - 1, 999, 9999, 99999, 999999)
_VOLTAGE_BAND = (0.35, 1.8)  # of the median
_NEAR_ZERO = 0.02
_HALF_CELL_V = 1.0  # below this, the voltage may span any ratio
_SPIKE, _LEVEL = 0.15, 0.05  # of the median voltage
_FAR_ABOVE, _ABOVE = 8, 2  # other currents, and error codes, over the largest sound current
_NEAR = np.arange(-2, 4)  # the samples around a step, which allow for a lag
_LEAST_ANSWER = 0.002  # of the voltage
_NEARLY_SPAN = 0.93
_DEGREES = (-60, 150)
_BLANK_DEGREES = (0, -17.78, -40, -50, -55, 85, 125, 127)  # the second is 0 °F
_DROPOUT_K = 4
_SOC_MARGIN, _SOC_LEAP = 0.05, 0.1


def is_code(values: np.ndarray) -> np.ndarray:
    with np.errstate(divide="ignore", invalid="ignore"):
        digits = np.log10(np.abs(values)) % 1
    return np.any([np.abs(digits - np.log10(code) % 1) < 5e-8 for code in _CODES], axis=0)


def sound_level(voltage: np.ndarray) -> float:
    """Return the median voltage, in which zeros and error codes have no say."""
    few = thinned(voltage)
    level = typical(few[(few != 0) & ~is_code(few)])
    return typical(voltage) if np.isnan(level) else level


def _around(values: np.ndarray, places: np.ndarray) -> np.ndarray:
    return values[np.clip(places[:, None] + _NEAR, 0, len(values) - 1)]


def _swing(values: np.ndarray, places: np.ndarray) -> np.ndarray:
    """Return the largest change between two samples near each place."""
    return np.nan_to_num(np.abs(np.diff(_around(values, places)))).max(axis=1, initial=0)


def _resistance(current: np.ndarray, voltage: np.ndarray) -> float:
    """Return the usual volts per ampere at the current's larger steps, or NaN."""
    large = np.fmax.reduce(np.abs(thinned(current[1:]) - thinned(current[:-1])), initial=0)
    places = thinned(steps_over(current, 0.3 * large), 10_000)
    return typical(_swing(voltage, places) / np.abs(current[places + 1] - current[places]))


def _spikes(voltage: np.ndarray, current: np.ndarray, level: float) -> np.ndarray:
    """Return the lone samples that leave their neighbours further than the current can explain."""
    at = steps_over(voltage[:-1], _SPIKE * level) + 1
    at = at[np.abs(voltage[at + 1] - voltage[at - 1]) < _LEVEL * level]
    if not len(at):
        return at
    ohms = np.nan_to_num(_resistance(current, voltage))
    explained = 3 * ohms * _swing(current, at)
    is_cut_off = current[at + 1] * current[at] < 0.5 * current[at] ** 2
    is_cut_off &= np.abs(current[at] - current[at - 1]) < 0.1 * np.abs(current[at])
    is_far = np.abs(voltage[at] - voltage[at - 1]) > _SPIKE * level + explained
    return np.asarray(at[is_far & ~is_cut_off])


def impossible_voltages(voltage: np.ndarray, current: np.ndarray) -> np.ndarray:
    level = sound_level(voltage)
    if not level >= _HALF_CELL_V:
        return np.flatnonzero(np.abs(voltage) > 10 * max(abs(level), _HALF_CELL_V))
    low, high = (share * level for share in _VOLTAGE_BAND)
    outside = np.flatnonzero((voltage < low) | (voltage > high))
    if len(outside):
        # A half-cell may stay far below its median, and a cell that is run flat far above it.
        # But then it moves about there, and the latter gets there with no leap.
        runs = pd.Series(voltage[outside]).groupby(outside - np.arange(len(outside)))
        moves = (runs.transform("nunique") > 3) & (runs.transform("max") > _NEAR_ZERO * level)
        before, after = (voltage.take(outside + way, mode="clip") for way in (-1, 1))
        leap = np.fmax(np.abs(voltage[outside] - before), np.abs(voltage[outside] - after))
        is_smooth = pd.Series(leap).groupby(runs.ngroup()).transform("max") < _SPIKE * high
        is_real = (voltage[outside] > 0) & ((voltage[outside] < low) | is_smooth.to_numpy())
        outside = outside[~(moves.to_numpy() & is_real)]
        voltage = voltage.copy()
        voltage[outside] = np.nan
    return np.union1d(outside, _spikes(voltage, current, level))


def _suspect_currents(current: np.ndarray) -> np.ndarray:
    """Mark error codes above the other currents, and a few currents far above all the rest."""
    few = np.abs(thinned(current))
    few = few[~is_code(few)]
    floor = np.quantile(few, 0.98 - min(4 / len(few), 0.2), method="lower") if len(few) else np.inf
    top = np.unique(np.abs(current[(current > _ABOVE * floor) | (current < -_ABOVE * floor)]))
    coded = is_code(top)
    ladder = np.append(floor, top[~coded])
    leaps = np.flatnonzero((ladder[1:] > _FAR_ABOVE * ladder[:-1]) & (ladder[:-1] > 0))
    sound = ladder[leaps[0]] if len(leaps) else ladder[-1]
    suspects = top[np.where(coded, top >= _ABOVE * sound, top > sound)]
    return np.isin(np.abs(current), suspects) if len(suspects) else np.zeros(0, bool)


def _stand_out(voltage: np.ndarray, edges: np.ndarray, usual: np.ndarray) -> np.ndarray:
    """Tell over which stretches a mostly calm voltage moves, as in an outage after weeks of float.

    A lone sample must differ from both of its neighbours.
    """
    calm_v = 2 * np.quantile(usual, 0.9) if len(usual) else np.inf
    least_v = max(calm_v, _LEAST_ANSWER * abs(typical(voltage)))
    moves = [
        (np.max if end - first > 1 else np.min)(
            np.abs(np.diff(voltage[max(first - 1, 0) : end + 1]))
        )
        for first, end in edges
    ]
    return np.asarray(np.array(moves) > least_v)


def wrap_around(current: np.ndarray, voltage: np.ndarray) -> tuple[float, bool]:
    """Return the span at which unsigned 16- or 32-bit currents may wrap, or zero.

    Also tell whether the voltage shows that they do.
    """
    largest = current.max()
    for bits in (16, 32) if current.min() >= 0 < largest else ():
        span = 2**bits * 10 ** np.ceil(np.log10(largest / 2**bits))
        high = current[current > span / 3]
        if len(high) and high.min() > 2 / 3 * span and not is_code(high).all():
            known = ~np.isnan(change_v := np.diff(voltage))
            raw, signed = (
                np.linalg.lstsq(np.diff(one)[known, None], change_v[known])[1].sum()
                for one in (current, np.where(current > span / 2, current - span, current))
            )
            is_clear = signed < 0.6 * raw
            is_likely = high.min() > _NEARLY_SPAN * span and raw > 0.6 * signed
            return float(span) * bool(is_clear or is_likely), bool(is_clear)
    return 0.0, False


def impossible_currents(current: np.ndarray, voltage: np.ndarray) -> np.ndarray:
    """Return the suspect samples that the voltage does not answer. A real pulse moves it."""
    suspect = _suspect_currents(current)
    if not suspect.any():
        return np.array([], int)
    ohms = _resistance(np.where(suspect, np.nan, current), voltage)
    edges = np.diff(suspect, prepend=False, append=False).nonzero()[0].reshape(-1, 2)
    calm = ~np.convolve(suspect, np.ones(3), "full")[2:-1].astype(bool)
    usual = np.nan_to_num(np.abs(np.diff(voltage)))[calm]
    answer = np.maximum(_swing(voltage, edges[:, 0] - 1), _swing(voltage, edges[:, 1] - 1))
    is_usual = answer <= 2 * usual.max(initial=0)
    is_void = is_usual & ~(answer > 0.25 * ohms * np.abs(current[edges[:, 0]]))
    is_void &= is_code(current[edges[:, 0]]) | ~_stand_out(voltage, edges, usual)
    return np.flatnonzero(suspect)[np.repeat(is_void, edges[:, 1] - edges[:, 0])]


def _dropouts(degrees: np.ndarray) -> np.ndarray:
    """Mark the stretches that leap to what a sensor gives when it has no reading, and back."""
    is_blank = np.isin(degrees.round(2), _BLANK_DEGREES)
    if is_blank.all() or not is_blank.any():
        return np.zeros(len(degrees), bool)
    edges = np.flatnonzero(np.diff(is_blank, prepend=False, append=False)).reshape(-1, 2)
    padded, lengths = np.pad(degrees, 1, constant_values=np.nan), edges[:, 1] - edges[:, 0]
    before, own, after = padded[edges[:, 0]], padded[edges[:, 0] + 1], padded[edges[:, 1] + 1]
    leap = np.fmin(np.abs(before - own), np.abs(after - own))
    comes_back = np.abs(after - before) < leap
    # At an end of the log, a stated temperature of a chamber looks the same, but is as steady.
    is_measured = len(np.unique(thinned(degrees[~is_blank]))) > 2
    is_at_end = np.isnan(before + after) & (is_measured | (lengths < 0.1 * len(degrees)))
    is_void = (leap > _DROPOUT_K) & (comes_back | is_at_end)
    is_blank[is_blank] = np.repeat(is_void, lengths)
    return is_blank


def impossible_temperatures(degrees: np.ndarray) -> np.ndarray:
    is_void = (degrees < _DEGREES[0]) | (degrees > _DEGREES[1])
    is_known = ~is_void & ~np.isnan(degrees)
    is_void[is_known] = _dropouts(degrees[is_known])
    return np.flatnonzero(is_void)


def looks_like_percent(soc: np.ndarray) -> bool:
    few = thinned(soc)
    few = few[(few >= 0) & (few <= 110)]
    return bool(np.sum(few > 1.5) > 0.2 * len(few))


def impossible_socs(soc: np.ndarray) -> np.ndarray:
    """A count may drift out of range, but it cannot leap there."""
    outside = np.abs(soc - 0.5) > 0.5 + _SOC_MARGIN
    if not outside.any():
        return np.array([], int)
    known = np.flatnonzero(~np.isnan(soc))
    edges = np.diff(outside[known], prepend=False, append=False).nonzero()[0].reshape(-1, 2)
    leaps = np.concatenate([[0], np.abs(np.diff(soc[known])), [0]]) > _SOC_LEAP
    is_void = leaps[edges].any(axis=1) | (np.abs(soc[known[edges[:, 0]]] - 0.5) > 2)
    return np.flatnonzero(outside)[np.repeat(is_void, edges[:, 1] - edges[:, 0])]
