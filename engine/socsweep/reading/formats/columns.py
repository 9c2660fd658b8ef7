"""What a column holds, and in which unit, from its label."""

import re
import unicodedata
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

from socsweep.errors import SocsweepError, suggest
from socsweep.reading.formats.cell_labels import cell_positions

CELL = "cell "  # a cell's role is this and its name


def _units(scales: dict[str, float]) -> dict[str, float]:
    return {name: scale for names, scale in scales.items() for name in names.split()}


_SECONDS = _units(
    {
        "s sec secs second seconds hms hmins hminsms hhmmss hhmmssms hhmmssfff": 1,
        "ss ssx ssxx ssxxx ssfff hhmmssx hhmmssxx hhmmssxxx": 1,  # masks, as Digatron has them
        "ms msec millis millisecond milliseconds": 1e-3,
        "us usec microsecond microseconds": 1e-6,
        "ns nsec nanosecond nanoseconds": 1e-9,
        "min mins minute minutes": 60,
        "h hr hrs hour hours": 3600,
        "d day days": 86400,
    }
)
_AMPS = _units(
    {
        "a amp amps ampere amperes": 1,
        "ka": 1e3,
        "01a 100ma": 0.1,
        "001a 10ma": 0.01,
        "ma mamps milliamp milliamps milliampere milliamperes": 1e-3,
        "ua microamps": 1e-6,
        "na": 1e-9,
    }
)
_VOLTS = _units(
    {"v volt volts": 1, "01v 100mv": 0.1, "001v 10mv": 0.01, "mv millivolt millivolts": 1e-3}
)
WATTS = _units({"w watt watts": 1, "kw": 1e3, "mw milliwatt milliwatts": 1e-3})
_DEGREES = _units({"c degc oc celsius k kelvin f degf fahrenheit": 1})
_SHARES = _units({"1 fraction pu 01": 1, "% percent pct 0100": 0.01})


class TieError(SocsweepError):
    """Several columns fit one role equally well."""


class Role(NamedTuple):
    names: tuple[str, ...]  # patterns for a label's letters and digits, the best first
    units: Mapping[str, float] = {}


