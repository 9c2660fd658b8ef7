"""What a user waits for besides the kernels: compiling, starting, and growing a sweep."""

import os
import shutil
import subprocess
import sys
from functools import partial
from pathlib import Path

import numpy as np

import socsweep
from experiments.benchmark.timing import fastest, sweep, write_inputs
from experiments.pages import markdown

TRIVIAL = "estimators=[ekf] data.loads=[dst] data.temperatures_c=[25] replicates=1 overwrite=true"


def _python_s(folder: Path, words: str) -> float:
    """Bytecode is kept, as in an installed package."""
    own = os.environ | {"PYTHONDONTWRITEBYTECODE": "", "NUMBA_CACHE_DIR": str(folder / "cache")}
    run = partial(subprocess.run, cwd=folder, env=own, check=True, capture_output=True)
    return fastest(partial(run, [sys.executable, *words.split()]), 1)[0]


def _first_and_second_s(folder: Path, words: str) -> list[float]:
    shutil.rmtree(folder / "cache", ignore_errors=True)
    return [_python_s(folder, f"-m socsweep {words}") for _ in range(2)]


def _grown_and_fresh_s(folder: Path) -> list[float]:
    half = sweep(write_inputs(folder), "ekf", 500, 200, output=str(folder / "grown.nc"))
    socsweep.run_sweep(**half, overwrite=True)
    whole = partial(socsweep.run_sweep, **half | {"replicates": 400})
    return [fastest(partial(whole, **{how: True}), 1)[0] for how in ("extend", "overwrite")]


def waiting(folder: Path, *, quick: bool = False) -> dict[str, str]:
    data, turns = write_inputs(folder), 1 if quick else 3
    estimate = f"estimate {Path(data['path']).name} --ocv curve.nc --soc0 0.8 --capacity-ah 1"
    trivial = (
        f"-m socsweep run {TRIVIAL}",
        "-c __import__('numba'),__import__('xarray'),__import__('hydra')",
    )
    pairs = {
        "The default sweep with an empty cache, and with a warm one": (
            partial(_first_and_second_s, folder, "run overwrite=true"),
            turns,
        ),
        "`socsweep run` for 50 `ekf` runs, and importing numba, xarray and hydra": (
            lambda: [_python_s(folder, words) for words in trivial],
            5 * turns,
        ),
        "The first `socsweep estimate`, and the second": (
            partial(_first_and_second_s, folder, estimate),
            turns,
        ),
        "Doubling 100,000 `ekf` runs by `extend`, and afresh": (
            partial(_grown_and_fresh_s, folder),
            turns,
        ),
    }
    rows = []
    for label, (action, count) in pairs.items():
        one_s, other_s = np.min([action() for _ in range(count)], axis=0)
        rows.append([label, f"{one_s:.1f} s, {other_s:.1f} s", f"{one_s / other_s:.2f}"])
    return {"waiting": markdown(["Measure", "Times", "Ratio"], rows)}
