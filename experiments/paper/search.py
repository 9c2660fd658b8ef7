"""Search the settings that the paper leaves open, on its one case.

    python -m experiments.paper.search DATA

That case is US06 at -10 °C, from 0.8, with an error of -0.1 and L = 50. The cell's circuit there is
a guess, so the searches see twelve. All have the same budget, and start mid-range. `paper` looks
for the paper's two results with one Q, R and P0, and conf/experiment/paper.yaml has what it found.
`ukf` and `ammkf` each look for that filter's least error.
"""

import argparse
import json
import os
import tempfile
import warnings
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from itertools import islice
from pathlib import Path
from typing import Any

import numpy as np

import socsweep
from experiments.accuracy.suites import REFERENCE
from experiments.paper.calce import CAPACITY_AH, find_tests
from experiments.paper.identification import thevenin
from socsweep.cell.choice import chosen_cell
from socsweep.runs.batch import Batch
from socsweep.sweep.config.compose import compose
from socsweep.sweep.config.schema import Factor, checked_config
from socsweep.sweep.plan import make_plan
from socsweep.sweep.sampling import quantile
from socsweep.tuning.search import POPULATION, generations
from socsweep.tuning.tuner import mean_rmse

FOUND = REFERENCE / "paper_search.json"
CASE = {
    "soc_start": [0.8],
    "soc_error": [-0.1],
    "osc_shift_mv": [0],
    "interval_length": [50],
    "filter_count": [7],
}
NOISE = {"voltage_noise_mv": 1, "current_noise_a": 0.002}
UKF_RMSE = 0.135  # the paper's 13.05, and half a point for the spread between runs
CELLS, BUDGET = 12, 9600
CIRCUITS = {"r0_ohm": (0.18, 0.28), "rp_ohm": (0.08, 0.15), "tau_s": (35, 70)}

SHARED = {
    "q_soc": Factor("loguniform", 1e-12, 1e-4),
    "q_up": Factor("loguniform", 1e-10, 1e-4),
    "r": Factor("loguniform", 1e-6, 1e-2),
    "p0_soc": Factor("loguniform", 1e-4, 0.1),
    "p0_up": Factor("loguniform", 1e-5, 0.1),
    "forgetting_gain": Factor("loguniform", 1e-4, 0.05),
    "r_circuit": Factor("loguniform", 1e-7, 1e-3),
    "arls_history_s": Factor("choice", values=[0, 600, 900, 1200]),
}
UKF = SHARED | {"alpha": Factor("loguniform", 0.01, 2), "beta": Factor("uniform", 0, 4)}
AMMKF = SHARED | {
    "slope_spread": Factor("loguniform", 2, 100),
    "min_slope_v": Factor("loguniform", 0.01, 1),
    "converged_v": Factor("loguniform", 3e-4, 0.03),
    "warmup_s": Factor("choice", values=[180, 280, 380, 420, 480, 580]),  # amid an interval
}
RANGES = {
    # With free ranges, the least error comes from a bank that only counts charge. So here Q lets
    # the SOC move, R is the sensors' noise, ARLS is the preset's, and slopes are the curve's kind.
    "paper": AMMKF
    | {
        "q_soc": Factor("loguniform", 1e-7, 1e-5),
        "r": Factor("choice", values=[2e-6]),
        "forgetting_gain": Factor("choice", values=[0.002]),
        "slope_spread": Factor("loguniform", 10, 50),
        "min_slope_v": Factor("loguniform", 0.02, 0.3),
    },
    "ukf": UKF,
    "ammkf": AMMKF,
}

Errors = Callable[[str], np.ndarray]  # an estimator's mean RMSE [cell, candidate]
GOALS: dict[str, Callable[[Errors], np.ndarray]] = {
    "paper": lambda errors: errors("ammkf") + 2 * np.maximum(UKF_RMSE - errors("ukf"), 0),
    "ukf": lambda errors: errors("ukf"),
    "ammkf": lambda errors: errors("ammkf"),
}


def cold_cells(data: Path, folder: Path, seed: int) -> list[dict[str, Any]]:
    """Return sweeps of random circuits at -10 °C that are given the 25 °C curve.

    One has CALCE's current and curves, and the other our US06 and the curves of `a123_18650`.
    """
    tests, rng, sweeps = find_tests(data / "calce_a123"), np.random.default_rng(seed), []
    measured_cold = socsweep.read_ocv(data / "calce_curves/curve_-10C.csv")
    sources = {
        "calce": (tests.logs[25]["US06"], measured_cold, tests.curves[25]),
        "ours": (
            *socsweep.simulate("us06", cell="a123_18650", model="thevenin", temperature_c=-10),
            chosen_cell("a123_18650", "cell").given_curve(),
        ),
    }
    for name, (load, cold, given) in sources.items():
        given.to_netcdf(curve := folder / f"{name}.nc")
        for number in range(CELLS // 2):
            circuit = {key: rng.uniform(*span) for key, span in CIRCUITS.items()}
            log = thevenin(load, cold, capacity_ah=CAPACITY_AH, **circuit)
            log.isel(time=log.soc_ref > 0.3).to_netcdf(folder / f"{name}_{number}.nc")
        logs = {"path": folder / f"{name}_*.nc", "ocv": curve, "capacity_ah": CAPACITY_AH}
        sweeps.append({"experiment": "paper", "data": logs, "grid": CASE, "conditions": NOISE})
    return sweeps


def _batches(sweeps: list[dict[str, Any]], name: str) -> Iterator[Batch]:
    for sweep in sweeps:
        plan = make_plan(checked_config(compose([], sweep | {"replicates": 4})))
        _, *others = (slice(0, size) for size in plan.sizes.values())
        for cell in range(len(plan.scenarios)):
            yield plan.batch(name, (slice(cell, cell + 1), *others))


def _settings(ranges: dict[str, Factor], points: np.ndarray) -> dict[str, np.ndarray]:
    return {
        name: np.array([float(f"{value:.2g}") for value in quantile(factor, shares)])
        for (name, factor), shares in zip(ranges.items(), points.T, strict=True)
    }


def search(goal: str, sweeps: list[dict[str, Any]]) -> dict[str, float]:
    ranges, batches = RANGES[goal], {name: [*_batches(sweeps, name)] for name in ("ukf", "ammkf")}

    def score(points: np.ndarray) -> np.ndarray:
        scored = partial(mean_rmse, columns=_settings(ranges, points), count=len(points))

        def errors(name: str) -> np.ndarray:
            return np.array([*pool.map(scored, batches[name])])

        return GOALS[goal](errors).mean(axis=0)

    with ThreadPoolExecutor(os.cpu_count()) as pool:
        found = generations(score, np.full(len(ranges), 0.5), 0.25, 0)
        points, scores = map(np.concatenate, zip(*islice(found, BUDGET // POPULATION), strict=True))
    best = _settings(ranges, points[[scores.argmin()]])
    print(f"{goal}: {100 * scores.min():.2f}")
    return {name: best[name].item() for name in ranges}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data", type=Path)
    warnings.simplefilter("ignore", socsweep.SocsweepWarning)
    with tempfile.TemporaryDirectory() as folder:
        sweeps = cold_cells(parser.parse_args().data, Path(folder), seed=0)
        found = {goal: search(goal, sweeps) for goal in GOALS}
    FOUND.write_text(json.dumps(found, indent=1) + "\n")


if __name__ == "__main__":
    main()