_ZONE = "(utc|gmt|local|iso|unix|epoch)"
_PACK = "(pack|bank|bms|bat|total|tot|sum|stack|string|module|batterypack|hv(batt(ery)?)?|dc)"
_INSTANT = "(measured|meas|inst|instant|instantaneous|actual|now|raw)"
_MEAN = "(avg|average|mean)"
_MEAN_CURRENT = f"{_MEAN}(current|curr?|amps|i)|(current|i){_MEAN}"
_DEVICE = "(hv)?(pack|bank|bat|batt|battery)"  # with a unit, such a word alone names a quantity
_AVERAGED = "((volume|x)averaged)?"  # as PyBaMM has it
TESTER_TIME = "test(time)?|totaltime|cumulativetime|progtime"
LOG_ROLES = {
    "time": Role(
        (
            TESTER_TIME,
            "(run|elapsed|up)time|elapsed|timeelapsed",
            "time|t|(uhr)?zeit|seconds|timeofday|clock(time)?|millis",
        ),
        _SECONDS,
    ),
    "date": Role(
        (
            "datetime|timestamp|(real|absolute|unix|dpt|system)time|dateandtime",
            f"{_ZONE}(datetime|time|timestamp|date)|(datetime|time|timestamp|date){_ZONE}",
            "last(changed|updated)|(created|recorded|logged)(at)?|epoch|unix|utc|ts|zeitstempel",
            "date|datum",
        ),
        _SECONDS,
    ),
    "step_time": Role(("steptime|tstep|relativetime",), _SECONDS),
    "current": Role(
        (
            "(cell|battery|batt|measured)?current(measured)?|m?amps|cur|curr|strom",
            f"i|(current|curr?|i){_INSTANT}|{_INSTANT}(current|curr?|i)",
            f"{_PACK}(current|curr?|amps|i)|(current|i)({_PACK}|batt|battery)|batt(ery)?(i|curr?|amps)",
            _DEVICE,
            _MEAN_CURRENT,
        ),
        _AMPS,
    ),
    "voltage": Role(
        (
            "(battery|batt|terminal|measured)?voltage(measured)?|volts?|vol|spannung",
            f"{_PACK}(voltage|volts?|vol|u|v)|(voltage|u|v)({_PACK}|batt|battery)|batt(ery)?(v|vol|volts?)",
            "cellvoltage(measured)?|ecell|eweece",
            f"ewe|potential|u|v|(voltage|u|v){_INSTANT}|{_INSTANT}(voltage|u|v)",
            _DEVICE,
            "avg(voltage|volts?|vol|u|v)|(voltage|u|v)avg",
        ),
        _VOLTS,
    ),
    "cells": Role((), _VOLTS),
    "counter_electrode": Role(("ece",), _VOLTS),
    "temperature": Role(
        (
            rf"{_AVERAGED}(cell|surface|battery|batt|aux|pack)?temp(erature?)?(measured|t?\d)*",
            r"ts?\d*",
            f"{_AVERAGED}(ambient|ev)temp(erature)?",
        ),
        _DEGREES,
    ),
    "soc_ref": Role(
        ("(reference|ref|true)soc|soc(ref|reference|true)", "soc|stateofcharge"), _SHARES
    ),
    "step": Role(("step(index|id|no)?|ns|line", "step(number|count)")),
    "direction": Role(("md|steptype|stepname|command|status", "state|mode")),
    "device": Role(
        (
            f"(device|{_DEVICE}|bms|module|vehicle)(id|name|no|number|serial)?|serial(no|number)?|vin",
            f"(device|{_DEVICE}|bms|modbus|slave)?(instance|addr|address|id|index|idx|node|unit)"
            "(id|no)?|(slave|string|rack|channel)(id|no|number)?",
        )
    ),
}
LOG_ROLES["second_date"] = LOG_ROLES["date"]
# What stands in for a column of current.
SPLIT_ROLES = {
    f"{way}_current": Role(
        (f"({_DEVICE})?(({words})(current|amps|i)|(current|i)({words}))",), _AMPS
    )
    for way, words in (
        ("discharge", "discharge|discharging|dchg|dsg|dis"),
        ("charge", "charge|charging|chg"),
    )
}
POWER_ROLES = {"power": Role((f"({_DEVICE}|{_PACK})?(power|watts|p)|leistung", _DEVICE), WATTS)}
_OCV = "(ocv|voltage|opencircuitvoltage|branch|v|u)?"
CURVE_ROLES = {
    "soc": Role(("soc|stateofcharge",), _SHARES),
    "dod": Role(("dod|depthofdischarge",), _SHARES),
    "ocv_v": Role(("ocv|opencircuitvoltage|uoc|voc", "voltage|volts|u|v"), _VOLTS),
    "discharge_v": Role((f"{_OCV}(discharge|discharging|dchg|dis){_OCV}",), _VOLTS),
    "charge_v": Role((f"{_OCV}(charge|charging|chg){_OCV}",), _VOLTS),
    "capacity_ah": Role(("capacity",), {"ah": 1, "mah": 1e-3}),
    "temperature": LOG_ROLES["temperature"],
}
_SPLITS = (
    r"(?P<name>[^(\[]*)[(\[](?P<unit>[^)\]]*)[)\]](?P<rest>.*)",
    r"(?P<name>.*)/(?P<unit>[^/]*)(?P<rest>)",
    r"(?P<name>.*?)(?:\s+in\s+|[_\s,]+)(?P<unit>[^_\s]+)(?P<rest>)",
    r"(?P<name>.*)(?P<unit>%)(?P<rest>)",
    r"(?P<name>.+?)(?P<unit>[mu]A|mV|[Mm]illi[A-Za-z]+)(?P<rest>)",
    r"(?P<name>.*[a-z])(?P<unit>Amps|Volts|Watts|M[sSav]|U[sS]|Secs?|[AVW])(?P<rest>)",
)
_ABOUT_A_CLOCK = (
    r"(?i)[(\[]\s*(?:(?:utc|gmt|local|iso|ce?s?t|[ecmp][sd]t)\b|yyyy|dd\W|mm/|[a-z]{4,}/[a-z]{4,})"
    r"[^)\]]*[)\]]|(?<=date)\s*/(?=\s*time)"
)
# In a label that also names a device, or another quantity of it.
_BATTERY = r"batt?(ery)?(?![a-z])|bms|pack|bank|shunt"
_NOT_MEASURED = (
    r"(?<![a-z])(max|min|maximum|minimum|limit|set|setpoint|target|delta|pv|solar|grid|mains|load"
    r"|ac|input|output|starter|balanc[a-z]*|(dis)?charg[a-z]*)(?![a-z])|cell\W?_?\d"
)
_WORD_BREAK = r"[\W_]+|(?<=[a-z]{2})(?=[A-Z][a-z])"
_AGREEMENT = 0.01
_CLOCKS = ("date", "second_date")


