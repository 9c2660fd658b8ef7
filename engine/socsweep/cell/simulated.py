"""The simulated cells: `lfp` with two RC pairs and hysteresis, and `thevenin` with one pair alone.

Both depend on temperature and age. experiments/accuracy/fit_cell.py fits the coefficients to an
A123 26650 at -15, -5, 25 and 45 °C. They are interpolated between those, and extrapolated above
45 °C. The constants in this file, and so all of ageing, are assumed.
"""

import functools
import json
from dataclasses import dataclass
from importlib import resources
from itertools import accumulate
from pathlib import Path
from typing import Annotated, Any, Literal

import numpy as np
import xarray as xr
from annotated_types import Ge, Gt, Le

from socsweep.cell.loads import PROFILES, load_profile
from socsweep.checks import checked
from socsweep.errors import SocsweepError, suggest
from socsweep.reading.curves import interpolate
from socsweep.reading.gaps import counted_ah, rests_in
from socsweep.reading.logs import read_log

Temperature = Annotated[float, Ge(-15), Le(50)]
CellName = Literal["lfp", "thevenin"]

TIME_CONSTANTS_S = (8.0, 70.0)

_THEVENIN_TAU_S = 30.0
_HYSTERESIS_SPAN = 0.15  # the SOC change that takes the cell from one branch to the other
_FADE_AT_END_OF_LIFE = 0.2
_RESISTANCE_RISE_AT_END_OF_LIFE = 0.5
_CUT_OFF_V = 2.0
_CURVE_POINTS = 401


def curve_terms(soc: np.ndarray, shape: np.ndarray, fade: float = 1.0) -> np.ndarray:
    """Return the terms [point, term] of a branch: a line, three steps and the knees.

    Every term rises with SOC. The steps are graphite's stages, which lie at fixed amounts of
    charge. So they move to a higher SOC as the capacity fades.
    """
    centres, widths, low_knees, high_knees = shape[:3], shape[3:6], shape[6:8], shape[8:]
    column = soc[:, None]
    steps = np.tanh((column * fade - centres) / widths)
    return np.hstack(
        [column**0, column, steps, -np.exp(-column / low_knees), np.exp((column - 1) / high_knees)]
    )


def rise_near_empty(soc: np.ndarray) -> np.ndarray:
    """Return the factor on the RC resistances."""
    return np.asarray(1 + 2 * np.exp(-soc / 0.12))


def rc_current(time_s: np.ndarray, current: np.ndarray, tau_s: float) -> np.ndarray:
    """Return the current through an RC pair's resistor, from rest (eq. 2a)."""
    steps = zip(np.exp(-np.diff(time_s) / tau_s).tolist(), current[:-1].tolist(), strict=True)
    return np.array(list(accumulate(steps, lambda x, s: s[0] * x + (1 - s[0]) * s[1], initial=0.0)))


@functools.cache
def _coefficients() -> dict[str, Any]:
    fitted: dict[str, Any] = json.loads((resources.files(__package__) / "lfp.json").read_text())
    return fitted


def _with_rests(log: xr.Dataset) -> xr.Dataset:
    """Stop the current before each gap, as the simulated cell holds it until the next sample."""
    log.current_a.values[rests_in(log) - 1] = 0
    return log


