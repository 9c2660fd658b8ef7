"""What `socbank` alone is asked: other conditions, unseen cells, a slow week and the capacity."""

import json
import re
import tempfile
from dataclasses import replace
from itertools import product
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from experiments.accuracy import suites
from experiments.accuracy.suites import CELLS, LEFT_OUT, LFP
from experiments.accuracy.trials import scenarios_of
from experiments.pages import markdown
from socsweep.estimators.socbank import ESTIMATOR
from socsweep.runs.batch import Batch
from socsweep.runs.scenario import Scenario
from socsweep.runs.settings import default_settings
from socsweep.runs.single import lone_batch, trace_of
from socsweep.store.metrics import METRICS
from socsweep.sweep.config.compose import compose
from socsweep.sweep.config.schema import checked_config
from socsweep.sweep.plan import make_plan

_COLD_C = 10
_SOLAR_SEEDS, _SOLAR_STEPS_S, _SOLAR_SCALES = (
    (0, 11, 12),
    (10, 30, 120, 300),
    (0.1, 0.25, 0.5, 1, 1.5),
)


def batches_of(
    suite: dict[str, Any], constants: dict[str, float] | None = None, estimator: str = "socbank"
) -> list[Batch]:
    """Return each scenario's runs, perhaps with the constants of another fit."""
    plan = make_plan(checked_config(compose([], suite | {"estimators": [estimator]})))
    _, *others = (slice(0, size) for size in plan.layout().shapes[0])
    batches = (
        plan.batch(estimator, (slice(index, index + 1), *others))
        for index in range(len(plan.scenarios))
    )
    return [replace(one, values={**one.values, **(constants or {})}) for one in batches]


def scores(
    suite: dict[str, Any], constants: dict[str, float] | None = None, estimator: str = "socbank"
) -> pd.DataFrame:
    """Return each run's metrics."""
    metrics = [batch.run().metrics for batch in batches_of(suite, constants, estimator)]
    return pd.DataFrame(np.vstack(metrics), columns=list(METRICS))


def _fitted_without(cell: str) -> dict[str, float]:
    return json.loads(LEFT_OUT.read_text())[CELLS[cell].maker]


def left_out(folder: Path, cell: str) -> pd.DataFrame:
    return scores(suites.measured(folder, cell), _fitted_without(cell))


def seconds_wrong(suite: dict[str, Any], constants: dict[str, float] | None = None) -> np.ndarray:
    """Return for how long each run's error is over 15 points and over four soc_std."""
    seconds = []
    for batch in batches_of(suite, constants):
        soc, soc_std = replace(batch, stride=1).run().trace.transpose(1, 0, 2)
        is_wrong = np.abs(soc - batch.scenario.soc_ref) > np.maximum(0.15, 4 * soc_std)
        seconds += list(is_wrong @ np.gradient(batch.scenario.time_s))
    return np.array(seconds)


def confident_errors(folder: Path) -> str:
    """Count the runs that are confidently wrong for over five minutes in all."""
    groups = {
        variant: [
            (suites.measured(folder, cell, variant), None) for cell in suites.cells_of(variant)
        ]
        for variant in suites.VARIANTS
    }
    groups["left out of the fit"] = [
        (suites.measured(folder, c), _fitted_without(c)) for c in CELLS
    ]
    groups["further logs of the 26650"] = [
        (suite, None) for suite in (suites.cold(folder, "*.csv"), suites.high_rate(folder))
    ]
    seconds = {
        label: np.concatenate([seconds_wrong(*one) for one in group])
        for label, group in groups.items()
    }
    rows = ([label, str(len(one)), str(sum(one > 300))] for label, one in seconds.items())
    return markdown(["Variant", "Runs", "Confidently wrong"], rows)


def _shown(rmse: float, coverage: float) -> str:
    return f"{100 * rmse:.1f} ({100 * coverage:.0f} %)"