class Column(NamedTuple):
    position: int
    label: str
    unit: str  # empty if the file gives none
    scale: float  # to seconds, amperes, volts or a fraction
    rank: int  # which of the role's patterns matched
    is_stated: bool = False  # whether the user gave the unit
    is_repeated: bool = False  # whether a later column has the same label


def plain(text: object) -> str:
    """Return the lower-case letters and digits of a label or unit."""
    folded = unicodedata.normalize("NFKC", str(text)).lower().replace("μ", "u")
    return re.sub(r"[^a-z0-9%]", "", folded)


def _folded(label: str) -> str:
    return " ".join(label.lower().split())


def _readings(label: str) -> Iterator[tuple[str, str]]:
    """Yield the ways to read a label as a name and a unit."""
    label = re.sub(_ABOUT_A_CLOCK, " ", label)
    for pattern in _SPLITS:
        if found := re.fullmatch(pattern, label.strip(), re.DOTALL):
            yield plain(found["name"] + found["rest"]), plain(found["unit"])
    if not re.search(r"[(\[/]", label):
        yield plain(label), {"mamps": "ma", "millis": "ms"}.get(plain(label), "")


def _match(role: Role, position: int, label: str) -> Column | None:
    if len(label) > 100 or label.startswith("|"):  # a modulus, in an impedance test
        return None
    for name, unit in _readings(label):
        for rank, pattern in enumerate(role.names):
            # With no unit, Test is the test's number, and Battery its name.
            is_bare = role.units and (name == "test" or pattern == _DEVICE)
            is_usable = unit in role.units if unit else not is_bare
            if is_usable and re.fullmatch(pattern, name):
                return Column(position, label, unit, role.units.get(unit, 1), rank)
    return None


def is_power(label: str) -> bool:
    """Tell whether a label states watts, or names a power."""
    words = {plain(word) for word in re.split(_WORD_BREAK, label)}
    units = {unit for _, unit in _readings(label)}
    return not units & set(_AMPS) and bool("power" in words or units & set(WATTS))


def is_one_way(label: str) -> bool:
    """Tell whether a label names the current of one direction alone."""
    return any(_match(role, 0, label) for role in SPLIT_ROLES.values())


def is_mean_current(label: str) -> bool:
    return _match(Role((_MEAN_CURRENT,), _AMPS), 0, label) is not None


def _match_part(role: Role, position: int, label: str) -> Column | None:
    """Match one line of a label, or its last words. A battery's column comes before others."""
    ends = [label[found.end() :] for found in re.finditer(r"[._:/\s]+", label[:200])]
    for part in [*label.split("\n")[::-1], *ends]:
        if len(plain(part)) > 1 and (column := _match(role, position, part)):
            rest = label.replace(part, " ").lower()
            if re.search(_NOT_MEASURED, rest):
                return None
            unit = column.unit or next(
                (u for u in map(plain, label.split("\n")) if u in role.units), ""
            )
            is_other = bool(plain(rest)) and not re.search(_BATTERY, rest)
            rank = column.rank + 10 * is_other
            return Column(position, " ".join(label.split()), unit, role.units.get(unit, 1), rank)
    return None


def _are_alike(tied: Sequence[Column], rows: Sequence[Sequence[str]]) -> bool:
    """Tell whether the first rows show these columns to be one quantity."""
    is_varied = False
    for row in rows:
        try:
            values = [float(row[one.position].replace(",", ".")) * one.scale for one in tied]
        except (ValueError, IndexError):
            continue
        if max(values) - min(values) > _AGREEMENT * max(map(abs, values)):
            return False
        is_varied |= any(values)
    return is_varied and len({one.label for one in tied}) == len(tied)


