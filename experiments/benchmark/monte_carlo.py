"""Sweeps whose runs each have their own noise, start or bank, beside those that share them."""

import os
import subprocess
import sys
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from experiments.benchmark.timing import SAMPLES, fastest, sweep, timed_in_turns, write_inputs
from experiments.pages import markdown

RUNS, TURNS = 32768, 8
TRIVIAL = "estimators=[ekf] data.loads=[dst] data.temperatures_c=[25] replicates=1 overwrite=true"


def between(low: float, high: float, distribution: str = "uniform") -> dict[str, Any]:
    return {"distribution": distribution, "low": low, "high": high}


def design(data: dict[str, Any], estimator: str, **factors: Any) -> dict[str, Any]:
    factors["soc_error"] = between(-0.15, 0.05)
    return sweep(data, estimator, 1, design={"samples": RUNS, "factors": factors})


def _pairs(data: dict[str, Any]) -> dict[str, tuple[dict[str, Any], dict[str, Any]]]:
    """Return each sweep after the one that it is set against, which has the middle values."""
    bank = {
        "interval_length": between(5, 99, "integer"),
        "filter_count": between(1, 13, "integer"),
    }
    middle = {"ammkf": {"interval_length": 52, "filter_count": 7}}
    return {
        "`ekf`, noise of its own": (sweep(data, "ekf", RUNS // 8, 8), sweep(data, "ekf", 1, RUNS)),
        "`ekf`, `soc_start` from 0.5 to 0.9": (
            design(data, "ekf") | {"conditions": {"soc_start": 0.7}},
            design(data, "ekf", soc_start=between(0.5, 0.9)),
        ),
        "`ammkf`, L from 5 to 99 and n from 1 to 13": (
            design(data, "ammkf") | {"settings": middle},
            design(data, "ammkf", **bank),
        ),
    }


def _start_up(folder: Path) -> str:
    commands = (["-c", "import numba, xarray, hydra"], ["-m", "socsweep", "run", *TRIVIAL.split()])
    warm = os.environ | {"PYTHONDONTWRITEBYTECODE": ""}  # as in an installed package
    run = partial(subprocess.run, cwd=folder, env=warm, check=True, capture_output=True)
    turns = [
        [fastest(partial(run, [sys.executable, *words]), 1)[0] for words in commands]
        for _ in range(2 * TURNS)
    ]
    imports_s, sweep_s = np.min(turns, axis=0)
    return (
        f"With a warm cache, `socsweep run` takes {sweep_s:.1f} s for 50 `ekf` runs. That is "
        f"{sweep_s / imports_s:.2f} times as long as importing numba, xarray and hydra, "
        f"each at its best of {len(turns)} turns."
    )


def monte_carlo(folder: Path) -> dict[str, str]:
    rows = []
    for label, pair in _pairs(write_inputs(folder)).items():
        sweeps = [one | {"backend": {"workers": 1}} for one in pair]
        shared, own = (1e9 * best / RUNS / SAMPLES for best, _ in timed_in_turns(sweeps, TURNS))
        rows.append([label, f"{shared:.1f}", f"{own:.1f}", f"{own / shared:.2f}"])
    header = ["Each run has", "Shared (ns)", "Its own (ns)", "Ratio"]
    return {"monte_carlo": markdown(header, rows), "start_up": _start_up(folder)}
