"""Which sign of a logged current means discharge."""

import re
from typing import Literal, NamedTuple, TypeAlias

import numpy as np
import pandas as pd

from socsweep.errors import SocsweepError
from socsweep.reading.columns import TESTER_TIME, plain
from socsweep.reading.table import Table

Sign: TypeAlias = Literal["discharge", "charge"]

_DISCHARGING = r"d|.*(dchg|dch|disch|dis|ela).*"
_CHARGING = r"c|.*(chg|cha|lad).*"
_EVIDENCE_SAMPLES = 200_000
_BLOCKS = 20
_DECISIVE = 0.6
_LEAST_MOVE_V = 0.002
_TURN_V = 0.1
_ASK = "Set the option `sign` to the direction that is positive: discharge or charge."


class Signed(NamedTuple):
    current_a: np.ndarray  # discharge positive
    reason: str
    surprising: bool = False


def _from_directions(current: np.ndarray, directions: pd.Series) -> np.ndarray | None:
    """Return the current signed by a column such as Maccor's State, if it has no sign itself."""
    codes, names = pd.factorize(directions)
    signs = [
        1
        if re.fullmatch(_DISCHARGING, plain(name))
        else -1
        if re.fullmatch(_CHARGING, plain(name))
        else 0
        for name in names
    ]
    sign = np.array([*signs, 0])[codes]
    if not sign.any() or current.min() < -0.01 * current.max():
        return None
    if np.abs(current[sign == 0]).sum() > 0.01 * np.abs(current).sum():
        unknown = directions.iloc[np.argmax(np.abs(current) * (sign == 0))]
        raise SocsweepError(
            f"the current has no sign, and {unknown!r} is neither charge nor discharge. {_ASK}"
        )
    return np.asarray(current * np.where(sign, sign, -1))


def _agreement(falls_v: np.ndarray, noise_v: float) -> float | None:
    """Return from 1, if the voltage always fell, to -1, or None if it hardly moved."""
    clear = falls_v[np.abs(falls_v) > max(5 * noise_v, _LEAST_MOVE_V)]
    return float(clear.sum() / np.abs(clear).sum()) if len(clear) else None


def _voltage_evidence(current: np.ndarray, voltage: np.ndarray) -> float | None:
    """Tell how surely a positive current lowers the voltage: at its steps, or else over time."""
    if (missing := np.isnan(voltage)).any():
        current, voltage = current[~missing], voltage[~missing]
    first = max(int(np.argmax(current != 0)) - 1, 0)
    window = slice(first, first + _EVIDENCE_SAMPLES)
    current, change_v = current[window], np.diff(voltage[window])
    jumps = np.abs(np.diff(current)) > 0.1 * np.abs(current).max()
    steady_v = change_v[~jumps]
    noise_v = float(np.median(np.abs(np.diff(steady_v)))) if len(steady_v) > 1 else 0.0
    at_steps = _agreement(-change_v[jumps] * np.sign(np.diff(current))[jumps], noise_v)
    if at_steps is not None:
        return at_steps
    loaded = ~jumps & (np.abs(current[1:]) > 0.1 * np.abs(current).max())
    falls = (-change_v * np.sign(current[1:]))[loaded]
    by_block = _agreement(
        np.array([block.sum() for block in np.array_split(falls, _BLOCKS)]), noise_v
    )
    return by_block if by_block is not None else _agreement(falls.sum(keepdims=True), noise_v)


def _turns_round(current: np.ndarray, voltage: np.ndarray) -> bool:
    """Tell whether, at the usual current, the voltage both falls and rises a long way."""
    usual = np.quantile(current[current > 0.1 * current.max()], 0.5, method="lower")
    alike = voltage[(np.abs(current - usual) < 0.1 * usual) & ~np.isnan(voltage)]
    if len(alike) < 5 * _BLOCKS:
        return False
    levels = np.array([np.median(block) for block in np.array_split(alike, _BLOCKS)])
    fall, rise = np.maximum.accumulate(levels) - levels, levels - np.minimum.accumulate(levels)
    return bool(min(fall.max(), rise.max()) > _TURN_V)


def _convention(table: Table) -> Sign | None:
    """Testers write charge as positive. Our own column name has discharge positive."""
    labels = {role: column.label.strip().lower() for role, column in table.columns.items()}
    if labels["current"] == "current_a" and labels["voltage"] == "voltage_v":
        return "discharge"
    from_tester = "step" in labels or re.match(TESTER_TIME, plain(labels.get("time", "")))
    return "charge" if from_tester or labels["voltage"].startswith(("ewe", "ecell")) else None


def signed_current(
    table: Table, current: np.ndarray, voltage: np.ndarray, sign: Sign | None
) -> Signed:
    """Return the current with discharge positive. `table` holds the same rows."""

    def positive(direction: Sign, reason: str, *, surprising: bool = False) -> Signed:
        signed = current if direction == "discharge" else 0.0 - current
        return Signed(signed, f"{direction} is positive, {reason}", surprising)

    if sign is not None:
        return positive(sign, "as asked")
    if (
        "direction" in table.cells
        and (signed := _from_directions(current, table.cells["direction"])) is not None
    ):
        return Signed(signed + 0.0, f"from the column {table.columns['direction'].label!r}")
    if not current.any():
        return Signed(current, "the current is zero throughout")
    evidence, usual = _voltage_evidence(current, voltage), _convention(table)
    mixed = evidence is not None and abs(evidence) < _DECISIVE
    if current.min() >= 0 and (mixed or _turns_round(current, voltage)):
        raise SocsweepError(
            "the current is never negative, but the voltage both rises and falls under it. If it "
            "has no "
            "sign, name the column that gives its direction with the option `columns`. Otherwise: "
            f"{_ASK}"
        )
    if evidence is not None and not mixed:
        found: Sign = "discharge" if evidence > 0 else "charge"
        return positive(found, "as the voltage shows", surprising=usual not in (None, found))
    if usual is None:
        raise SocsweepError(
            f"the voltage does not show which sign of the current is discharge. {_ASK}"
        )
    return positive(usual, "by the format's convention")
