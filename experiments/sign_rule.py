"""A Monte Carlo test of the paper's sign rule, on a cell that fits the model but for its curve."""

from typing import NamedTuple

import numpy as np
import xarray as xr
from scipy.signal import lfilter

import socsweep
from pages import markdown

CIRCUIT = {"r0_ohm": 0.05, "rp_ohm": 0.03, "tau_s": 30.0}
LENGTH = 20
# The filter stays on the given curve, where the paper derives its rule.
ON_CURVE = {"fixed_circuit": True, "interval_length": LENGTH, "warmup_intervals": 100_000}
NOISE_V = 0.002
SAMPLES = 1000


class Shares(NamedTuple):
    """The shares of intervals in which each statistic is above zero."""

    ccm: float
    mean: float


def matched_cell() -> tuple[xr.Dataset, xr.Dataset]:
    log, branches = socsweep.simulate("dst", capacity_ah=1)
    curve = branches[["discharge_v"]].rename(discharge_v="ocv_v")
    decay = np.exp(-1 / CIRCUIT["tau_s"])
    up = lfilter([0, CIRCUIT["rp_ohm"] * (1 - decay)], [1, -decay], log.current_a)
    ocv = np.interp(log.soc_ref, curve.soc, curve.ocv_v)
    return log.assign(voltage_v=ocv - up - CIRCUIT["r0_ohm"] * log.current_a), curve


def shares(error_mv: float, trials: int) -> Shares:
    """`error_mv` is the paper's g: the actual curve less the given one. Each start is right."""
    (log, curve), rng, counted = matched_cell(), np.random.default_rng(0), []
    for _ in range(trials):
        first = int(np.argmax(log.soc_ref.values <= rng.uniform(0.4, 0.9)))
        part = log.isel(time=slice(first, first + SAMPLES))
        part["voltage_v"] = part.voltage_v + error_mv / 1000 + rng.normal(0, NOISE_V, SAMPLES)
        start = {"capacity_ah": 1, "soc0": float(part.soc_ref[0])}
        trace = socsweep.estimate(
            part, curve, estimator="ammkf", details=True, **start, **CIRCUIT, **ON_CURVE
        )
        intervals = trace[["ccm_v2", "innovation_v"]].coarsen(time=LENGTH).mean()
        counted.append((intervals.isel(time=slice(1, None)) > 0).mean().to_array().values)
    return Shares(*np.mean(counted, axis=0))


def table(trials: int = 100) -> str:
    """The printed rule reads a positive CCM as a negative g."""
    rows = []
    for error_mv in (20, 5, -5, -20):
        ccm, mean = shares(error_mv, trials)
        right = (1 - ccm, mean) if error_mv > 0 else (ccm, 1 - mean)
        rows.append([f"{error_mv:+}", *(f"{100 * share:.0f} %" for share in (ccm, *right))])
    header = ["g (mV)", "CCM above zero", "CCM rule right", "Mean innovation's sign right"]
    return markdown(header, rows)
