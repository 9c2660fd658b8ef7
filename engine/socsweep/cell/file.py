"""A cell file: versioned JSON, which holds numbers and text alone."""

import json
import re
from collections import Counter
from dataclasses import asdict, dataclass, field
from itertools import pairwise
from pathlib import Path
from typing import Annotated, Any, Literal

from annotated_types import Ge, Le, Len

from socsweep.cell.circuit import NEUTRAL, Circuit
from socsweep.checks import checked
from socsweep.errors import SocsweepError, naming
from socsweep.quantities import NonNegative, Positive
from socsweep.reading.curves.ocv_table import BRANCHES

FORMAT_VERSION = 2  # which adds the thermal keys; a cell without them is written as version 1

_FORMAT = "socsweep cell"
_MOST_BYTES = 64 << 20

Celsius = Annotated[float, Ge(-60), Le(150)]
Volts = list[Annotated[float, Ge(0), Le(10)]]


@dataclass(frozen=True)
class Curve:
    soc: Annotated[list[Annotated[float, Ge(-0.1), Le(1.1)]], Len(2)]
    ocv_v: Volts | None = None
    discharge_v: Volts | None = None
    charge_v: Volts | None = None
    temperature_c: Celsius | None = None

    @property
    def branches(self) -> dict[str, list[float]]:
        return {name: volts for name in BRANCHES if (volts := getattr(self, name)) is not None}


@dataclass(frozen=True)
class AtTemperature:
    temperature_c: Celsius
    basis: Literal["logs", "curve"]  # with a curve alone, the circuit is that of other temperatures
    circuit: Circuit
    curve: Curve  # the true one


@dataclass(frozen=True)
class Ranges:
    """What the logs covered."""

    temperature_c: tuple[float, float]
    current_a: tuple[float, float]
    soc: tuple[float, float]
    longest_charge: NonNegative  # as SOC


@dataclass(frozen=True, kw_only=True)
class CellFile:
    about: str = ""
    capacity_ah: Positive
    cut_off_v: NonNegative
    thermal_k_per_w: Positive | None = None  # both or neither
    thermal_tau_s: Positive | None = None
    fitted_on: Ranges | None = None
    voltage_error_mv: NonNegative | None = None  # RMS, on samples that the fit left out
    notes: list[str] = field(default_factory=list)  # what the logs could not tell
    temperatures: Annotated[list[AtTemperature], Len(1, 100)]
    given_curves: Annotated[list[Curve], Len(1, 100)]  # which estimators get


def _check_rising(values: list[Any], name: str) -> None:
    if None in values or any(after <= before for before, after in pairwise(values)):
        raise SocsweepError(f"{name} must rise from each entry to the next.")


def _check_curve(curve: Curve) -> None:
    _check_rising(curve.soc, "soc")
    if not curve.branches or ("ocv_v" in curve.branches and len(curve.branches) > 1):
        raise SocsweepError("it needs ocv_v, or else discharge_v and/or charge_v.")
    for name, volts in curve.branches.items():
        if len(volts) != len(curve.soc):
            raise SocsweepError(f"{name} has {len(volts)} values, and soc has {len(curve.soc)}.")
        if volts[-1] <= volts[0]:
            raise SocsweepError(f"{name} does not rise with SOC.")


def _check(cell: CellFile) -> CellFile:
    if (cell.thermal_k_per_w is None) != (cell.thermal_tau_s is None):
        raise SocsweepError("it needs both thermal_k_per_w and thermal_tau_s, or neither.")
    _check_rising([one.temperature_c for one in cell.temperatures], "temperatures.temperature_c")
    if len(cell.given_curves) > 1:
        _check_rising(
            [one.temperature_c for one in cell.given_curves], "given_curves.temperature_c"
        )
    true = {f"the curve at {one.temperature_c:g} °C": one.curve for one in cell.temperatures}
    given = {f"given curve {number}": one for number, one in enumerate(cell.given_curves, 1)}
    for name, curve in (true | given).items():
        with naming(name):
            _check_curve(curve)
    return cell


def _unique(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    for key, count in Counter(key for key, _ in pairs).items():
        if count > 1:
            raise SocsweepError(f"it has the key {key!r:.60} twice.")
    if truths := [key for key, value in pairs if isinstance(value, bool)]:
        raise SocsweepError(f"{truths[0]!r:.60} cannot be true or false.")
    return dict(pairs)


def parsed(text: str | bytes) -> CellFile:
    try:
        tree = json.loads(text, object_pairs_hook=_unique)
    except json.JSONDecodeError as error:
        where = f"line {error.lineno}, column {error.colno}"
        raise SocsweepError(f"it is not valid JSON ({where}: {error.msg}).") from None
    except SocsweepError:
        raise
    except (ValueError, RecursionError):
        tree = None
    if not isinstance(tree, dict) or tree.pop("format", None) != _FORMAT:
        raise SocsweepError("it is not a cell file. `socsweep fit` writes one.")
    version = checked(Annotated[int, Ge(1)], tree.pop("format_version", None), "format_version")
    if version > FORMAT_VERSION:
        raise SocsweepError(f"it has format version {version}. Upgrade socsweep to read it.")
    try:
        return _check(checked(CellFile, tree))
    except RecursionError:
        raise SocsweepError("it nests too deeply.") from None


def read(path: Path) -> CellFile:
    with naming(str(path)):
        try:
            if path.stat().st_size > _MOST_BYTES:
                raise SocsweepError("it is too large to be a cell file.")
            return parsed(path.read_bytes())
        except OSError as error:
            raise SocsweepError(f"{error.strerror}.") from None


def _without_defaults(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    usual = NEUTRAL | {"r0_ohm": None}
    return {key: value for key, value in pairs if value not in (None, usual.get(key))}


def as_text(cell: CellFile) -> str:
    """Each list of numbers gets one line."""
    version = 1 if cell.thermal_k_per_w is None else FORMAT_VERSION
    header = {"format": _FORMAT, "format_version": version}
    tree = header | asdict(cell, dict_factory=_without_defaults)
    text = json.dumps(tree, indent=1, ensure_ascii=False)
    return (
        re.sub(r"\[\n[-+.,e\d\s]+\]", lambda found: json.dumps(json.loads(found[0])), text) + "\n"
    )
