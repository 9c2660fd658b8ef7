"""A table's wanted columns."""

import re
from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from socsweep.errors import SocsweepError
from socsweep.reading.formats.columns import (
    CELL,
    CURVE_ROLES,
    LOG_ROLES,
    POWER_ROLES,
    SPLIT_ROLES,
    Column,
    plain,
)
from socsweep.reading.formats.values import numbers, units_in

MAX_ROWS = 50_000_000

_SAMPLE = 1000
_ROLES = LOG_ROLES | CURVE_ROLES | SPLIT_ROLES | POWER_ROLES
_PYBAMM_LABELS = r"Time \[(s|min|h)\] Current \[A\] (Terminal v|Battery v|V)oltage \[V\]"


class NoDataError(SocsweepError):
    """A file is too short to be a log, as one is that a logger has only just begun."""


def _units_of(role: str) -> Mapping[str, float]:
    return _ROLES["cells" if role.startswith(CELL) else role].units


@dataclass(frozen=True)
class Table:
    cells: pd.DataFrame  # a column for each role; the index is the row number that a user sees
    columns: dict[str, Column]
    form: str  # how the file was read, for `inspect`
    decimal: str = "."
    notes: tuple[str, ...] = ()
    is_signed: bool = False  # whether its labels show that discharge is positive

    def numbers(self, role: str) -> np.ndarray:
        """Return a column in seconds, amperes, volts or as a fraction. NaN marks no number."""
        known = _units_of(role)
        return numbers(self.cells[role], self.decimal, self.columns[role].scale, known)

    def celsius(self) -> np.ndarray:
        degrees, unit = self.numbers("temperature"), self.columns["temperature"].unit
        if unit in ("k", "kelvin"):
            return degrees - 273.15
        return (degrees - 32) / 1.8 if unit in ("f", "degf", "fahrenheit") else degrees

    def keeping(self, rows: np.ndarray | slice) -> "Table":
        return replace(self, cells=self.cells.iloc[rows])

    def without(self, *roles: str) -> "Table":
        columns = {role: column for role, column in self.columns.items() if role not in roles}
        cells = self.cells.drop(columns=list(roles), errors="ignore")
        return replace(self, cells=cells, columns=columns)

    def with_column(self, role: str, cells: object, column: Column) -> "Table":
        columns = self.columns | {role: column}
        return replace(self, cells=self.cells.assign(**{role: cells}), columns=columns)

    def with_cell_units(self) -> "Table":
        """Give a column that states no unit the one that most of its cells end in."""
        columns = dict(self.columns)
        for role, column in self.columns.items():
            if not column.unit and not pd.api.types.is_numeric_dtype(self.cells[role]):
                known = _units_of(role)
                stated = units_in(self.cells[role].dropna().head(_SAMPLE))
                if (
                    len(usual := stated.mode())
                    and usual[0] in known
                    and stated.notna().mean() > 0.5
                ):
                    columns[role] = column._replace(unit=usual[0], scale=known[usual[0]])
        return replace(self, columns=columns)

    @property
    def is_our_own(self) -> bool:
        """Whether it is a Dataset in the form that `read_log` returns."""
        return self.form == "Dataset" and self.columns["current"].label == "current_a"

    @property
    def is_from_pybamm(self) -> bool:
        """Others use its three main labels too, so it takes one more sign of PyBaMM."""
        labels = {role: column.label for role, column in self.columns.items()}
        main = " ".join(labels.get(role, "") for role in ("time", "current", "voltage"))
        if not re.fullmatch(_PYBAMM_LABELS, main):
            return False
        if "Terminal" in main or "-averaged" in labels.get("temperature", ""):
            return True
        last = max(self.columns.values(), key=lambda column: column.position)
        return last.label == labels.get("step") == "Step" and self.numbers("step")[0] == 0

    @property
    def is_working_electrode(self) -> bool:
        voltage = self.columns["voltage"]
        return voltage.rank > 0 and plain(voltage.label) in ("ewe", "ewev", "ewemv")


def check_rows(count: int) -> None:
    if count > MAX_ROWS:
        raise SocsweepError(f"it has more than the limit of {MAX_ROWS:,} rows. Split it.")
