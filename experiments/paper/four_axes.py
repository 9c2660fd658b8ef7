"""The default sweep on the simulated cells and on CALCE's logs, and the AMMKF's open choices."""

from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

import socsweep
from experiments.accuracy.suites import measured
from experiments.pages import markdown

KALMAN = ["ekf", "ukf", "bias_ekf", "ammkf"]
AXES = ("soc_error", "osc_shift_mv", "interval_length", "filter_count")
OPEN_CHOICES: dict[str, list[Any]] = {
    "sign_rule": ["mean", "both"],
    "acm_gate": [0.02, 1],
    "slope_spread": [2, 30],
    "min_slope_v": [0.001, 0.1],
    "warmup_s": [0, 1200],
    "interval_length": [5, 100],
    "filter_count": [1, 11],
    "causal": [True],
    "charge_weight": [0.5],
    "arls_filter_s": [0],
}


def points(rmse: xr.DataArray) -> str:
    return f"{100 * float(rmse.mean(skipna=False)):.1f}"


def sweeps(folder: Path) -> dict[tuple[str, str], xr.DataArray]:
    sources = {
        "Thevenin cell, simulated": {"cell": "thevenin"},
        "LFP cell, simulated": {},
        "CALCE's nine logs": measured(folder, "calce_a123")["data"],
    }
    return {
        (source, preset): socsweep.run_sweep(data=data, preset=preset, estimators=KALMAN).rmse
        for source, data in sources.items()
        for preset in ("textbook", "cautious")
    }


def preset_table(found: dict[tuple[str, str], xr.DataArray]) -> str:
    rows = []
    for (source, preset), rmse in found.items():
        unshifted = rmse.sel(osc_shift_mv=0)
        scores = (
            f"{points(rmse.sel(estimator=name))} ({points(unshifted.sel(estimator=name))})"
            for name in KALMAN
        )
        rows.append([source, f"`{preset}`", *scores])
    return markdown(["Cell", "Preset", *(f"`{name}`" for name in KALMAN)], rows)


def axis_table(found: dict[tuple[str, str], xr.DataArray]) -> str:
    rows = []
    for (source, preset), rmse in found.items():
        means = [rmse.sel(estimator="ammkf").groupby(axis).mean(...) for axis in AXES]
        best = (f"{own.idxmin().item():g}" for own in means[2:])
        spans = (f"{100 * np.ptp(own.values):.2f}" for own in means)
        rows.append(
            [source, f"`{preset}`", *spans, ", ".join(best) if preset == "textbook" else ""]
        )
    return markdown(
        ["Cell", "Preset", "Initial error", "Curve shift", "L", "n", "Lowest at L, n"], rows
    )


def choice_table(folder: Path) -> str:
    matched = {"experiment": "protocol", "data": {"cell": "thevenin", "temperatures_c": [25]}}
    suites = {
        "Thevenin, right curve": matched,
        "Thevenin, warped by 10 mV": matched
        | {"conditions": {"osc_warp_mv": 10}, "replicates": 16},
        "CALCE's nine logs": measured(folder, "calce_a123"),
    }

    def scores(name: str, **settings: Any) -> list[str]:
        return [
            points(socsweep.run_sweep(**suite, estimators=[name], settings={name: settings}).rmse)
            for suite in suites.values()
        ]

    rows = [["`ekf`, to compare", *scores("ekf")], ["`ammkf` as in `textbook`", *scores("ammkf")]]
    for key, values in OPEN_CHOICES.items():
        found = np.transpose([scores("ammkf", **{key: value}) for value in values])
        rows.append([f"`{key}` {', '.join(map(str, values))}", *map(", ".join, found)])
    return markdown(["Change", *suites], rows)


def tables(folder: Path) -> dict[str, str]:
    found = sweeps(folder)
    return {
        "presets": preset_table(found),
        "axes": axis_table(found),
        "choices": choice_table(folder),
    }
