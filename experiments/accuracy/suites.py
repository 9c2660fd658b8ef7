"""The measured and simulated suites, as arguments of `socsweep.run_sweep`."""

from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

REFERENCE = Path(__file__).parents[2] / "results/reference"
LEFT_OUT = REFERENCE / "left_out.json"


class Suite(NamedTuple):
    """A folder of logs. Suites of one `maker` are left out of a fit together."""

    maker: str
    starts: tuple[float, float] = (0.8, 0.6)
    logs: str = "log_*.csv"
    curve: str = "curve.csv"
    capacity_ah: float | None = None  # if the curve does not state it
    series: int | None = None


CELLS = {
    "calce_a123": Suite("a123", logs="[DFU]*C.csv", curve="curve_25C.csv", capacity_ah=1.0636),
    "a123_26650": Suite("a123", logs="drive_*C.csv", curve="curve_25C.csv", capacity_ah=2.5776),
    "polito_lfp": Suite("polito"),
    "shi_lfp": Suite("shi", (0.7, 0.5)),
    "eve280_pulses": Suite("eve", (0.25, 0.45)),
    "home_pack": Suite("home", series=8),
    "lg_hg2": Suite("lg"),
}
A123, LFP = list(CELLS)[:2], list(CELLS)[:-1]
VARIANTS: dict[str, dict[str, Any]] = {
    "protocol": {},
    "no temperature": {"grid": {"use_temperature": [False]}},
    "starts 0.9, 0.7, 0.5": {"grid": {"soc_start": [0.9, 0.7, 0.5]}},
    "starts 0.75, 0.65, 0.55, 0.4": {"grid": {"soc_start": [0.75, 0.65, 0.55, 0.4]}},
    "discharge branch only": {"data": {"branches": "discharge"}},
    "every fifth sample": {"data": {"every": 5}},
    "curve shifted ±15 mV": {"grid": {"osc_shift_mv": [-15, 15]}},
    "curve shifted ±40 mV": {"grid": {"osc_shift_mv": [-40, 40]}},
    "right start, `soc0_std=0.005`": {"grid": {"soc_error": [0], "soc0_std": [0.005]}},
    "smoothed, not causal": {"grid": {"smooth": [True]}},
}
SIMULATED: dict[str, dict[str, Any]] = {
    "right curve and start": {"data": {"right_curve": True}, "grid": {"soc_error": [0]}},
    "right curve, wrong start": {"data": {"right_curve": True}, "grid": {"soc_error": [-0.2, 0.2]}},
    "25 °C curve at -10 to 40 °C": {"data": {"temperatures_c": [-10, 10, 40]}},
    "charging at 0.5 C": {
        "data": {"loads": ["charge"], "temperatures_c": [10, 25, 40]},
        "grid": {"soc_start": [0.25, 0.5]},
    },
    "ten cycles, ±10 mA offset": {
        "data": {"loads": ["urban"], "temperatures_c": [15, 35], "cycles": 10},
        "grid": {"soc_start": [0.8], "soc_error": [0.1], "current_offset_a": [-0.01, 0.01]},
    },
    "end of life, two cycles": {"data": {"temperatures_c": [25], "ages": [1], "cycles": 2}},
    "half-way to end of life": {"data": {"temperatures_c": [25], "ages": [0.5]}},
}


def cells_of(variant: str) -> list[str]:
    """One suite never reaches 0.9, and one has no branches."""
    unfit = {"starts 0.9, 0.7, 0.5": "shi_lfp", "discharge branch only": "polito_lfp"}
    return [cell for cell in CELLS if cell != unfit.get(variant)]


def measured(folder: Path, cell: str, variant: str = "protocol", **grid: Any) -> dict[str, Any]:
    suite, changes = CELLS[cell], VARIANTS[variant]
    data = {
        "path": folder / cell / suite.logs,
        "ocv": folder / cell / suite.curve,
        "capacity_ah": suite.capacity_ah,
        "read": {"series": suite.series},
    }
    return {
        "experiment": "protocol",
        "data": data | changes.get("data", {}),
        "grid": {"soc_start": list(suite.starts)} | changes.get("grid", {}) | grid,
    }


def high_rate(folder: Path, **grid: Any) -> dict[str, Any]:
    """A further test of the 26650: a 1 C discharge from full, then UDDS with peaks of 12 C."""
    suite = measured(folder, "a123_26650", **grid)
    suite["data"] |= {"path": folder / "exports/a123_udds.mat", "reference_start": 1.0}
    return suite


def cold(folder: Path, logs: str = "drive_-25C.csv", **grid: Any) -> dict[str, Any]:
    """Further tests of the 26650, with no temperature. They start under load."""
    suite = measured(folder, "a123_26650", **grid)
    suite["data"]["path"] = folder / "a123_26650_more" / logs
    return suite


def with_temperatures(folder: Path, scratch: Path, *, curves: bool) -> dict[str, Any]:
    """The 26650's suite, with the temperature in each file's name copied into a column."""
    suite = measured(folder, "a123_26650")
    tables = {
        path.name: pd.read_csv(path).assign(temperature_c=float(path.stem.split("_")[1][:-1]))
        for path in sorted((folder / "a123_26650").glob("*C.csv"))
    }
    pd.concat(table for name, table in tables.items() if "curve" in name).to_csv(
        scratch / "curves.csv", index=False
    )
    for name in (name for name in tables if "drive" in name):
        tables[name].to_csv(scratch / name, index=False)
    suite["data"]["path"] = scratch / CELLS["a123_26650"].logs
    suite["data"] |= {"ocv": scratch / "curves.csv"} if curves else {}
    return suite


def simulated(variant: str, **grid: Any) -> dict[str, Any]:
    changes = SIMULATED[variant]
    return {
        "experiment": "protocol",
        "data": changes["data"],
        "grid": changes.get("grid", {}) | grid,
    }


def solar_week(folder: Path, seed: int, step_s: float, scale: float) -> dict[str, Any]:
    """A simulated 100 Ah cell in a house whose panels just cover its load, from the right start.

    The load, of `scale` times 1 to 12 A, changes every five minutes. It is written into `folder`.
    """
    time_s = np.arange(0, 7 * 86400, step_s)
    spell = (time_s // 300).astype(int)
    load_a = np.random.default_rng(seed).choice([1.0, 1, 2, 3, 12], spell[-1] + 1)[spell]
    sun = np.maximum(-np.cos(2 * np.pi * time_s / 86400), 0)
    current_a = scale * (load_a - load_a.mean() * sun / sun.mean())
    path = folder / f"solar_{seed}_{step_s:g}s_x{scale:g}.csv"
    columns = {"time_s": time_s, "current_a": current_a, "voltage_v": 3.3 - current_a / 1000}
    pd.DataFrame(columns).to_csv(path, index=False)
    return {
        "experiment": "protocol",
        "data": {"loads": [str(path)], "temperatures_c": [25], "capacity_ah": 100},
        "grid": {"soc_start": None, "soc_error": [0]},
        "conditions": {"voltage_noise_mv": 0, "current_noise_a": 0},
    }
