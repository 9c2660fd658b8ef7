"""A pack beside one cell, and a fleet beside a loop."""

import tracemalloc
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

import socsweep
from experiments.benchmark.timing import fastest
from experiments.pages import markdown

CELLS, LOGS, SAMPLES = 96, 500, 7000


def _in_turns(actions: list[Callable[[], Any]], turns: int) -> np.ndarray:
    return np.min([[fastest(action, 1)[0] for action in actions] for _ in range(turns)], axis=0)


def _pack(samples: int) -> tuple[xr.Dataset, xr.Dataset]:
    log, curve = socsweep.simulate("urban", cells=CELLS, weak=0.85, cycles=samples // 7000 + 1)
    return socsweep.read_log(log.isel(time=slice(samples)), sign="discharge"), curve


def _peak_mib(action: Callable[[], Any]) -> float:
    tracemalloc.start()
    action()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak / 2**20


def _pack_rows(samples: int) -> list[list[str]]:
    pack, curve = _pack(samples)
    cell = socsweep.read_log(pack.drop_dims("cell"))
    actions = [partial(socsweep.estimate, log, curve, soc0=0.9) for log in (cell, pack)]
    cell_s, pack_s = _in_turns(actions, 8)
    times = f"{1000 * cell_s:.0f} ms, {1000 * pack_s:.0f} ms, {pack_s / cell_s:.1f}"
    return [
        [f"One cell, {CELLS} cells, and their ratio, on {samples:,} samples", times],
        ["That pack's peak memory", f"{_peak_mib(actions[1]):.0f} MiB"],
    ]


def fleet_logs() -> tuple[list[xr.Dataset], xr.Dataset]:
    log, curve = socsweep.simulate("urban", cycles=2)
    log, rng = log.isel(time=slice(SAMPLES)), np.random.default_rng(0)
    noisy = (log.voltage_v + rng.normal(0, 0.001, SAMPLES) for _ in range(LOGS))
    return [socsweep.read_log(log.assign(voltage_v=one), sign="discharge") for one in noisy], curve


def packs(_folder: Path) -> dict[str, str]:
    rows, (logs, curve) = _pack_rows(SAMPLES) + _pack_rows(10 * SAMPLES), fleet_logs()
    many = [partial(socsweep.estimate_many, logs, curve, soc0=0.9, workers=n) for n in (1, 2)]
    loop_s, one_s, two_s = _in_turns(
        [lambda: [socsweep.estimate(log, curve, soc0=0.9) for log in logs], *many], 5
    )
    rows += [
        [f"{LOGS} logs of {SAMPLES:,} samples, in a loop of `estimate`", f"{loop_s:.1f} s"],
        ["With `estimate_many` on one core, on two", f"{one_s:.1f} s, {two_s:.1f} s"],
        ["Two cores over one", f"{one_s / two_s:.2f}"],
    ]
    return {"packs": markdown(["Measure", "Result"], rows)}
