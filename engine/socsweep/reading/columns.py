"""What a column holds, and in which unit, from its label."""

import re
import unicodedata
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

from socsweep.errors import SocsweepError, suggest


def _units(scales: dict[str, float]) -> dict[str, float]:
    return {name: scale for names, scale in scales.items() for name in names.split()}


_SECONDS = _units(
    {
        "s sec secs second seconds hms hmins hminsms hhmmss hhmmssms hhmmssfff": 1,
        "ms msec millisecond milliseconds": 1e-3,
        "min mins minute minutes": 60,
        "h hr hrs hour hours": 3600,
        "d day days": 86400,
    }
)
_AMPS = _units({"a amp amps ampere amperes": 1, "ma mamps milliamps milliampere": 1e-3, "ua": 1e-6})
_VOLTS = _units({"v volt volts": 1, "mv millivolt millivolts": 1e-3})
_DEGREES = _units({"c degc oc celsius k kelvin f degf fahrenheit": 1})
_SHARES = _units({"1 fraction pu 01": 1, "% percent pct 0100": 0.01})


class Role(NamedTuple):
    names: tuple[str, ...]  # patterns for a label's letters and digits, the best first
    units: Mapping[str, float] = {}


TESTER_TIME = "test(time)?|totaltime|cumulativetime|progtime"
LOG_ROLES = {
    "time": Role((TESTER_TIME, "(run|elapsed)time|elapsed", "time|t|zeit|seconds"), _SECONDS),
    "date": Role(
        ("datetime|timestamp|(real|absolute|unix|dpt|system)time|dateandtime", "date"), _SECONDS
    ),
    "step_time": Role(("steptime|tstep|relativetime",), _SECONDS),
    "current": Role(
        ("(cell|battery|batt|measured)?current(measured)?|m?amps|cur|curr|strom", "i"), _AMPS
    ),
    "voltage": Role(
        (
            "(cell|battery|batt|terminal|measured)?voltage(measured)?|volts?|ecell|spannung",
            "ewe|potential|u|v",
        ),
        _VOLTS,
    ),
    "temperature": Role(
        (
            r"(cell|surface|battery|batt|aux)?temp(erature?)?(measured|t?\d)*",
            r"ts?\d*",
            "(ambient|ev)temp(erature)?",
        ),
        _DEGREES,
    ),
    "soc_ref": Role(
        ("(reference|ref|true)soc|soc(ref|reference|true)", "soc|stateofcharge"), _SHARES
    ),
    "step": Role(("step(index|id|no)?|ns|line", "step(number|count)")),
    "direction": Role(("md|steptype|stepname|command|status", "state|mode")),
}
_OCV = "(ocv|voltage|opencircuitvoltage|branch|v|u)?"
CURVE_ROLES = {
    "soc": Role(("soc|stateofcharge",), _SHARES),
    "dod": Role(("dod|depthofdischarge",), _SHARES),
    "ocv_v": Role(("ocv|opencircuitvoltage|uoc|voc", "voltage|volts|u|v"), _VOLTS),
    "discharge_v": Role((f"{_OCV}(discharge|discharging|dchg|dis){_OCV}",), _VOLTS),
    "charge_v": Role((f"{_OCV}(charge|charging|chg){_OCV}",), _VOLTS),
    "capacity_ah": Role(("capacity",), {"ah": 1, "mah": 1e-3}),
}
_SPLITS = (
    r"(?P<name>[^(\[]*)[(\[](?P<unit>[^)\]]*)[)\]](?P<rest>.*)",
    r"(?P<name>.*)/(?P<unit>[^/]*)(?P<rest>)",
    r"(?P<name>.*?)(?:\s+in\s+|[_\s,]+)(?P<unit>[^_\s]+)(?P<rest>)",
    r"(?P<name>.*)(?P<unit>%)(?P<rest>)",
)


class Column(NamedTuple):
    position: int
    label: str
    unit: str  # empty if the file gives none
    scale: float  # to seconds, amperes, volts or a fraction
    rank: int  # which of the role's patterns matched


def plain(text: object) -> str:
    """Return the lower-case letters and digits of a label or unit."""
    folded = unicodedata.normalize("NFKC", str(text)).lower().replace("μ", "u")
    return re.sub(r"[^a-z0-9%]", "", folded)