def _row(name: str, by_cell: dict[str, pd.DataFrame]) -> list[str]:
    means = pd.DataFrame(
        {cell: runs[["rmse", "coverage"]].mean(skipna=False) for cell, runs in by_cell.items()}
    )
    cells = (_shown(*means[cell]) if cell in means else "" for cell in CELLS)
    is_whole = set(LFP) <= set(means)
    rmse, coverage = means[LFP].mean(axis=1) if is_whole else (0, 0)
    return [name, f"**{100 * rmse:.2f}** ({100 * coverage:.0f} %)" if is_whole else "", *cells]


def variants(folder: Path) -> str:
    rows = []
    for variant in suites.VARIANTS:
        made = {cell: suites.measured(folder, cell, variant) for cell in suites.cells_of(variant)}
        rows.append(_row(variant, {cell: scores(suite) for cell, suite in made.items()}))
    rows.insert(1, _row("left out of the fit", {cell: left_out(folder, cell) for cell in CELLS}))
    with tempfile.TemporaryDirectory() as name:
        further = {
            "its temperature logged": suites.with_temperatures(folder, Path(name), curves=False),
            "and a curve at each": suites.with_temperatures(folder, Path(name), curves=True),
            "1 C, then peaks of 12 C": suites.high_rate(folder),
            "−25 °C, begun under load": suites.cold(folder),
            "−25 °C, right start": suites.cold(folder, soc_error=[0], soc0_std=[0.005]),
        }
        rows += [_row(label, {"a123_26650": scores(suite)}) for label, suite in further.items()]
    without_a123 = scores(suites.cold(folder), _fitted_without("a123_26650"))
    rows.append(_row("−25 °C, left out of the fit", {"a123_26650": without_a123}))
    return markdown(["Variant", "Six LFP suites", *CELLS], rows)


def _worst_week(folder: Path, step_s: float, scale: float) -> str:
    weeks = (suites.solar_week(folder, seed, step_s, scale) for seed in _SOLAR_SEEDS)
    runs = pd.concat(map(scores, weeks))
    return _shown(runs.rmse.max(skipna=False), runs.coverage.min())


def solar() -> str:
    with tempfile.TemporaryDirectory() as name:
        rows = [
            [f"{step_s} s", *(_worst_week(Path(name), step_s, scale) for scale in _SOLAR_SCALES)]
            for step_s in _SOLAR_STEPS_S
        ]
    return markdown(["Step", *(f"Load × {scale:g}" for scale in _SOLAR_SCALES)], rows)


def found_capacities(scenario: Scenario) -> pd.DataFrame:
    """From a capacity 15 % off each way, return the last estimate's error and doubt, as shares."""
    settings = default_settings(ESTIMATOR, "textbook") | {"capacity_std": 0.15}
    rows = []
    for factor in (0.85, 1.15):
        given = replace(scenario, capacity_ah=factor * scenario.capacity_ah)
        batch = lone_batch(ESTIMATOR, given, settings, float(scenario.soc_ref[0]))
        last = trace_of(replace(batch, detailed=True)).isel(time=-1)
        rows.append([abs(float(last.soh) * factor - 1), float(last.soh_std) * factor])
    return pd.DataFrame(rows, columns=["error", "std"])


def is_cold(scenario: Scenario) -> bool:
    degrees = re.search(r"(-?\d+)C$", scenario.name)
    return bool(degrees) and int(degrees[1]) <= _COLD_C


def capacity(folder: Path) -> str:
    rows = []
    for cell, cold in product(CELLS, (False, True)):
        logs = [one for one in scenarios_of(suites.measured(folder, cell)) if is_cold(one) == cold]
        if logs:
            found, spans = pd.concat(map(found_capacities, logs)), [np.ptp(s.soc_ref) for s in logs]
            rows.append(
                [
                    cell + (f", at most {_COLD_C} °C" if cold else ""),
                    f"{np.mean(spans):.2f}",
                    f"{100 * found.error.mean():.1f} / {100 * found.error.max():.1f}",
                    f"{100 * found['std'].mean():.1f}",
                    *(
                        f"{sum(found.error <= limit)} of {len(found)}"
                        for limit in (0.03, 2 * found["std"])
                    ),
                ]
            )
    return markdown(
        ["Logs", "SOC range", "Error (%)", "`soh_std` (%)", "Within 3 %", "Within 2 σ"], rows
    )
