"""Fit the simulated cell to the A123 26650 data, and write its coefficients.

python -m experiments.accuracy.fit_cell DATA/a123_26650 engine/socsweep/cell/lfp.json
"""

import argparse
import json
from pathlib import Path

import numpy as np
import xarray as xr
from scipy.optimize import least_squares, nnls

import socsweep
from socsweep.cell import simulated

TEMPERATURES_C = (-15, -5, 25, 45)
CAPACITY_AH = 2.5776
CURVE_TEST_RATE = 1 / 30
FIRST_SHAPE = (0.15, 0.3, 0.72, 0.08, 0.06, 0.03, 0.006, 0.03, 0.006, 0.05)
LOWEST_SHAPE = (0.05, 0.2, 0.6, 0.02, 0.02, 0.01, 0.002, 0.015, 0.002, 0.02)
HIGHEST_SHAPE = (0.25, 0.45, 0.85, 0.2, 0.2, 0.1, 0.04, 0.2, 0.02, 0.2)
CREDIT = (
    "Fitted to: A. Kawakita de Souza, Lithium-ion Battery OCV and Dynamic Test Data of a "
    "LiFePO4 cylindrical cell, Mendeley Data, doi:10.17632/p8kf893yv3.1, CC BY 4.0"
)


def rc_current(time_s: np.ndarray, current: np.ndarray, tau_s: float) -> np.ndarray:
    """Return the current through an RC pair's resistor, from rest (eq. 2a)."""
    through = np.zeros(len(time_s))
    for sample, decay in enumerate(np.exp(-np.diff(time_s) / tau_s)):
        through[sample + 1] = decay * through[sample] + (1 - decay) * current[sample]
    return through


def fit_resistances(log: xr.Dataset) -> np.ndarray:
    """Return R0 and the RC resistances in volts per C, beside a free curve of 14 knots."""
    time_s, soc, rate = log.time.values, log.soc_ref.values, log.current_a.values / CAPACITY_AH
    rise = 1 + simulated.RISE * np.exp(-soc / simulated.RISE_SPAN)
    pairs = [rc_current(time_s, rate, tau_s) * rise for tau_s in simulated.TIME_CONSTANTS_S]
    knots = np.linspace(0.3, 0.8, 14)
    curve = [np.interp(soc, knots, unit) for unit in np.eye(len(knots))]
    inside = (soc > knots[0]) & (soc < knots[-1])
    terms = np.column_stack([rate, *pairs, *curve])
    return -np.linalg.lstsq(terms[inside], log.voltage_v.values[inside])[0][:3]


def fit_branch(soc: np.ndarray, volts: np.ndarray) -> dict[str, object]:
    """Fit a rising curve. The plateau counts far more than the ends."""
    on_plateau = (soc >= 0.1) & (soc <= 0.95)
    weights = np.where(on_plateau, 1, 0.05)

    def solve(shape: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        terms = simulated.curve_terms(soc, shape)
        amplitudes, _ = nnls(terms * weights[:, None], volts * weights)
        return amplitudes, (terms @ amplitudes - volts) * weights

    shape = least_squares(
        lambda x: solve(x)[1], FIRST_SHAPE, bounds=(LOWEST_SHAPE, HIGHEST_SHAPE)
    ).x
    amplitudes, residual = solve(shape)
    return {
        "shape": shape.round(6).tolist(),
        "amplitudes": amplitudes.round(6).tolist(),
        "plateau_rms_mv": round(1e3 * float(np.sqrt(np.mean(residual[on_plateau] ** 2))), 2),
    }


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    parser.add_argument("out", type=Path)
    args = parser.parse_args()
    logs = [socsweep.read_log(args.folder / f"drive_{value}C.csv") for value in TEMPERATURES_C]
    curves = [socsweep.read_ocv(args.folder / f"curve_{value}C.csv") for value in TEMPERATURES_C]
    resistances = np.array([fit_resistances(log) for log in logs])
    fitted = {
        "credit": CREDIT,
        "temperatures_c": TEMPERATURES_C,
        "resistances_v_per_c": resistances.round(6).tolist(),
    }
    # The measured branches include the slow test's own voltage drop, which the model adds again.
    drops = CURVE_TEST_RATE * resistances.sum(axis=1)
    for name, sign in (("discharge_v", 1), ("charge_v", -1)):
        fitted[name] = [
            fit_branch(curve.soc.values, curve[name].values + sign * drop)
            for curve, drop in zip(curves, drops, strict=True)
        ]
    args.out.write_text(json.dumps(fitted, indent=1) + "\n")


if __name__ == "__main__":
    main()
