"""Have one of PyBaMM's models, by default the DFN, run the tests that a cell is fitted to."""

import os
import warnings
from collections.abc import Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from socsweep.cell.loads import DST_PEAK, DST_STEPS
from socsweep.checks import checked
from socsweep.errors import SocsweepError, collecting, naming, suggest, warn
from socsweep.fitting.physics.bpx import read_bpx
from socsweep.quantities import Temperature
from socsweep.reading.curves.ocv_table import ROOM_C, SAME_K, joined
from socsweep.reading.curves.slow_tests import ocv_from_tests

_INSTALL = 'fit --physics needs PyBaMM. In a clone of socsweep, run: pip install ".[physics]"'
_KELVIN = 273.15
_RAMP_S = 1e-3  # over which the current goes from one step to the next
_HEADROOM_V = 0.3  # above the upper cut-off, for charge pulses near full
# Each drive repeats (seconds, C-rate). A lag is only found from drives that differ in mean rate.
_DRIVES = {
    "DST": tuple((seconds, percent / 100 * DST_PEAK) for seconds, percent in DST_STEPS),
    "heavy": ((90, 1), (30, 2), (40, 0.5), (60, 1.5), (20, 0), (60, 1), (10, 3), (15, -1)),
    "gentle": ((300, 0.5), (100, 0), (60, 1), (60, -0.5), (200, 0.25)),
}
_CHARGE_AT, _CHARGE = 0.5, (1200, -0.6)  # the gentle one has a long charge at this SOC


def _pybamm() -> Any:
    os.environ.setdefault("PYBAMM_DISABLE_TELEMETRY", "true")
    try:
        import pybamm
    except ImportError:
        raise SocsweepError(_INSTALL) from None
    return pybamm


class Physics(NamedTuple):
    parameters: Any
    model: str = "DFN"
    options: dict[str, Any] | None = None

    def simulation(self, parameters: Any, **more: Any) -> Any:
        pybamm = _pybamm()
        model = getattr(pybamm.lithium_ion, self.model)(self.options)
        return pybamm.Simulation(model, parameter_values=parameters, **more)


def _from_bpx(path: Path) -> Physics:
    with naming(str(path)), collecting() as said:
        content, model, options = read_bpx(path)
    for line in said:
        warn(f"{path}: {line}")
    try:
        with warnings.catch_warnings():  # of defaults for the start, which the tests replace
            warnings.filterwarnings("ignore", "'Open-circuit voltage at|The BPX 'State'")
            parameters = _pybamm().ParameterValues.create_from_bpx_obj(content)
    except ModuleNotFoundError:
        raise SocsweepError(_INSTALL) from None
    return Physics(parameters, model, options)


def physics_of(source: str) -> Physics:
    pybamm, path = _pybamm(), Path(source).expanduser()
    if path.is_file():
        return _from_bpx(path)
    if source not in pybamm.parameter_sets:
        hint = suggest(source, pybamm.parameter_sets)
        raise SocsweepError(f"{source!r} is neither a file nor a parameter set of PyBaMM. {hint}")
    return Physics(pybamm.ParameterValues(source))


def _at(parameters: Any, temperature_c: float) -> Any:
    adjusted = parameters.copy()
    names = ("Ambient temperature [K]", "Initial temperature [K]")
    adjusted.update(dict.fromkeys(names, temperature_c + _KELVIN))
    return adjusted


def _log(time_s: Any, current_a: Any, voltage_v: Any, temperature_c: float) -> xr.Dataset:
    degrees = np.full(len(time_s), temperature_c)
    columns = {"current_a": current_a, "voltage_v": voltage_v, "temperature_c": degrees}
    named = {name: ("time", values) for name, values in columns.items()}
    return xr.Dataset(named, {"time": time_s}, {"gaps": "hold"})


