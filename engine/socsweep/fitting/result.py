"""Turn a fit's unknowns into what a cell file holds."""

from collections.abc import Sequence

import numpy as np
import xarray as xr

from socsweep.cell.circuit import NAMES, NEVER_A, Circuit, at_temperatures
from socsweep.cell.file import AtTemperature, Curve, Ranges
from socsweep.cell.ranges import longest_charge
from socsweep.cell.simulator import NODES
from socsweep.fitting.forward import ON_NODES, given_at, temperature_hats
from socsweep.fitting.logs import Log
from socsweep.fitting.priors import FITTED, LEFT_OUT, SOC_KNOTS
from socsweep.fitting.solver import Solution
from socsweep.reading.curves.ocv_table import SAME_K, TEMPERATURE

_CURVE_REACH_K = 15.0  # how far beyond logs at several temperatures a curve extends their range


def stated_c(curve: xr.Dataset) -> np.ndarray:
    """Return the temperatures that a curve states, if any."""
    stated = curve[TEMPERATURE] if TEMPERATURE in curve.dims else curve.attrs.get(TEMPERATURE, ())
    return np.ravel(stated).astype(float)


def given_curves(curve: xr.Dataset) -> list[Curve]:
    curves = []
    for index, degrees in enumerate(stated_c(curve).tolist() or [None]):
        one = curve.isel({TEMPERATURE: index}, missing_dims="ignore")
        branches = {str(name): volts.values.tolist() for name, volts in one.items()}
        curves.append(Curve(one.soc.values.tolist(), **branches, temperature_c=degrees))
    return curves


def _capacity_shares(logs: Sequence[Log], knots_c: np.ndarray) -> np.ndarray:
    """A knot whose logs do not tell the capacity takes its neighbours'."""
    telling = [log for log in logs if log.capacity_share]
    if not telling:
        return np.ones(len(knots_c))
    weights = np.array(
        [np.ptp(log.soc) * temperature_hats(log.temperature_c, knots_c).mean(0) for log in telling]
    )
    told = weights.any(axis=0)
    shares = [log.capacity_share for log in telling] @ weights[:, told] / weights.sum(axis=0)[told]
    return np.interp(knots_c, knots_c[told], shares).round(3)


def _rounded(value: float) -> float:
    return 0.0 if value < 1e-12 else NEVER_A if value > 1e9 else float(f"{value:.5g}")


def _true_curve(given: xr.Dataset, mean_v: np.ndarray, half_v: np.ndarray) -> Curve:
    """It has no more points than the given curve and the correction need."""
    soc = np.union1d(given.soc.values.clip(0, 1).round(6), SOC_KNOTS)
    soc = soc if len(soc) < len(NODES) else NODES.round(6)
    branches = {"discharge_v": mean_v - half_v, "charge_v": mean_v + half_v}
    if not half_v.any() and len(given.data_vars) == 1:
        branches = {"ocv_v": mean_v}
    volts = {
        name: np.interp(soc, NODES, branch).round(5).tolist() for name, branch in branches.items()
    }
    return Curve(soc.tolist(), **volts)


def at_each_temperature(
    solution: Solution, logs: Sequence[Log], curve: xr.Dataset, knots_c: np.ndarray
) -> list[AtTemperature]:
    """Describe the cell at each knot, and at each other temperature that has a curve."""
    others_c = [value for value in stated_c(curve) if np.abs(knots_c - value).min() > SAME_K]
    degrees = np.union1d(knots_c, others_c)
    known = {name: np.full(len(knots_c), value) for name, value in LEFT_OUT.items()}
    known |= {
        FITTED[at]: np.exp(solution.unknowns[:, at]) for at in np.flatnonzero(solution.is_fitted)
    }
    known["capacity_share"] = _capacity_shares(logs, knots_c)
    circuits = at_temperatures(knots_c, known, degrees, held_k=0)
    corrections_v = temperature_hats(degrees, knots_c) @ solution.unknowns[:, len(FITTED) :]
    corrections_v[(degrees < knots_c[0]) | (degrees > knots_c[-1])] = (
        0  # the curve knows best there
    )
    rows = []
    for index, (mean_v, half_v) in enumerate(given_at(curve, degrees).transpose(0, 2, 1)):
        values = {name: _rounded(column[index]) for name, column in circuits.items()}
        true = _true_curve(
            curve, mean_v + ON_NODES @ corrections_v[index], values["hysteresis"] * half_v
        )
        circuit = Circuit(**{name: values[name] for name in NAMES})
        basis = "logs" if degrees[index] in knots_c else "curve"
        rows.append(AtTemperature(float(degrees[index]), basis, circuit, true))  # type: ignore[arg-type]
    return rows


def ranges_of(logs: Sequence[Log], curve: xr.Dataset, knots_c: np.ndarray) -> Ranges:
    def span(values: Sequence[np.ndarray]) -> tuple[float, float]:
        joined = np.concatenate(values)
        return round(float(joined.min()), 3) + 0.0, round(float(joined.max()), 3) + 0.0

    stated = stated_c(curve)
    is_near = np.abs(stated - np.clip(stated, knots_c[0], knots_c[-1])) <= _CURVE_REACH_K
    return Ranges(
        span([knots_c, stated[is_near & (len(knots_c) > 1)]]),
        span([log.current_a for log in logs]),
        span([log.soc for log in logs]),
        round(max(longest_charge(log.soc) for log in logs), 3),
    )
