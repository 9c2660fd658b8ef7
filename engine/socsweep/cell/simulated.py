"""The cells `lfp`, with two RC pairs and hysteresis, and `thevenin`, with one pair alone.

Both depend on temperature and age. experiments/accuracy/fit_cell.py fits the coefficients to an
A123 26650 at -15, -5, 25 and 45 °C. They are interpolated between those, and extrapolated above
45 °C. The constants in this file, and all of ageing, are assumed.
"""

import functools
import json
from dataclasses import dataclass, replace
from importlib import resources
from itertools import accumulate
from typing import Annotated, Any

import numpy as np
import xarray as xr
from annotated_types import Ge, Le

from socsweep.cell.circuit import NEUTRAL, RESISTANCE_RISE_AT_END_OF_LIFE, Circuits
from socsweep.cell.simulator import NODES, Simulator
from socsweep.errors import SocsweepError
from socsweep.reading.curves.ocv_table import interpolate

TIME_CONSTANTS_S = (8.0, 70.0)

_COLDEST_C, _HOTTEST_C = -15, 50
_THEVENIN_TAU_S = 30.0
_HYSTERESIS_SPAN = 0.15  # the SOC change that takes the cell from one branch to the other
_RISE, _RISE_SPAN = 2, 0.12
_BRANCHES = ("discharge_v", "charge_v")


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
    return np.asarray(1 + _RISE * np.exp(-soc / _RISE_SPAN))


def rc_current(time_s: np.ndarray, current: np.ndarray, tau_s: float) -> np.ndarray:
    """Return the current through an RC pair's resistor, from rest (eq. 2a)."""
    steps = zip(np.exp(-np.diff(time_s) / tau_s).tolist(), current[:-1].tolist(), strict=True)
    return np.array(list(accumulate(steps, lambda x, s: s[0] * x + (1 - s[0]) * s[1], initial=0.0)))


@functools.cache
def _coefficients() -> dict[str, Any]:
    fitted: dict[str, Any] = json.loads((resources.files(__package__) / "lfp.json").read_text())
    return fitted


@dataclass(frozen=True)
class SimulatedCell(Simulator):
    temperature_c: Annotated[float, Ge(_COLDEST_C), Le(_HOTTEST_C)] = 25.0

    def branch_v(self, branch: str, soc: np.ndarray) -> np.ndarray:
        fits = _coefficients()[branch]
        return self._at_temperature(
            [
                curve_terms(soc, np.array(fit["shape"]), self.fade) @ fit["amplitudes"]
                for fit in fits
            ]
        )

    def curve(self) -> xr.Dataset:
        return xr.Dataset(
            {name: ("soc", self.branch_v(name, NODES)) for name in _BRANCHES},
            {"soc": NODES},
            {"capacity_ah": self.capacity_ah, "temperature_c": float(self.temperature_c)},
        )

    def given_curve(self) -> xr.Dataset:
        return type(self)(self.new_capacity_ah).curve()

    def resistances_ohm(self) -> np.ndarray:
        """Return R0 and the two RC resistances."""
        per_c = np.exp(self._at_temperature(np.log(_coefficients()["resistances_v_per_c"])))
        return np.asarray(
            per_c * (1 + RESISTANCE_RISE_AT_END_OF_LIFE * self.age) / self.new_capacity_ah
        )

    def run(self, time_s: np.ndarray, current_a: np.ndarray, soc0: float) -> xr.Dataset:
        soc_change = -current_a[:-1] * np.diff(time_s) / 3600 / self.capacity_ah
        soc = soc0 + np.concatenate([[0], np.cumsum(soc_change)])
        voltage = self._ocv(np.clip(soc, 0, 1), soc_change) - self._drop(time_s, current_a, soc)
        beyond = (voltage < self.cut_off_v) | (np.abs(soc - 0.5) > 0.505)
        until_end = slice(int(np.argmax(beyond)) if beyond.any() else None)
        return self.log_of(
            time_s[until_end], current_a[until_end], voltage[until_end], soc[until_end]
        )

    def circuits(self, temperatures_c: np.ndarray) -> Circuits:
        if not _COLDEST_C <= temperatures_c.min() <= temperatures_c.max() <= _HOTTEST_C:
            raise SocsweepError(
                f"cell_temperature_c spans {temperatures_c.min():g} to {temperatures_c.max():g}, "
                f"but this cell exists only from {_COLDEST_C} to {_HOTTEST_C} °C."
            )
        known = np.log(_coefficients()["resistances_v_per_c"]).T
        per_c = np.exp(interpolate(self.known_c, known, temperatures_c))
        return NEUTRAL | self._circuit(*per_c / self.new_capacity_ah)

    @property
    def known_c(self) -> np.ndarray:
        return np.array(_coefficients()["temperatures_c"], float)

    def curve_places(self, temperatures_c: np.ndarray) -> np.ndarray:
        return interpolate(self.known_c, np.arange(len(self.known_c)), temperatures_c)

    def branches_v(self, age: float) -> np.ndarray:
        each = [replace(self, temperature_c=value, age=age) for value in self.known_c]
        return np.array([[one.branch_v(name, NODES) for name in _BRANCHES] for one in each])

    def _circuit(self, r0_ohm: Any, r1_ohm: Any, r2_ohm: Any) -> dict[str, Any]:
        return {
            **{"r0_ohm": r0_ohm, "r1_ohm": r1_ohm, "r2_ohm": r2_ohm},
            **dict(zip(("r1_tau_s", "r2_tau_s"), TIME_CONSTANTS_S, strict=True)),
            **{"r1_rise": _RISE, "r2_rise": _RISE, "rise_span": _RISE_SPAN},
            **{"hysteresis_span": _HYSTERESIS_SPAN, "easing": 1},
        }

    def _at_temperature(self, fitted: Any) -> np.ndarray:
        return interpolate(self.known_c, np.transpose(fitted), np.array(self.temperature_c))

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

    def _circuit(self, r0_ohm: Any, r1_ohm: Any, r2_ohm: Any) -> dict[str, Any]:
        pair = {"r1_ohm": r1_ohm + r2_ohm, "r1_tau_s": _THEVENIN_TAU_S}
        return {"r0_ohm": r0_ohm, **pair, "hysteresis": 0}

    def _ocv(self, soc: np.ndarray, soc_change: np.ndarray) -> np.ndarray:
        curve = self.curve()
        return np.asarray(np.interp(soc, curve.soc.values, curve.ocv_v.values))

    def _drop(self, time_s: np.ndarray, current_a: np.ndarray, soc: np.ndarray) -> np.ndarray:
        r0, *pairs = self.resistances_ohm()
        return np.asarray(
            r0 * current_a + sum(pairs) * rc_current(time_s, current_a, _THEVENIN_TAU_S)
        )
