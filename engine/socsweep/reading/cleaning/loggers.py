"""Readings that tell less than they seem to: held, stale, frozen or coarsely rounded ones."""

import numpy as np

from socsweep.reading.cleaning.record import Record
from socsweep.reading.cleaning.samples import Samples, thinned, typical, usual_step

_FROZEN_S, _FROZEN_ROWS = 600, 10
_FROZEN_RATIO = 2.5  # of a frozen stretch's length to that of a long spell of steady current,
_USUAL_RANK = (4, 0.02)  # which is the fourth longest, or this share of them down the list
_LOADED = 0.02  # of the large currents
_MUCH_CHARGE = 0.05  # of the range that the log's count spans
_COARSE = (0.0045, 0.02)  # of the voltage: 15 to 65 mV a cell
_LEAST_ROWS, _FEW_ROWS = 20, 2000
_LEAST_HOP_V, _MOST_TURNS = 0.005, 8
_LEAST_CATCH_UP_V = 0.0025  # more than a last digit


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


def note_turns(samples: Samples, record: Record) -> None:
    """Warn of a voltage that hops to and fro with no cause in the current."""
    voltage, current = (samples[role][:_FEW_ROWS] for role in ("voltage", "current"))
    change_v, change_a = np.diff(voltage), np.diff(current)
    if len(voltage) < 2 * _LEAST_ROWS or not typical(np.abs(change_v)) > _LEAST_HOP_V:
        return
    ohms = np.nansum(change_v * change_a) / (change_a @ change_a or 1)
    hop_v = typical(np.abs(change_v - ohms * change_a))
    for count in range(2, _MOST_TURNS + 1):
        if hop_v > max(5 * typical(np.abs(voltage[count:] - voltage[:-count])), _LEAST_HOP_V):
            record.warn(
                f"the voltage hops between {count} levels from row to row, as if batteries took "
                "turns. If a column tells them apart, name it as `device` with the option `columns`"
            )
            return


def _is_polled(own_v: np.ndarray, steps: np.ndarray) -> bool:
    """Tell whether a voltage misses the current's large `steps`, and later catches up at once."""
    changes = np.flatnonzero(np.abs(np.diff(own_v)) > 0)
    missed = steps[(own_v[steps + 1] == own_v[steps]) & (steps < changes.max(initial=0))]
    if len(missed) < max(0.4 * len(steps), 4) or np.mean(np.diff(changes) == 1) > 0.1:
        return False
    later = changes[np.searchsorted(changes, missed)]
    return typical(np.abs(own_v[later + 1] - own_v[later])) > _LEAST_CATCH_UP_V


def without_stale_cells(samples: Samples, each_v: np.ndarray, record: Record) -> Samples:
    """Take out the voltages that only repeat between two polls. `each_v` is [row, cell]."""
    known = np.flatnonzero(~np.isnan(samples["place"]))
    places, change_a = samples["place"][known].astype(int), np.diff(samples["current"][known])
    if len(known) < _LEAST_ROWS:
        return samples
    large_a = np.nanquantile(np.abs(samples["current"]), 0.98)
    steps = np.flatnonzero(np.abs(change_a) > 0.15 * large_a)
    if not all(_is_polled(each_v[places, cell], steps) for cell in (0, -1)):
        return samples
    has_changed = np.abs(np.diff(each_v[places], axis=0)) > 0
    every_s = usual_step(samples.time_s[known[1:][has_changed[:, 0]]])
    found = f"the cells are polled only about every {every_s:.0f} s, and repeat in between"
    is_fresh = np.append(True, has_changed.any(axis=1))
    if has_changed[is_fresh[1:]].mean() < 0.5:
        record.warn(f"{found}, each at its own time. Their stale voltages will spoil an estimate")
        return samples
    record.warn(f"{found}; took the stale voltages as missing")
    voltage = samples["voltage"].copy()
    voltage[known[~is_fresh]] = np.nan
    return samples.having(voltage=voltage)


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