def _readings(label: str) -> Iterator[tuple[str, str]]:
    """Yield the ways to read a label as a name and a unit."""
    for pattern in _SPLITS:
        if found := re.fullmatch(pattern, label.strip(), re.DOTALL):
            yield plain(found["name"] + found["rest"]), plain(found["unit"])
    if not re.search(r"[(\[/]", label):
        yield plain(label), "ma" if plain(label) == "mamps" else ""


def _match(role: Role, position: int, label: str) -> Column | None:
    if len(label) > 100:
        return None
    for name, unit in _readings(label):
        for rank, pattern in enumerate(role.names):
            if (not unit or unit in role.units) and re.fullmatch(pattern, name):
                return Column(position, label, unit, role.units.get(unit, 1), rank)
    return None


@dataclass(frozen=True)
class Wanted:
    """The columns to look for, with the user's overrides.

    Attributes:
        needs: Groups of roles. A table must have one role of each group.
        bare: The labels of a table that has no header, if such a table is allowed.
    """

    roles: Mapping[str, Role]
    needs: tuple[tuple[str, ...], ...]
    columns: Mapping[str, str] = field(default_factory=dict)
    units: Mapping[str, str] = field(default_factory=dict)
    bare: tuple[str, ...] = ()

    def __post_init__(self) -> None:
        for role in (*self.columns, *self.units):
            if role not in self.roles:
                raise SocsweepError(
                    f"{role!r} is not a kind of column. {suggest(role, self.roles)}"
                )
        for role, unit in self.units.items():
            if plain(unit) not in self.roles[role].units:
                raise SocsweepError(
                    f"{unit!r} is not a unit of {role}. {suggest(unit, self.roles[role].units)}"
                )

    def candidates(self, role: str, labels: Sequence[str]) -> list[Column]:
        """Return the columns that fit `role` best. More than one is a tie."""
        if role in self.columns:
            return self._named(role, labels)
        taken = {label.strip().lower() for label in self.columns.values()}
        not_this_role = {"time": "T", "temperature": "t"}.get(
            role
        )  # only the case tells them apart
        labels = ["" if label == not_this_role else label for label in labels]
        found = [
            column
            for position, label in enumerate(labels)
            if label.strip().lower() not in taken
            and (column := _match(self.roles[role], position, label))
        ]
        best = min((column.rank for column in found), default=0)
        return [column for column in found if column.rank == best]

    def _named(self, role: str, labels: Sequence[str]) -> list[Column]:
        units = self.roles[role].units
        for position, label in enumerate(labels):
            if label.strip().lower() == self.columns[role].strip().lower():
                stated = [unit for _, unit in _readings(label) if unit in units]
                unit = stated[0] if stated else ""
                return [Column(position, label, unit, units.get(unit, 1), 0)]
        return []

    def missing(self, labels: Sequence[str]) -> list[str]:
        """Return what a header with these labels would lack."""
        groups = [*self.needs, *((role,) for role in self.columns)]
        lacking = [
            group[0] for group in groups if not any(self.candidates(r, labels) for r in group)
        ]
        return list(dict.fromkeys(lacking))

    def is_unit_row(self, labels: Sequence[str], cells: Sequence[str]) -> bool:
        """Tell whether `cells` gives units for the needed columns, and no values."""
        below = [
            (plain(cells[column.position]), self.roles[role].units)
            for group in self.needs
            for role in group
            for column in self.candidates(role, labels)
            if column.position < len(cells)
        ]
        return any(cell in units and not cell.isdigit() for cell, units in below)

    def assign(self, labels: Sequence[str], unit_row: Sequence[str] = ()) -> dict[str, Column]:
        """Return the column of each role that the header has."""
        needed = {role for group in self.needs for role in group}
        assigned = {}
        for role in self.roles:
            tied = self.candidates(role, labels)
            if len(tied) > 1 and role in needed - {"date", "step_time"}:
                names = " and ".join(repr(column.label) for column in tied)
                raise SocsweepError(
                    f"{names} could each be the {role}. Choose one with the option `columns`."
                )
            if tied:
                assigned[role] = self._with_unit(role, tied[0], unit_row, needed=role in needed)
        return assigned

    def _with_unit(
        self, role: str, column: Column, unit_row: Sequence[str], *, needed: bool
    ) -> Column:
        below = unit_row[column.position] if column.position < len(unit_row) else ""
        unit, known = plain(self.units.get(role) or column.unit or below), self.roles[role].units
        if unit and unit not in known and needed and role != "date":
            raise SocsweepError(
                f"{column.label!r} has the unknown unit {below!r}. Give one with the option "
                "`units`."
            )
        return column._replace(unit=unit, scale=known[unit]) if unit in known else column