def _slow_curve(physics: Physics, temperature_c: float) -> xr.Dataset:
    """Discharge and charge at C/30, between the set's own cut-offs."""
    pybamm, adjusted = _pybamm(), _at(physics.parameters, temperature_c)
    low_v, high_v = (adjusted[f"{end} voltage cut-off [V]"] for end in ("Lower", "Upper"))
    steps = [
        f"Discharge at C/30 until {low_v} V",
        "Rest for 1 hour",
        f"Charge at C/30 until {high_v} V",
    ]
    experiment = pybamm.Experiment(steps, period="30 seconds")
    solution = physics.simulation(adjusted, experiment=experiment).solve(initial_soc=1)
    time_s, rows = np.unique(solution["Time [s]"].entries.round(3), return_index=True)
    signals = (solution[name].entries[rows] for name in ("Current [A]", "Voltage [V]"))
    return ocv_from_tests(_log(time_s, next(signals), next(signals), temperature_c))


def driven(
    physics: Physics, temperature_c: float, current_a: np.ndarray, capacity_ah: float
) -> xr.Dataset:
    """Return the model's log from full, up to its cut-off. Each current holds for a second."""
    pybamm, adjusted = _pybamm(), _at(physics.parameters, temperature_c)
    time_s, steps = np.arange(len(current_a), dtype=float), np.flatnonzero(np.diff(current_a)) + 1
    corners_s = np.union1d([0, *time_s[steps], time_s[-1]], time_s[steps] - _RAMP_S)
    adjusted["Current function [A]"] = pybamm.Interpolant(
        corners_s, current_a[corners_s.astype(int)], pybamm.t
    )
    adjusted.set_initial_state(1, options=physics.options)
    adjusted["Upper voltage cut-off [V]"] += _HEADROOM_V
    solution = physics.simulation(adjusted).solve(t_eval=corners_s, t_interp=time_s)
    solved = slice(int(solution.t[-1]) + 1)
    voltage_v = np.interp(time_s[solved], solution.t, solution["Voltage [V]"].entries)
    drawn_ah = np.append(0, np.cumsum(current_a))[solved] / 3600
    log = _log(time_s[solved], current_a[solved], voltage_v, temperature_c)
    return log.assign(soc_ref=("time", 1 - drawn_ah / capacity_ah))


def _drive_rate(name: str) -> np.ndarray:
    """Return a C-rate for each second from full to empty."""
    seconds, rates = np.transpose(_DRIVES[name])
    period = np.repeat(rates, seconds.astype(int))
    rate = np.tile(period, int(2 * 3600 / period.sum()))
    if name == "gentle":
        rate = np.insert(rate, np.argmax(np.cumsum(rate) > _CHARGE_AT * 3600), np.full(*_CHARGE))
    return rate[: np.argmax(np.cumsum(rate) > 0.99 * 3600)]


def tested(
    source: str, temperatures_c: Sequence[float] | None
) -> tuple[list[tuple[str, xr.Dataset]], xr.Dataset]:
    """Return named drives at each temperature, and the curves from slow tests."""
    degrees = sorted(checked(list[Temperature], temperatures_c or [ROOM_C], "temperatures_c"))
    if np.any(np.diff(degrees) <= SAME_K):
        raise SocsweepError(f"the temperatures must lie more than {SAME_K:g} K apart.")
    try:
        physics = physics_of(source)
        with naming(source):
            curve = joined({value: _slow_curve(physics, value) for value in degrees})
        capacity_ah = curve.attrs["capacity_ah"]
        logs = [
            (
                f"{Path(source).name} (simulated {name} drive, {value:g} °C)",
                driven(physics, value, capacity_ah * _drive_rate(name), capacity_ah),
            )
            for value in degrees
            for name in _DRIVES
        ]
    except SocsweepError:
        raise
    except Exception as error:  # PyBaMM, its solvers and BPX each have errors of their own
        cause = " ".join(str(error).split())[:400]
        raise SocsweepError(
            f"PyBaMM cannot test {source} ({type(error).__name__}: {cause})."
        ) from error
    return logs, curve
