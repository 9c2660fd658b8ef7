"""Score every estimator, and run the paper's study: the tables and figures of docs/.

    python experiments/accuracy.py DATA [--publish]

Figures go to results/paper. With --publish the tables go into docs/, and the figures that
show no measured data into results/reference.
"""

import argparse
import json
import shutil
import warnings
from pathlib import Path
from typing import Any

import xarray as xr

import paper
import sign_rule
import socsweep
from pages import markdown, publish
from suites import CELLS, REFERENCE, SIMULATED, VARIANTS, high_rate, measured, simulated

ORDER = ["coulomb", "ekf", "ukf", "bias_ekf", "ammkf", "socbank"]
OPEN_CHOICES: dict[str, list[Any]] = {
    "causal": [False, True],
    "interval_length": [5, 20, 50, 200],
    "filter_count": [1, 3, 7, 11],
    "slope_spread": [1.5, 4, 16],
    "min_slope_v": [0.02, 0.1, 0.4],
    "acm_gate": [0, 0.01, 1],
    "warmup_intervals": [2, 6, 25, 100],
    "charge_weight": [0, 0.5, 1],
}


def mean_and_worst(rmse: xr.DataArray) -> str:
    failed = f" ({int(rmse.isnull().sum())} failed)" if rmse.isnull().any() else ""
    return f"{100 * float(rmse.mean()):.2f} / {100 * float(rmse.max()):.1f}{failed}"


def error_and_coverage(result: xr.Dataset) -> list[str]:
    return [mean_and_worst(result.rmse), f"{100 * float(result.coverage.mean()):.0f} %"]


def by_cell_and_temperature(folder: Path, settings: dict[str, Any], estimators: list[str]) -> str:
    rows = []
    for cell in CELLS:
        rmse = socsweep.run_sweep(
            **measured(folder, cell), estimators=estimators, settings=settings
        ).rmse
        degrees = [int(name.split("_")[1].removesuffix("C")) for name in rmse.scenario.values]
        groups = {
            f"{cell}, {t} °C": own
            for t, own in rmse.groupby(xr.DataArray(degrees, dims="scenario"))
        }
        for label, own in {**groups, f"**{cell}**": rmse}.items():
            rows.append([label, *(mean_and_worst(own.sel(estimator=name)) for name in estimators)])
    return markdown(["Logs", *(f"`{name}`" for name in estimators)], rows)


def socbank_variants(folder: Path) -> str:
    rows = []
    for variant in VARIANTS:
        results = [
            socsweep.run_sweep(**measured(folder, cell, variant), estimators=["socbank"])
            for cell in CELLS
        ]
        rows.append([variant, *(cell for r in results for cell in error_and_coverage(r))])
    fast = socsweep.run_sweep(**high_rate(folder), estimators=["socbank"])
    rows.append(["1 C, then peaks of 12 C", "", "", *error_and_coverage(fast)])
    return markdown(["Variant", *(title for cell in CELLS for title in (cell, "within 2 σ"))], rows)


def simulated_variants() -> str:
    rows = []
    for variant in SIMULATED:
        rmse = socsweep.run_sweep(**simulated(variant), estimators=ORDER).rmse
        rows.append([variant, *(mean_and_worst(rmse.sel(estimator=name)) for name in ORDER)])
    return markdown(["Simulated", *(f"`{name}`" for name in ORDER)], rows)


def left_out(found: dict[str, Any]) -> str:
    rows = [
        [
            f"`{name}`",
            *(
                f"{100 * score:.2f}"
                for score in (own["after"], own["left_out"], *own["left_out_by_suite"][:2])
            ),
        ]
        for name, own in found.items()
    ]
    return markdown(
        [
            "Estimator",
            "All suites, searched",
            "All suites, left out",
            *(f"{c}, left out" for c in CELLS),
        ],
        rows,
    )


def open_choices(folder: Path, for_calce: dict[str, Any]) -> str:
    def score(settings: dict[str, Any]) -> str:
        result = socsweep.run_sweep(
            **measured(folder, "calce_a123"), estimators=["ammkf"], settings={"ammkf": settings}
        )
        return f"{100 * float(result.rmse.mean()):.2f}"

    best = for_calce["ammkf"]["settings"]
    rules = [for_calce[name]["settings"] for name in ("ammkf", "ammkf:mean", "ammkf:both")]
    rows = [
        [
            "`sign_rule`, each tuned anew",
            "ccm",
            "; ".join(f"{s['sign_rule']}: {score(s)}" for s in rules),
        ]
    ]
    for key, values in OPEN_CHOICES.items():
        rows.append(
            [
                f"`{key}`",
                best[key],
                "; ".join(f"{value}: {score(best | {key: value})}" for value in values),
            ]
        )
    return markdown(["Choice", "Tuned", "Mean RMSE at each value"], rows)


def main() -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawTextHelpFormatter
    )
    parser.add_argument("folder", type=Path)
    parser.add_argument("--publish", action="store_true")
    args = parser.parse_args()
    warnings.simplefilter("ignore", socsweep.SocsweepWarning)
    tuning = json.loads((REFERENCE / "tuning.json").read_text())
    for_calce = {name: tuning["calce"][name]["settings"] for name in ORDER[1:-1]}
    tables = {
        "defaults": by_cell_and_temperature(args.folder, {}, ORDER),
        "calce": by_cell_and_temperature(args.folder, for_calce, ORDER[:-1]),
        "variants": socbank_variants(args.folder),
        "simulated": simulated_variants(),
        "left-out": left_out(tuning["left-out"]),
    }
    publish("accuracy.md", tables, write=args.publish)
    figures = REFERENCE.parent / "paper"
    tables = paper.study(args.folder / "calce_a123", figures) | {
        "choices": open_choices(args.folder, tuning["calce"]),
        "sign": sign_rule.table(),
    }
    publish("paper.md", tables, write=args.publish)
    for name in paper.PUBLISHED if args.publish else ():
        shutil.copy(figures / name, REFERENCE / name)


if __name__ == "__main__":
    main()