@dataclass(frozen=True)
class SimulatedCell:
    """`age` runs from 0 for a new cell to 1 at the end of its life."""

    new_capacity_ah: Annotated[float, Gt(0)]
    temperature_c: Temperature = 25.0
    age: Annotated[float, Ge(0), Le(1)] = 0.0

    @property
    def fade(self) -> float:
        return 1 - _FADE_AT_END_OF_LIFE * self.age

    @property
    def capacity_ah(self) -> float:
        return self.new_capacity_ah * self.fade

    def branch_v(self, branch: str, soc: np.ndarray) -> np.ndarray:
        fits = _coefficients()[branch]
        return self._at_temperature(
            [
                curve_terms(soc, np.array(fit["shape"]), self.fade) @ fit["amplitudes"]
                for fit in fits
            ]
        )

    def curve(self) -> xr.Dataset:
        soc = np.linspace(0, 1, _CURVE_POINTS)
        names = ("discharge_v", "charge_v")
        return xr.Dataset(
            {name: ("soc", self.branch_v(name, soc)) for name in names},
            {"soc": soc},
            {"capacity_ah": self.capacity_ah, "temperature_c": float(self.temperature_c)},
        )

    def resistances_ohm(self) -> np.ndarray:
        """Return R0 and the two RC resistances."""
        per_c = np.exp(self._at_temperature(np.log(_coefficients()["resistances_v_per_c"])))
        return np.asarray(
            per_c * (1 + _RESISTANCE_RISE_AT_END_OF_LIFE * self.age) / self.new_capacity_ah
        )

    def run(self, time_s: np.ndarray, current_a: np.ndarray, soc0: float) -> xr.Dataset:
        """Return the log, which ends early if the cell is empty, full or at its cut-off."""
        soc_change = -current_a[:-1] * np.diff(time_s) / 3600 / self.capacity_ah
        soc = soc0 + np.concatenate([[0], np.cumsum(soc_change)])
        voltage = self._ocv(np.clip(soc, 0, 1), soc_change) - self._drop(time_s, current_a, soc)
        beyond = (voltage < _CUT_OFF_V) | (np.abs(soc - 0.5) > 0.505)
        log = xr.Dataset(
            {
                "current_a": ("time", current_a),
                "voltage_v": ("time", voltage),
                "temperature_c": ("time", np.full(len(soc), float(self.temperature_c))),
                "soc_ref": ("time", soc),
            },
            {"time": time_s},
            {"gaps": "hold"},  # the current flows until the next sample, however late that is
        )
        return log.isel(time=slice(int(np.argmax(beyond)) if beyond.any() else None))

    def drive(self, load: str, cycles: int = 1, seed: int = 0) -> xr.Dataset:
        """Return the log under a named profile, or under the current of the log file `load`."""
        if load in PROFILES:
            rate, soc0 = load_profile(load, cycles, seed, self.fade)
            log = self.run(np.arange(len(rate), dtype=float), rate * self.new_capacity_ah, soc0)
        elif Path(load).exists():
            measured = _with_rests(read_log(load))
            highest_start = max(1 + counted_ah(measured).min() / self.capacity_ah, 0.0)
            log = self.run(measured.time.values, measured.current_a.values, highest_start)
        else:
            raise SocsweepError(
                f"{load!r} is neither a profile nor a file. {suggest(load, PROFILES)}"
            )
        if log.sizes["time"] < 2:
            raise SocsweepError(f"the simulated cell cannot carry {load}. Raise its capacity.")
        return log

    def _at_temperature(self, fitted: Any) -> np.ndarray:
        fitted_at = np.array(_coefficients()["temperatures_c"])
        return interpolate(fitted_at, np.transpose(fitted), np.array(self.temperature_c))

    def _ocv(self, soc: np.ndarray, soc_change: np.ndarray) -> np.ndarray:
        moves = (soc_change / _HYSTERESIS_SPAN).tolist()
        start = float(soc[0] > 0.5)  # a full cell was last charged
        place = np.array(
            list(accumulate(moves, lambda x, move: min(max(x + move, 0), 1), initial=start))
        )
        share = place * place * (3 - 2 * place)
        discharge, charge = self.branch_v("discharge_v", soc), self.branch_v("charge_v", soc)
        return np.asarray(discharge + share * (charge - discharge))

    def _drop(self, time_s: np.ndarray, current_a: np.ndarray, soc: np.ndarray) -> np.ndarray:
        r0, *pairs = self.resistances_ohm()
        polarisation = sum(
            resistance * rc_current(time_s, current_a, tau_s)
            for resistance, tau_s in zip(pairs, TIME_CONSTANTS_S, strict=True)
        )
        return np.asarray(r0 * current_a + polarisation * rise_near_empty(np.clip(soc, 0, 1)))


class TheveninCell(SimulatedCell):
    """The Kalman filters' own model (eq. 2), on the mean of the LFP cell's branches."""

    def curve(self) -> xr.Dataset:
        branches = super().curve()
        mean_v = (branches.discharge_v + branches.charge_v) / 2
        return xr.Dataset({"ocv_v": mean_v}, attrs=branches.attrs)

    def _ocv(self, soc: np.ndarray, soc_change: np.ndarray) -> np.ndarray:
        curve = self.curve()
        return np.asarray(np.interp(soc, curve.soc.values, curve.ocv_v.values))

    def _drop(self, time_s: np.ndarray, current_a: np.ndarray, soc: np.ndarray) -> np.ndarray:
        r0, *pairs = self.resistances_ohm()
        return np.asarray(
            r0 * current_a + sum(pairs) * rc_current(time_s, current_a, _THEVENIN_TAU_S)
        )


CELLS: dict[CellName, type[SimulatedCell]] = {"lfp": SimulatedCell, "thevenin": TheveninCell}


def simulate(
    load: str = "dst",
    *,
    temperature_c: float = 25.0,
    age: float = 0.0,
    capacity_ah: float = 1.1,
    cell: CellName = "lfp",
) -> tuple[xr.Dataset, xr.Dataset]:
    """Return a noise-free log of a simulated cell, and that cell's true curve.

    The arguments are those of `data=simulated`. The curve states the cell's capacity and
    temperature.
    """
    values = {"new_capacity_ah": capacity_ah, "temperature_c": temperature_c, "age": age}
    model = checked(CELLS[checked(CellName, cell, "cell")], values)
    return model.drive(str(load)), model.curve()
