"""A cell that was fitted to logs, as users hold it."""

import functools
import hashlib
from dataclasses import replace
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from socsweep.cell import file
from socsweep.cell.circuit import NAMES, Circuit, Circuits, at_temperatures, inverse_kelvin
from socsweep.cell.curves import even_branches
from socsweep.cell.file import CellFile, Curve
from socsweep.cell.simulator import NODES
from socsweep.checks import checked
from socsweep.estimators.curve import SEGMENTS
from socsweep.files import replacing
from socsweep.quantities import Temperature
from socsweep.reading.curves.ocv_table import ROOM_C, TEMPERATURE, interpolate, joined

_PAIRS = ("r1", "r2", "r3")


def _as_dataset(curve: Curve) -> xr.Dataset:
    branches = {name: ("soc", volts, {"units": "V"}) for name, volts in curve.branches.items()}
    return xr.Dataset(branches, {"soc": curve.soc})


def _mean(curve: Curve) -> Curve:
    volts = np.mean(list(curve.branches.values()), axis=0)
    return Curve(curve.soc, volts.tolist(), temperature_c=curve.temperature_c)


def _one_pair(circuit: Circuit, current_a: float) -> Circuit:
    """Return the linear circuit that has the same drop at half SOC, under a steady current."""
    near_empty, values = np.exp(-0.5 / circuit.rise_span), vars(circuit)
    ohms, taus_s = [], []
    for pair in _PAIRS:
        # The share of the current in the resistor is the real root of x + bend x^3 = 1.
        roots = np.roots([(current_a / values[f"{pair}_saturation_a"]) ** 2, 0, 1, -1])
        share = roots.real.max()
        ohms.append(values[f"{pair}_ohm"] * share * (1 + values[f"{pair}_rise"] * near_empty))
        taus_s.append(values[f"{pair}_tau_s"] * share)
    saturation = (1 + (current_a / circuit.r0_saturation_a) ** 2) ** 0.25
    return Circuit(
        circuit.r0_ohm * (1 + circuit.r0_rise * near_empty) / saturation,
        r1_ohm=sum(ohms),
        r1_tau_s=np.exp(np.average(np.log(taus_s), weights=ohms if any(ohms) else None)),
        capacity_share=circuit.capacity_share,
    )


class FittedCell:
    """A cell from `fit_cell` or `read_cell`. Pass it to `simulate`, or to a sweep as `data.cell`.

    Attributes:
        capacity_ah: The capacity that the fit was given.
        voltage_error_mv: The RMS error on samples that the fit left out.
        thermal_k_per_w, thermal_tau_s: How it warms itself, or None if its logs did not tell.
        notes: What the logs could not tell.
    """

    def __init__(self, content: CellFile, name: str | None = None) -> None:
        self.content, self.text = content, file.as_text(content)
        self.digest = hashlib.sha256(self.text.encode()).hexdigest()
        self.name = name or f"cell-{self.digest[:8]}"
        self.capacity_ah, self.notes = content.capacity_ah, content.notes
        self.voltage_error_mv = content.voltage_error_mv
        self.thermal_k_per_w, self.thermal_tau_s = content.thermal_k_per_w, content.thermal_tau_s
        self.known_c = np.array([one.temperature_c for one in content.temperatures])

    def __repr__(self) -> str:
        return f"<FittedCell {self.name}, {self.capacity_ah:g} Ah, {self.digest[:16]}>"

    def __eq__(self, other: object) -> bool:
        return isinstance(other, FittedCell) and self.digest == other.digest

    def __hash__(self) -> int:
        return hash(self.digest)

    def __deepcopy__(self, _memo: Any) -> "FittedCell":
        return self

    def save(self, path: str | PathLike[str]) -> None:
        """Write the cell file to `path`. A file is replaced whole, or not at all."""
        with replacing(Path(path).expanduser()) as temporary:
            temporary.write_text(self.text, encoding="utf-8")

    def curve(self, temperature_c: float | None = None) -> xr.Dataset:
        """Return the corrected curve, as `read_ocv` gives one.

        `temperature_c` is by default the fitted one nearest 25 °C. Beyond the fitted ones, the
        curve is the last of them.
        """
        degrees = self.usual_c if temperature_c is None else temperature_c
        degrees = checked(Temperature, degrees, "temperature_c")
        share = self.circuits(np.array(degrees))["capacity_share"]
        return self.as_curve(self.branches_v, degrees, self.capacity_ah * float(share))

    @property
    def usual_c(self) -> float:
        logged = [one.temperature_c for one in self.content.temperatures if one.basis == "logs"]
        return min(logged or self.known_c.tolist(), key=lambda value: abs(value - ROOM_C))

    @functools.cached_property
    def branches_v(self) -> np.ndarray:
        """The true curves, as [temperature, (discharge, charge), node]."""
        curves = (_as_dataset(one.curve) for one in self.content.temperatures)
        return np.array([even_branches(curve, SEGMENTS)[0].T for curve in curves])

    def as_curve(self, branches_v: np.ndarray, degrees: float, capacity_ah: float) -> xr.Dataset:
        """Interpolate curves like `branches_v` to one temperature."""
        padded = np.concatenate([branches_v, branches_v[-1:]]).transpose(1, 2, 0)
        volts = interpolate(np.arange(len(branches_v) + 1), padded, self.places(np.array(degrees)))
        is_lone = all(len(one.curve.branches) == 1 for one in self.content.temperatures)
        names = ("ocv_v",) if is_lone else ("discharge_v", "charge_v")
        return xr.Dataset(
            {name: ("soc", row, {"units": "V"}) for name, row in zip(names, volts, strict=False)},
            {"soc": NODES},
            {"capacity_ah": capacity_ah, TEMPERATURE: float(degrees)},
        )

    def given_curve(self) -> xr.Dataset:
        first, *_ = curves = self.content.given_curves
        if first.temperature_c is None:
            return _as_dataset(first)
        return joined({one.temperature_c or 0.0: _as_dataset(one) for one in curves})

    def places(self, temperatures_c: np.ndarray) -> np.ndarray:
        """Return where each temperature lies among `known_c`, as a fractional index."""
        indices = np.arange(len(self.known_c))
        return np.asarray(
            np.interp(-inverse_kelvin(temperatures_c), -inverse_kelvin(self.known_c), indices)
        )

    def circuits(self, temperatures_c: np.ndarray) -> Circuits:
        rows = [vars(one.circuit) for one in self.content.temperatures]
        known = {name: np.array([row[name] for row in rows]) for name in NAMES}
        return at_temperatures(self.known_c, known, temperatures_c)

    def as_thevenin(self) -> "FittedCell":
        """Return the cell as the Kalman filters model it: a mean curve, R0 and one RC pair."""
        temperatures = [
            replace(one, circuit=_one_pair(one.circuit, self.capacity_ah), curve=_mean(one.curve))
            for one in self.content.temperatures
        ]
        given = [_mean(curve) for curve in self.content.given_curves]
        simple = replace(self.content, temperatures=temperatures, given_curves=given)
        return FittedCell(simple, self.name)


def read_cell(path: str | PathLike[str]) -> FittedCell:
    """Read a cell file. Every value is checked, and no code runs.

    Args:
        path: A file that `socsweep fit` or a cell's `save` wrote.
    """
    found = Path(path).expanduser()
    return FittedCell(file.read(found), str(found.absolute()))
