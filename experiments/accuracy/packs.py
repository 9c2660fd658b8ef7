"""Score packs that plain_pack.py simulates: the table of docs/packs.md.

python -m experiments.accuracy.packs [--publish]
"""

import sys
from typing import Any

import numpy as np
import pandas as pd

import socsweep
from experiments.accuracy.plain_pack import AH, CURVE, make_pack
from experiments.pages import markdown, publish

PACKS, FIRST_SEED = 20, 1000  # the method was developed on lower seeds
CASES: dict[str, dict[str, Any]] = {
    "Two cycles from 70 %": {},
    "Three cycles from 70 %": {"cycles": 3},
    "Three cycles from 50 %": {"cycles": 3, "soc": 0.5},
    "Three cycles from 95 %": {"cycles": 3, "soc": 0.95},
    "Two cycles at 0.8 C, with no taper": {"rate": 0.8, "step_s": 2, "taper": False},
}


def scores(seed: int, **case: Any) -> dict[str, float]:
    """One cell has 85 % of the capacity, and the start is 10 points wrong."""
    pack = make_pack(seed, 12 + seed % 5, [3], **case)
    log, truth = socsweep.read_log(pack.table, cells=True), pack.usable_soc
    soc0 = truth[0] + (0.1 if seed % 2 and truth[0] < 0.9 else -0.1)
    trace, smoothed = (
        socsweep.estimate(log, CURVE, soc0=soc0, capacity_std=0.1, smooth=smooth)
        for smooth in (False, True)
    )
    errors, is_late = 100 * (trace.soc.values - truth), log.time.values > 3600
    return {
        "rmse": np.sqrt(np.mean(errors**2)),
        "late": np.sqrt(np.mean(errors[is_late] ** 2)),
        "smoothed": 100 * np.sqrt(np.mean((smoothed.soc.values - truth) ** 2)),
        "capacity": 100 * np.abs(AH * trace.cell_soh.values[-1] / pack.capacity_ah - 1).max(),
        "named": trace.weak_cells == "4",
    }


def false_alarms(seeds: range) -> int:
    tables = (make_pack(seed, 12 + seed % 5, step_s=30).table for seed in seeds)
    many = socsweep.estimate_many(tables, CURVE, soc0=0.6, read={"cells": True}, workers=1)
    return int((many.weak_cells != "").sum())


def main() -> None:
    rows = []
    for label, case in CASES.items():
        runs = pd.DataFrame([scores(FIRST_SEED + seed, **case) for seed in range(PACKS)])
        figures = (f"{one.mean():.1f} / {one.max():.1f}" for _, one in runs.iloc[:, :4].items())
        rows.append([label, *figures, f"{runs.named.sum()} of {PACKS}"])
    header = ["Log", "Usable SOC", "After an hour", "Smoothed", "Worst capacity (%)", "Weak named"]
    alarms = false_alarms(range(FIRST_SEED, FIRST_SEED + 50))
    text = f"{markdown(header, rows)}\n\nOf 50 healthy packs, {alarms} had a cell called weak."
    publish("packs.md", {"packs": text}, write="--publish" in sys.argv)


if __name__ == "__main__":
    main()
