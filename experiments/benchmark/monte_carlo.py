"""Sweeps whose runs each have their own noise, start or bank, beside those that share them."""

import os
from pathlib import Path
from typing import Any

from experiments.benchmark.timing import SAMPLES, sweep, timed_in_turns, write_inputs
from experiments.pages import markdown

RUNS, TURNS = 32768, 8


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


def monte_carlo(folder: Path) -> dict[str, str]:
    rows = []
    for label, pair in _pairs(write_inputs(folder)).items():
        sweeps = [one | {"backend": {"workers": 1}} for one in pair]
        shared, own = (1e9 * best / RUNS / SAMPLES for best, _ in timed_in_turns(sweeps, TURNS))
        rows.append([label, f"{shared:.1f}", f"{own:.1f}", f"{own / shared:.2f}"])
    header = ["Each run has", "Shared (ns)", "Its own (ns)", "Ratio"]
    return {"monte_carlo": markdown(header, rows)}


def measured_starts(_folder: Path, *, quick: bool = False) -> dict[str, str]:
    """This needs the folder that docs/accuracy.md describes, in SOCSWEEP_DATA."""
    if not os.environ.get("SOCSWEEP_DATA"):
        return {}
    folder, rows = Path(os.environ["SOCSWEEP_DATA"]) / "calce_a123", []
    data: dict[str, Any] = {
        "path": str(folder / "DST_25C.csv"),
        "ocv": str(folder / "curve_25C.csv"),
    }
    data["capacity_ah"] = 1.06
    counts = [RUNS] if quick else [RUNS, RUNS // 4, RUNS // 16, RUNS // 64]
    for name in ("ekf", "ammkf") if quick else ("ekf", "ammkf", "socbank"):
        fixed = design(data, name) | {"conditions": {"soc_start": 0.7}}
        pair, ratios = (fixed, design(data, name, soc_start=between(0.5, 0.9))), []
        for count in counts:
            sized = [one | {"design": one["design"] | {"samples": count}} for one in pair]
            (fixed_s, _), (own_s, _) = timed_in_turns(sized, 2 if quick or name == "socbank" else 4)
            ratios.append(f"{own_s / fixed_s:.2f}")
        rows.append([f"`{name}`", *ratios])
    return {"starts": markdown(["Estimator", *(f"{count:,} runs" for count in counts)], rows)}
