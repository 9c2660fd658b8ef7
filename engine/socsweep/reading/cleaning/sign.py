"""Which sign of a logged current means discharge."""

import re
from typing import Literal, TypeAlias

import numpy as np
import pandas as pd

from socsweep.errors import SocsweepError
from socsweep.reading.cleaning.record import Record
from socsweep.reading.cleaning.response import turns_round
from socsweep.reading.cleaning.samples import Samples
from socsweep.reading.formats.columns import TESTER_TIME, plain
from socsweep.reading.formats.table import Table

Sign: TypeAlias = Literal["discharge", "charge"]

AS_ASKED, AS_SHOWN, BY_CONVENTION = "as asked", "as the voltage shows", "by the format's convention"

_DISCHARGING = r"d|.*(dchg|dch|disch|dis|ela).*"
_CHARGING = r"c|.*(chg|cha|lad).*"
_ASK = "Set the option `sign` to the direction that is positive: discharge or charge."


class UnclearSignError(SocsweepError):
    """The log alone does not show which direction is positive."""


def directions_in(cells: pd.Series) -> np.ndarray:
    """Return 1 for discharge, -1 for charge and else 0, from a column such as Maccor's State."""
    codes, names = pd.factorize(cells)
    signs = [
        1 if re.fullmatch(_DISCHARGING, name) else -1 if re.fullmatch(_CHARGING, name) else 0
        for name in map(plain, names)
    ]
    return np.array([*signs, 0], float)[codes]


def signed_by_direction(samples: Samples, table: Table) -> np.ndarray | None:
    """Return the current with the sign of the direction column, if it has none itself."""
    current, sign = samples["current"], samples.values.get("direction")
    if sign is None or not sign.any() or current.min() < -0.01 * current.max():
        return None
    if np.abs(current[sign == 0]).sum() > 0.01 * np.abs(current).sum():
        row = samples.rows[np.argmax(np.abs(current) * (sign == 0))]
        unknown = table.cells["direction"].loc[[row]].iloc[0]
        raise SocsweepError(
            f"the current has no sign, and {unknown!r} is neither charge nor discharge. {_ASK}"
        )
    return np.asarray(current * np.where(sign, sign, -1) + 0.0)


def _convention(table: Table) -> Sign | None:
    """Testers write charge as positive. PyBaMM and our own column name have discharge so."""
    labels = {role: column.label.strip().lower() for role, column in table.columns.items()}
    if table.is_from_pybamm or (labels["current"], labels["voltage"]) == ("current_a", "voltage_v"):
        return "discharge"
    from_tester = "step" in labels or re.match(TESTER_TIME, plain(labels.get("time", "")))
    return "charge" if from_tester or labels["voltage"].startswith(("ewe", "ecell")) else None


def positive_direction(
    samples: Samples, verdict: int | None, table: Table, record: Record
) -> tuple[Sign, str]:
    """Return the direction that is positive in the log, and why. `verdict` is its `Response`'s."""
    current, usual = samples["current"], _convention(table)
    if table.is_from_pybamm and verdict != -1:
        return "discharge", "as PyBaMM writes it"
    may_lack_sign = current.min() >= 0 and not table.is_our_own
    if may_lack_sign and turns_round(current, samples["voltage"]):
        raise SocsweepError(
            "the current is never negative, but the voltage both rises and falls under it. If it "
            "has no sign, name the column that gives its direction with the option `columns`. "
            f"Otherwise: {_ASK}"
        )
    if verdict:
        found: Sign = "discharge" if verdict > 0 else "charge"
        if usual not in (None, found):
            record.warn(
                f"{found} is positive, as the voltage shows, against the format's convention; the "
                "option `sign` overrides this"
            )
        return found, AS_SHOWN
    if may_lack_sign and verdict == 0:
        raise UnclearSignError(
            "the current is never negative, and the voltage does not show whether it charges or "
            "discharges. If it does both, name the column that gives its direction with the "
            f"option `columns`. Otherwise: {_ASK}"
        )
    if usual is None:
        raise UnclearSignError(
            f"the voltage does not show which sign of the current is discharge. {_ASK}"
        )
    if verdict == 0 and not table.is_our_own:
        record.warn(
            f"the voltage leaves the current's sign in doubt; took {usual} as positive, by the "
            "format's convention. The option `sign` overrides this"
        )
    return usual, BY_CONVENTION
