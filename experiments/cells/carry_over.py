"""How well a fitted cell predicts a log, and a sweep on it, that the fit never saw."""

from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

import socsweep
from socsweep.fitting.fit import JUDGED_SOC

SWEEP: dict[str, Any] = {
    "estimators": ["ekf", "ukf", "ammkf", "socbank"],
    "grid": {"interval_length": [20], "filter_count": [5]},
}


class Pair(NamedTuple):
    """Logs to fit, each with its chamber's temperature, and another to judge by."""

    name: str
    fitted: dict[str, float]
    judged: str
    temperature_c: float
    curve: str
    capacity_ah: float
    starts: tuple[float, float] = (0.8, 0.6)


def _calce(fitted: str, judged: str, degrees: int) -> Pair:
    paths = [f"calce_a123/{cycle}_{degrees}C" for cycle in (fitted, judged)]
    name = f"A123 1.1 Ah: {fitted}, {judged}"
    return Pair(name, {paths[0]: degrees}, paths[1], degrees, "calce_a123/curve_25C", 1.0636)


def _polito(fitted: str, judged: str, degrees: int) -> Pair:
    paths = [f"polito_lfp/log_{load}_{degrees}C" for load in (fitted, judged)]
    name = f"25 Ah: {fitted}, {judged}"
    return Pair(name, {paths[0]: degrees}, paths[1], degrees, "polito_lfp/curve", 25.2)


def _a123(name: str, fitted: list[int], judged: str, degrees: int) -> Pair:
    logs: dict[str, float] = {f"a123_26650/drive_{own}C": own for own in fitted}
    return Pair(f"A123 2.6 Ah: {name}", logs, judged, degrees, "a123_26650/curve_25C", 2.5776)


PAIRS = [
    *(_calce("DST", "FUDS", degrees) for degrees in (0, 25, 50)),
    *(_polito("dst", "drive", degrees) for degrees in (5, 20, 40)),
    *(_a123("drive, harder", [t], f"a123_26650_more/harder_{t}C", t) for t in (25, -15)),
]
BETWEEN = _a123("−15, 25 and 45 °C, then", [-15, 25, 45], "a123_26650/drive_-5C", -5)
FURTHER = [
    BETWEEN,
    _a123("25 °C alone, then", [25], "a123_26650/drive_-5C", -5),
    *(_calce("DST", "US06", degrees) for degrees in (0, 25, 50)),
    Pair(
        "1.2 Ah: flat, constant",
        {"shi_lfp/log_flat_25C": 25},
        "shi_lfp/log_constant_25C",
        25,
        "shi_lfp/curve",
        1.2,
        (0.7, 0.5),
    ),
    Pair(
        "LG, not LFP: US06, HWFET",
        {"lg_hg2/log_us06_-10C": -10},
        "lg_hg2/log_hwfet_-10C",
        -10,
        "lg_hg2/curve",
        2.781,
    ),
]


class Outcome(NamedTuple):
    measured: float  # the mean RMSE on the log, in points
    lfp_miss: float
    miss: float
    voltage_mv: float


def voltage_error_mv(simulated: xr.Dataset, log: xr.Dataset) -> float:
    simulated, log = xr.align(simulated, log)
    judged = (log.soc_ref >= JUDGED_SOC[0]) & (log.soc_ref <= JUDGED_SOC[1])
    return 1000 * float(np.sqrt(((simulated.voltage_v - log.voltage_v)[judged] ** 2).mean()))


def _means(pair: Pair, data: dict[str, Any], seed: int) -> xr.DataArray:
    grid = SWEEP["grid"] | {"soc_start": list(pair.starts)}
    rmse = socsweep.run_sweep(**SWEEP | {"grid": grid}, data=data, seed=seed).rmse
    return 100 * rmse.mean([dim for dim in rmse.dims if dim not in ("estimator", "osc_shift_mv")])


def outcome_of(pair: Pair, folder: Path, scratch: Path, seed: int = 0) -> Outcome:
    """A log that has no temperature is given its chamber's, for the fit and for `socbank`."""

    def read(name: str, degrees: float) -> xr.Dataset:
        log = socsweep.read_log(folder / f"{name}.csv")
        stated = ("time", np.full(log.sizes["time"], float(degrees)))
        return log if "temperature_c" in log else log.assign(temperature_c=stated)

    curve, load = folder / f"{pair.curve}.csv", folder / f"{pair.judged}.csv"
    cell = socsweep.fit_cell([read(*one) for one in pair.fitted.items()], curve, pair.capacity_ah)
    log = read(pair.judged, pair.temperature_c)
    log.to_netcdf(scratch / "log.nc")
    size = {"capacity_ah": pair.capacity_ah}
    measured = _means(pair, {"path": scratch / "log.nc", "ocv": curve, **size}, seed)
    driven = {"loads": [load], "temperatures_c": [pair.temperature_c], **size}
    misses = (
        float(abs(_means(pair, driven | {"cell": own}, seed) - measured).mean())
        for own in ("lfp", cell)
    )
    simulated, _ = socsweep.simulate(load, cell=cell, temperature_c=pair.temperature_c)
    return Outcome(float(measured.mean()), *misses, voltage_error_mv(simulated, log))
