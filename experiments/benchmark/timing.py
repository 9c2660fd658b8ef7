"""The benchmark's log, its sweeps, and its clock."""

import json
import subprocess
import sys
import time
from collections.abc import Callable, Iterable
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

import socsweep

NO_AXES = dict.fromkeys(("soc_start", "osc_shift_mv", "interval_length", "filter_count"))
NOISE = {"voltage_noise_mv": 1, "current_noise_a": 0.002}
SAMPLES = 5000


def fastest(action: Callable[[], Any], repeats: int) -> tuple[float, Any]:
    """Return the least wall time, and the result of that call."""
    timings = []
    for _ in range(repeats):
        began = time.perf_counter()
        result = action()
        timings.append((time.perf_counter() - began, result))
    return min(timings, key=lambda timing: timing[0])


def write_inputs(folder: Path, samples: int = SAMPLES) -> dict[str, Any]:
    """Write a simulated DST log from an SOC of 0.9, repeated up and down to any length."""
    log, curve = socsweep.simulate("dst", capacity_ah=1)
    log = log.isel(time=slice(700, 700 + SAMPLES))
    there_and_back = np.resize(np.r_[np.arange(SAMPLES), np.arange(SAMPLES)[::-1]], samples)
    log = log.isel(time=there_and_back).assign_coords(time=np.arange(samples, dtype=float))
    log["current_a"] *= np.where(np.arange(samples) // SAMPLES % 2, -1, 1)
    log["voltage_v"] += np.random.default_rng(0).normal(0, 0.001, samples)
    log.to_netcdf(folder / f"log{samples}.nc")
    curve.to_netcdf(folder / "curve.nc")
    return {
        "path": str(folder / f"log{samples}.nc"),
        "ocv": str(folder / "curve.nc"),
        "capacity_ah": 1,
        "read": {"sign": "discharge"},
    }


def sweep(
    data: dict[str, Any], estimator: str | type, errors: int, replicates: int = 1, **more: Any
) -> dict[str, Any]:
    """Return the arguments of a sweep of `errors * replicates` runs. Replicates turn noise on."""
    grid = NO_AXES | {"soc_error": np.linspace(-0.15, 0.05, errors).tolist()}
    return {
        "data": data,
        "estimators": [estimator],
        "grid": grid,
        "replicates": replicates,
        "conditions": NOISE if replicates > 1 else {},
        **more,
    }


def timed_sweep(arguments: dict[str, Any]) -> tuple[float, Any]:
    return fastest(partial(socsweep.run_sweep, **arguments), 1)


def timed_in_turns(sweeps: Iterable[dict[str, Any]], turns: int) -> list[tuple[float, Any]]:
    """Return each one's best. The first turn may compile. Turns keep a drift from favouring any."""
    sweeps = list(sweeps)
    rounds = [[timed_sweep(arguments) for arguments in sweeps] for _ in range(turns)]
    return [min(own, key=lambda timing: timing[0]) for own in zip(*rounds, strict=True)]


def peak_memory_mib(arguments: dict[str, Any]) -> float:
    script = (
        "import json, re, sys, socsweep; socsweep.run_sweep(**json.load(sys.stdin));"
        "print(re.search(r'VmHWM:\\s*(\\d+)', open('/proc/self/status').read())[1])"
    )
    return (
        int(
            subprocess.check_output(
                [sys.executable, "-c", script], input=json.dumps(arguments), text=True
            )
        )
        / 1024
    )
