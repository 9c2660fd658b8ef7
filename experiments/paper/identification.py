"""ARLS, and the filters on it, on a Thevenin cell under CALCE's measured currents."""

import tempfile
from itertools import product
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

import socsweep
from experiments.pages import markdown
from experiments.paper.calce import find_tests, mean_v

R0_OHM, RP_OHM, CAPACITY_AH, NOISE_MV = 0.07, 0.03, 1.1, 1.5
TAUS_S = (10, 30, 100)
GRID = {
    "soc_start": [0.9, 0.8, 0.7, 0.6, 0.5],
    "soc_error": [-0.2, -0.1, 0.1, 0.2],
    "osc_shift_mv": [-20, 0, 20],
}
ARLS: dict[str, dict[str, Any]] = {"Filtered": {}, "As printed": {"arls_filter_s": 0}}
FILTERS: list[tuple[str, str, str, dict[str, Any]]] = [
    *((f"`{name}`", name, "textbook", {}) for name in ("ekf", "ukf", "bias_ekf", "ammkf")),
    ("`ekf`, ARLS as printed", "ekf", "textbook", ARLS["As printed"]),
    *((f"`{name}`, `cautious`", name, "cautious", {}) for name in ("ekf", "ammkf")),
]


def thevenin(
    load: xr.Dataset,
    curve: xr.Dataset,
    tau_s: float,
    r0_ohm: float = R0_OHM,
    rp_ohm: float = RP_OHM,
    capacity_ah: float = CAPACITY_AH,
) -> xr.Dataset:
    """Return the noise-free log from full, under the current of `load`."""
    current_a, steps_s = load.current_a.values, np.diff(load.time.values)
    soc = 1 - np.append(0, np.cumsum(current_a[:-1] * steps_s)) / 3600 / capacity_ah
    up_v = [0.0]
    for decay, held_a in zip(np.exp(-steps_s / tau_s), current_a, strict=False):
        up_v.append(decay * up_v[-1] + (1 - decay) * rp_ohm * held_a)
    voltage_v = np.interp(soc, curve.soc, mean_v(curve)) - r0_ohm * current_a - up_v
    columns = {"current_a": current_a, "voltage_v": voltage_v, "soc_ref": soc}
    variables = {name: ("time", values) for name, values in columns.items()}
    return xr.Dataset(variables, {"time": load.time.values})


def sweep(folder: Path, name: str, preset: str, settings: dict[str, Any]) -> xr.Dataset:
    return socsweep.run_sweep(
        experiment="protocol",
        preset=preset,
        estimators=[name],
        settings={name: settings},
        data={"path": folder / "tau*.nc", "ocv": folder / "curve.nc", "capacity_ah": CAPACITY_AH},
        conditions={"voltage_noise_mv": NOISE_MV},
        grid=GRID,
    )


def with_tau(result: xr.Dataset, tau_s: int) -> xr.Dataset:
    return result.sel(scenario=result.scenario.str.startswith(f"tau{tau_s}_"))


def circuits(result: xr.Dataset) -> np.ndarray:
    """Return [run, (R0, Rp, τ)] on the right curve, each the median over a run's last 75 %."""
    found, runs = [], result.sel(osc_shift_mv=0, soc_start=[0.9, 0.7], soc_error=[-0.1, 0.1])
    for position in np.ndindex(runs.rmse.shape):
        trace = socsweep.replay(runs.isel(dict(zip(runs.rmse.dims, position, strict=True))))
        late = trace.isel(time=slice(trace.sizes["time"] // 4, None))
        found.append(np.median([late.r0_ohm, late.rp_ohm, late.rp_ohm * late.cp_f], axis=1))
    return np.array(found)


def circuit_table(folder: Path) -> str:
    rows = []
    for label, settings in ARLS.items():
        result = sweep(folder, "ekf", "textbook", settings)
        for tau_s in TAUS_S:
            found = circuits(with_tau(result, tau_s)) * [1000, 1000, 1]
            spans = zip(found.min(axis=0), found.max(axis=0), strict=True)
            rows.append([label, tau_s, *(f"{low:.1f} to {high:.1f}" for low, high in spans)])
    header = ["ARLS", "True τ (s)", "R0 (70 mΩ)", "Rp (30 mΩ)", "τ (s)"]
    return markdown(header, rows)


def shift_table(folder: Path) -> str:
    rows = []
    for label, *choice in FILTERS:
        result = 100 * sweep(folder, *choice)
        by_shift = result.rmse.groupby("osc_shift_mv").mean(...).values
        by_tau = (with_tau(result, tau_s).rmse.sel(osc_shift_mv=0).mean() for tau_s in TAUS_S)
        rows.append([label, *(f"{v:.1f}" for v in by_shift), ", ".join(f"{v:.1f}" for v in by_tau)])
    header = ["Filter", "Curve −20 mV", "Right curve", "Curve +20 mV", "Right curve, by τ"]
    return markdown(header, rows)


def tables(calce: Path) -> dict[str, str]:
    logs, curves = find_tests(calce)
    curve = xr.Dataset({"ocv_v": mean_v(curves[25])})
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        curve.to_netcdf(folder / "curve.nc")
        for (cycle, log), tau_s in product(logs[25].items(), TAUS_S):
            thevenin(log, curve, tau_s).to_netcdf(folder / f"tau{tau_s}_{cycle}.nc")
        return {"circuit": circuit_table(folder), "shift": shift_table(folder)}
