"""The measured suites and the protocol's variants, as arguments of `socsweep.run_sweep`."""

from pathlib import Path
from typing import Any

REFERENCE = Path(__file__).parents[2] / "results/reference"
CELLS = {"calce_a123": ("[DFU]*C.csv", 1.0636), "a123_26650": ("drive_*C.csv", 2.5776)}
VARIANTS: dict[str, dict[str, Any]] = {
    "protocol": {},
    "starts 0.9, 0.7, 0.5": {"grid": {"soc_start": [0.9, 0.7, 0.5]}},
    "discharge branch only": {"data": {"branches": "discharge"}},
    "every fifth sample": {"data": {"every": 5}},
    "starts 0.75, 0.65, 0.55, 0.4": {"grid": {"soc_start": [0.75, 0.65, 0.55, 0.4]}},
    "curve shifted ±15 mV": {"grid": {"osc_shift_mv": [-15, 15]}},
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
    "half-way to end of life": {"data": {"temperatures_c": [25], "ages": [0.5]}},
}


def measured(folder: Path, cell: str, variant: str = "protocol", **grid: Any) -> dict[str, Any]:
    pattern, capacity_ah = CELLS[cell]
    data = {
        "path": folder / cell / pattern,
        "ocv": folder / cell / "curve_25C.csv",
        "capacity_ah": capacity_ah,
    }
    changes = VARIANTS[variant]
    return {
        "experiment": "protocol",
        "data": data | changes.get("data", {}),
        "grid": changes.get("grid", {}) | grid,
    }


def high_rate(folder: Path, **grid: Any) -> dict[str, Any]:
    """A further test of the 26650: a 1 C discharge from full, then UDDS with peaks of 12 C."""
    suite = measured(folder, "a123_26650", **grid)
    suite["data"] |= {"path": folder / "exports/a123_udds.mat", "reference_start": 1.0}
    return suite


def simulated(variant: str, **grid: Any) -> dict[str, Any]:
    changes = SIMULATED[variant]
    return {
        "experiment": "protocol",
        "data": changes["data"],
        "grid": changes.get("grid", {}) | grid,
    }
