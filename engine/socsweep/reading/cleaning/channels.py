"""Logs that give each reading a row of its own."""

from dataclasses import replace

import numpy as np

from socsweep.reading.cleaning.record import Record
from socsweep.reading.cleaning.samples import Samples, usual_step


def are_apart(samples: Samples) -> bool:
    """Tell whether the current and the voltage mostly stand on different rows."""
    no_current, no_voltage = np.isnan(samples["current"]), np.isnan(samples["voltage"])
    together = np.sum(~no_current & ~no_voltage)
    return bool(together < 0.5 * min(np.sum(~no_current), np.sum(~no_voltage)))


def _nearest(time_s: np.ndarray, at_s: np.ndarray) -> np.ndarray:
    after = np.minimum(np.searchsorted(time_s, at_s), len(time_s) - 1)
    before = np.maximum(after - 1, 0)
    return np.where(at_s - time_s[before] <= np.abs(time_s[after] - at_s), before, after)


def _last_before(time_s: np.ndarray, at_s: np.ndarray) -> np.ndarray:
    return np.maximum(np.searchsorted(time_s, at_s, side="right") - 1, 0)


def _waits_for_change(amps: Samples, held: np.ndarray) -> bool:
    """Tell whether the current never repeats, and is unevenly silent while voltages go on."""
    steps_s = np.diff(amps.time_s)
    if len(steps_s) < 2 or np.mean(np.diff(amps["current"]) == 0) > 0.01:
        return False
    is_bridged = np.bincount(held, minlength=len(amps.rows))[:-1] >= 2
    return bool(np.any(is_bridged & (steps_s > 2.5 * np.quantile(steps_s, 0.1))))


def joined(channels: dict[str, Samples], record: Record) -> Samples:
    """Put each voltage beside the current that was read with it, or else the last one before.

    Each channel is in order of time, and has a number in every row.
    """
    amps, volts = channels["current"], channels["voltage"]
    reach_s = 0.5 * min(usual_step(amps.time_s), usual_step(volts.time_s))
    partner = _nearest(amps.time_s, volts.time_s)
    is_paired = np.abs(amps.time_s[partner] - volts.time_s) <= reach_s
    voltage = np.full(len(amps.rows), np.nan)
    voltage[partner[is_paired]] = volts["voltage"][is_paired]
    alone = volts.take(~is_paired & (volts.time_s > amps.time_s[0]))
    held = _last_before(amps.time_s, alone.time_s)
    values = {
        "current": np.append(amps["current"], amps["current"][held]),
        "voltage": np.append(voltage, alone["voltage"]),
    }
    both = Samples(np.append(amps.rows, alone.rows), np.append(amps.time_s, alone.time_s), values)
    both = both.take(np.argsort(both.time_s, kind="stable"))
    line = f"each reading has a row of its own; paired {is_paired.sum()} voltages with currents"
    if len(held):
        longest_s = np.max(alone.time_s - amps.time_s[held])
        record.warn(f"{line}, and held the last current for {len(held)}, up to {longest_s:.0f} s")
    else:
        record.tell(line)
    others = {
        role: one[role][_last_before(one.time_s, both.time_s + reach_s)]
        for role, one in channels.items()
        if role not in values
    }
    return replace(both, values=both.values | others, is_held=_waits_for_change(amps, held))
