"""Fit `socbank`'s constants: once without each maker's cells, and once with all of them.

    python -m experiments.accuracy.fit DATA [--only NAME...]

The fit with all cells becomes the defaults. The others go to results/reference/left_out.json, by
which `python -m experiments.accuracy` scores each cell as if it were new. Every fit starts from
constants.py, and takes damped Gauss-Newton steps in log space on fresh random trials. With
--only, each fits those constants alone, and keeps its own stored values for the others.
"""

import argparse
import json
import re
import tempfile
import warnings
from concurrent.futures import Executor, ThreadPoolExecutor
from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np

import socsweep
from experiments.accuracy import trials
from experiments.accuracy.constants import CONSTANTS, SETTINGS, WEAR
from experiments.accuracy.suites import CELLS, LEFT_OUT
from socsweep.estimators.socbank import ESTIMATOR
from socsweep.runs.settings import default_settings
from socsweep.runs.single import lone_batch

ROOT = Path(__file__).parents[2]
FIRST = SETTINGS | CONSTANTS
STEPS, TRIALS, PRECISION = 150, 40, "float32"

_NUDGE = 0.15  # of each log. It is large, so as to see the bank change its mind.
_RATE, _DAMPING, _PULL = 0.45, 0.015, 0.005  # `_PULL` draws each log back to its start
_LONGEST_STEP, _STEEPEST = 0.15, 60.0
_POINTS = 200  # of a track
_DEGREES = 4  # of the Student's t that judges soc_std

Values = dict[str, float]


def tracks(trial: trials.Trial, kept: Values, logs: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the errors and soc_std in points, for each row of the other constants' `logs`."""
    scenario, stride = trial.scenario, max(len(trial.scenario.time_s) // _POINTS, 1)
    soc0 = float(np.clip(scenario.soc_ref[0] + trial.values["soc_error"], 0, 1))
    free = dict(zip((name for name in FIRST if name not in kept), np.exp(logs.T), strict=True))
    settings = default_settings(ESTIMATOR, "textbook") | kept | free
    batch = lone_batch(ESTIMATOR, scenario, settings | trial.values, soc0)
    runs = {"replicates": np.zeros(len(logs), int), "stride": stride, "precision": PRECISION}
    trace = replace(batch, **runs).run().trace.astype(float)
    return 100 * (trace[:, 0] - scenario.soc_ref[::stride]), 100 * trace[:, 1]


def loss(errors: np.ndarray, stds: np.ndarray) -> np.ndarray:
    """The RMSE, some of the last error, and a negative log-likelihood that keeps soc_std honest."""
    unlikely = np.log(stds) + (_DEGREES + 1) / 2 * np.log1p((errors / stds) ** 2 / _DEGREES)
    rmse = np.sqrt(np.mean(errors**2, axis=1))
    return rmse + 0.3 * np.abs(errors[:, -1]) + unlikely.mean(axis=1)


def _slopes(
    kept: Values, trial: trials.Trial, logs: np.ndarray, nudges: np.ndarray
) -> tuple[np.ndarray, ...]:
    """Return the loss's gradient on one trial, and the Gauss-Newton part of its Hessian."""
    errors, stds = tracks(trial, kept, np.vstack([logs, logs + np.diag(nudges)]))
    if not np.isfinite(errors + stds).all():
        print(f"diverged on {trial.scenario.name} with {trial.values}", flush=True)
        return np.zeros(len(logs)), np.zeros((len(logs), len(logs)))
    losses, rmse = loss(errors, stds), np.sqrt(np.mean(errors[0] ** 2))
    gradient = np.clip((losses[1:] - losses[0]) / nudges, -_STEEPEST, _STEEPEST)
    moves = np.clip((errors[1:] - errors[0]) / nudges[:, None], -_STEEPEST, _STEEPEST)
    widens = np.clip(np.log(stds[1:] / stds[0]) / nudges[:, None], -_STEEPEST, _STEEPEST)
    weights = 1 / max(rmse, 1) + 1 / (stds[0] ** 2 + errors[0] ** 2 + 1)
    return gradient, ((moves * weights) @ moves.T + widens @ widens.T) / errors.shape[1]


def fit(
    sources: list[trials.Source], pool: Executor, steps: int = STEPS, kept: Values | None = None
) -> Values:
    """Return the mean of the last third of the steps, for all constants but those `kept`."""
    kept = kept or {}
    free = [name for name in FIRST if name not in kept]
    rng, first = np.random.default_rng(0), np.log([FIRST[name] for name in free])
    path, curvature = [first], None
    for _ in range(steps):
        drawn = [trials.draw(sources, rng) for _ in range(TRIALS)]
        nudges = _NUDGE * rng.choice([-1, 1], (TRIALS, len(first)))
        gradients, hessians = zip(
            *pool.map(partial(_slopes, kept), drawn, [path[-1]] * TRIALS, nudges), strict=True
        )
        hessian = np.mean(hessians, axis=0)
        curvature = hessian if curvature is None else 0.9 * curvature + 0.1 * hessian
        gradient = np.mean(gradients, axis=0) + 2 * _PULL * (path[-1] - first)
        step = np.linalg.solve(curvature + (_DAMPING + 2 * _PULL) * np.eye(len(first)), gradient)
        path.append(path[-1] - np.clip(_RATE * step, -_LONGEST_STEP, _LONGEST_STEP))
    found = np.exp(np.mean(path[2 * len(path) // 3 :], axis=0))
    values = kept | {name: float(f"{one:.2g}") for name, one in zip(free, found, strict=True)}
    return {name: values[name] for name in FIRST}


def write_defaults(found: Values) -> None:
    """Change the settings in place, which keeps the comments."""
    constants = json.dumps({name: found[name] for name in CONSTANTS} | WEAR, indent=1)
    (ROOT / "engine/socsweep/estimators/socbank/fitted.json").write_text(constants + "\n")
    path = ROOT / "conf/settings/socbank.yaml"
    text = path.read_text(encoding="utf-8")
    for name in SETTINGS:
        text = re.sub(rf"(?m)^(    {name}:) \S+", rf"\1 {found[name]:g}", text)
    path.write_text(text, encoding="utf-8")


def main() -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawTextHelpFormatter
    )
    parser.add_argument("folder", type=Path)
    parser.add_argument("--only", nargs="+", choices=FIRST, metavar="NAME")
    args = parser.parse_args()
    warnings.simplefilter("ignore", socsweep.SocsweepWarning)
    with tempfile.TemporaryDirectory() as scratch:
        sources = trials.sources(args.folder, Path(scratch))
    stored = json.loads(LEFT_OUT.read_text())
    stored["all"] = default_settings(ESTIMATOR, "textbook") | ESTIMATOR.constants
    fixed = set(FIRST) - set(args.only or FIRST)
    kept = {fold: {name: values[name] for name in fixed} for fold, values in stored.items()}
    steps = STEPS // 2 if args.only else STEPS
    with ThreadPoolExecutor(2) as pool:
        write_defaults(fit(sources, pool, steps, kept["all"]))
        folds = {}
        for maker in dict.fromkeys(suite.maker for suite in CELLS.values()):
            print(f"fitting without {maker}", flush=True)
            others = [source for source in sources if source.maker != maker]
            folds[maker] = fit(others, pool, steps, kept.get(maker))
    LEFT_OUT.write_text(json.dumps(folds, indent=1) + "\n")


if __name__ == "__main__":
    main()