@dataclass(frozen=True)
class Wanted:
    """The columns to look for, with the user's overrides.

    Attributes:
        needs: Groups of roles. A table must have one role of each group.
        is_loose: A label may also name a device, as in `sensor.bank_current`.
        cells: A pattern for the labels of the cells' voltages, in place of the usual ones.
        bare: The labels of a table that has no header, if such a table is allowed.
    """

    roles: Mapping[str, Role]
    needs: tuple[tuple[str, ...], ...]
    columns: Mapping[str, str] = field(default_factory=dict)
    units: Mapping[str, str] = field(default_factory=dict)
    bare: tuple[str, ...] = ()
    is_loose: bool = False
    cells: str = ""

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
        if role == "cells":
            return list(self._cells(labels).values())
        taken = set(map(_folded, self.columns.values()))
        # Only the case tells these apart.
        others = (
            {"time": ("T",), "temperature": ("t", "ts")} | dict.fromkeys(_CLOCKS, ("Ts", "TS"))
        ).get(role, ())
        labels = ["" if label in others else label for label in labels]
        match = _match_part if self.is_loose else _match
        found = [
            column
            for position, label in enumerate(labels)
            if _folded(label) not in taken and (column := match(self.roles[role], position, label))
        ]
        best = min((column.rank for column in found), default=0)
        return [column for column in found if column.rank == best]

    def _cells(self, labels: Sequence[str]) -> dict[str, Column]:
        found = {}
        for name, position in cell_positions(labels, self.cells).items():
            label = " ".join(labels[position].split())
            unit = "mv" if re.search(r"(?i)(?<![a-z])(mv|millivolts?)(?![a-z])", label) else ""
            is_repeated = labels.count(labels[position]) > 1
            column = Column(position, label, unit, _VOLTS.get(unit, 1), 0)
            found[CELL + name] = column._replace(is_repeated=is_repeated)
        return found

    def _named(self, role: str, labels: Sequence[str]) -> list[Column]:
        units = self.roles[role].units
        for position, label in enumerate(labels):
            if _folded(label) == _folded(self.columns[role]):
                words = [plain(word) for word in re.split(_WORD_BREAK, label) if len(word) > 1]
                # A first word is a name, as in "min voltage".
                stated = [*(unit for _, unit in _readings(label)), *(words[1:] or words)]
                unit = next((unit for unit in stated if unit in units), "")
                rank = 2 if role == "time" and not re.match(TESTER_TIME, plain(label)) else 0
                return [Column(position, " ".join(label.split()), unit, units.get(unit, 1), rank)]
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

    def assign(
        self,
        labels: Sequence[str],
        unit_row: Sequence[str] = (),
        rows: Sequence[Sequence[str]] = (),
    ) -> dict[str, Column]:
        """Return the column of each role that the header has. `rows` are the first under it."""
        needed = {role for group in self.needs for role in group}
        assigned: dict[str, Column] = {}
        has_time = bool("time" in self.roles and self.candidates("time", labels))
        for name, column in self._cells(labels).items() if "cells" in self.roles else ():
            stated = self.units.get("cells", "")
            assigned[name] = self._with_unit("cells", column, stated, unit_row, needed=False)
        has_cells = bool(assigned)
        for role in (role for role in self.roles if role != "cells"):
            taken = (
                assigned["date"].position if role == "second_date" and "date" in assigned else -1
            )
            tied = self.candidates(
                role, [*labels[:taken], "", *labels[taken + 1 :]] if taken >= 0 else labels
            )
            if (
                len(tied) > 1
                and role in needed - {"date", "step_time"}
                and not _are_alike(tied, rows)
            ):
                names = " and ".join(repr(column.label) for column in tied)
                raise TieError(
                    f"{names} could each be the {role}. Choose one with the option `columns`."
                )
            if tied:
                # A user's unit of time is for whichever column gives the time.
                stated = self.units.get(
                    role, "" if has_time or role != "date" else self.units.get("time", "")
                )
                assigned[role] = self._with_unit(
                    role, tied[0], stated, unit_row, needed=role in needed
                )
        used = {*assigned, *["time"] * ("date" in assigned), *["cells"] * has_cells}
        if unused := set(self.units) - used:
            raise SocsweepError(
                f"the option `units` is for {min(unused)}, but it has no such column. Name one "
                "with the option `columns`."
            )
        return assigned

    def _with_unit(
        self, role: str, column: Column, stated: str, unit_row: Sequence[str], *, needed: bool
    ) -> Column:
        below = unit_row[column.position] if column.position < len(unit_row) else ""
        unit, known = plain(stated or column.unit or below), self.roles[role].units
        if (
            unit not in known
            and role not in _CLOCKS
            and (first := plain(below.split(" ")[0])) in known
        ):
            unit = first  # as in "V vs. Ref."
        if unit and unit not in known and needed and role != "date":
            raise SocsweepError(
                f"{column.label!r} has the unknown unit {below!r}. Give one with the option "
                "`units`."
            )
        if unit not in known:
            return column
        return column._replace(unit=unit, scale=known[unit], is_stated=bool(stated))
