"""Readings that tell less than they seem to: held, frozen or coarsely rounded ones."""

import numpy as np

from socsweep.reading.cleaning.record import Record
from socsweep.reading.cleaning.samples import Samples, thinned, typical, usual_step

_FROZEN_S, _FROZEN_ROWS = 600, 10
_FROZEN_RATIO = 2.5  # of a frozen stretch's length to that of a long spell of steady current,
_USUAL_RANK = (4, 0.02)  # which is the fourth longest, or this share of them down the list
_LOADED = 0.02  # of the large currents
_MUCH_CHARGE = 0.05  # of the range that the log's count spans
_COARSE = (0.0045, 0.02)  # of the voltage: 15 to 65 mV a cell
_LEAST_ROWS = 20


def resolution_of(voltage: np.ndarray) -> float:
    """Return the step of which all changes are multiples, or zero."""
    changes = np.abs(thinned(voltage[1:]) - thinned(voltage[:-1]))
    changes = changes[changes > 1e-9]
    if len(changes) < 3:
        return 0.0
    steps = changes / changes.min()
    return float(changes.min()) if np.mean(abs(steps - steps.round()) < 0.01) > 0.98 else 0.0


def note_coarse_voltage(samples: Samples, record: Record) -> None:
    voltage = samples["voltage"]
    step_v, few = resolution_of(voltage), thinned(voltage)
    is_coarse = _COARSE[0] < step_v / typical(voltage) < _COARSE[1] if step_v else False
    if is_coarse and len(few) >= _LEAST_ROWS * len(np.unique(few)):
        record.warn(
            f"the voltage moves in steps of {1000 * step_v:.3g} mV, which tell little of the SOC "
            "on a plateau. Of the estimators, only socbank allows for that"
        )


def holds_values(samples: Samples) -> bool:
    """Tell whether rows are written only when a reading changes, so that each value holds.

    No row then repeats the last, though the current often does. The steps are uneven, and the
    voltage mostly moves by its last digit.
    """
    if len(samples.rows) < _LEAST_ROWS:
        return False
    steps_s, change_a, change_v = (
        np.abs(thinned(values[1:]) - thinned(values[:-1]))
        for values in (samples.time_s, samples["current"], samples["voltage"])
    )
    is_long = steps_s > max(3 * np.quantile(steps_s, 0.1), 30)
    if is_long.mean() < 0.05 or np.mean(change_a == 0) < 0.1:
        return False
    is_one_digit = np.isclose(change_v[is_long], resolution_of(samples["voltage"]))
    repeats = np.mean((change_a == 0) & (change_v == 0))
    return bool(repeats < 0.01 and is_one_digit.mean() > 0.5)


def _long_spell(spells: np.ndarray) -> float:
    rank = max(_USUAL_RANK[0], int(_USUAL_RANK[1] * len(spells)))
    return float(np.sort(np.append(np.diff(spells), np.ones(rank)))[-rank])


def _frozen(samples: Samples) -> np.ndarray:
    """Return the ends of each stretch in which a loaded cell's readings stand still.

    A steady load on a plateau repeats its readings too, but its current outlasts them.
    """
    time_s, current = samples.time_s, samples["current"]
    same_a = current[1:] == current[:-1]
    same = same_a & (samples["voltage"][1:] == samples["voltage"][:-1])
    runs, steady = (
        np.flatnonzero(np.diff(mask, prepend=False, append=False)).reshape(-1, 2)
        for mask in (same, same_a)
    )
    least_a = _LOADED * np.abs(thinned(current)).max()
    runs = runs[np.abs(current[runs[:, 0]]) > least_a]
    lengths = runs[:, 1] - runs[:, 0]
    is_long = (lengths >= _FROZEN_ROWS) & (np.diff(time_s[runs])[:, 0] >= _FROZEN_S)
    if not is_long.any():
        return runs[is_long]
    around = steady[np.searchsorted(steady[:, 0], runs[:, 0], side="right") - 1]
    is_whole = around[:, 1] - around[:, 0] <= 1.25 * lengths
    steady = steady[np.abs(current[steady[:, 0]]) > 0.1 * least_a]
    is_live = np.diff(np.append(0, np.cumsum(~same))[steady])[:, 0] > 0  # its voltage moves
    is_odd = lengths > _FROZEN_RATIO * max(_long_spell(steady), _long_spell(steady[is_live]))
    is_odd &= np.count_nonzero(~same_a) >= 5 * _LEAST_ROWS
    return np.asarray(runs[is_long & is_whole & is_odd])


def without_frozen(samples: Samples, record: Record) -> tuple[Samples, list[float]]:
    """Take out what a frozen link repeats. Also return the times at which the SOC is then lost."""
    if not len(stretches := _frozen(samples)):
        return samples, []
    time_s, current, voltage = samples.time_s, samples["current"], samples["voltage"].copy()
    is_frozen = np.zeros(len(time_s), bool)
    for first, last in stretches:
        is_frozen[first + 1 : last + 1] = True
    steps_s = np.minimum(np.diff(time_s, append=time_s[-1]), 10 * usual_step(time_s))
    span = np.ptp(np.cumsum((current * steps_s)[~is_frozen]))
    usual_a, lost_s = np.sqrt(np.mean(current[~is_frozen] ** 2)), []
    voltage[is_frozen] = np.nan
    for first, last in stretches:
        seconds = time_s[last] - time_s[first]
        remedy = "took their voltages as missing"
        if usual_a * seconds > _MUCH_CHARGE * span:
            remedy = "dropped them, so the SOC after them is uncertain"
            lost_s += time_s[last + 1 : last + 2].tolist()
        else:
            is_frozen[first + 1 : last + 1] = False
        record.warn(
            f"current and voltage stand still from row {samples.rows[first]} to row "
            f"{samples.rows[last]} ({time_s[first]:.0f} to {time_s[last]:.0f} s), as when a link "
            f"has frozen; {remedy}"
        )
    return samples.having(voltage=voltage).take(~is_frozen), lost_s
