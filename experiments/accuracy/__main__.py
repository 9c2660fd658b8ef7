"""Score every estimator, and run the paper's study: the tables and figures of docs/.

    python -m experiments.accuracy DATA [--publish]

Figures go to results/paper. With --publish the tables go into docs/, and some figures, of
which none shows a measured current or voltage, into results/reference.
"""

import argparse
import json
import shutil
import warnings
from pathlib import Path
from typing import Any

import xarray as xr

import socsweep
from experiments.accuracy.suites import (
    CELLS,
    REFERENCE,
    SIMULATED,
    VARIANTS,
    high_rate,
    measured,
    simulated,
)
from experiments.pages import markdown, publish
from experiments.paper import cases, four_axes, identification, sign_rule, win_map

ORDER = ["coulomb", "ekf", "ukf", "bias_ekf", "ammkf", "socbank"]


def mean_and_worst(rmse: xr.DataArray) -> str:
    failed = f" ({int(rmse.isnull().sum())} failed)" if rmse.isnull().any() else ""
    return f"{100 * float(rmse.mean()):.2f} / {100 * float(rmse.max()):.1f}{failed}"


def error_and_coverage(result: xr.Dataset) -> list[str]:
    return [mean_and_worst(result.rmse), f"{100 * float(result.coverage.mean()):.0f} %"]


def by_cell_and_temperature(folder: Path, estimators: list[str], **config: Any) -> str:
    rows = []
    for cell in CELLS:
        rmse = socsweep.run_sweep(**measured(folder, cell), estimators=estimators, **config).rmse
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
        rmse = socsweep.run_sweep(**simulated(variant), estimators=ORDER, preset="cautious").rmse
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
        "defaults": by_cell_and_temperature(args.folder, ORDER),
        "cautious": by_cell_and_temperature(args.folder, ORDER[1:-1], preset="cautious"),
        "calce": by_cell_and_temperature(args.folder, ORDER[1:-1], settings=for_calce),
        "variants": socbank_variants(args.folder),
        "simulated": simulated_variants(),
        "left-out": left_out(tuning["left-out"]),
    }
    publish("accuracy.md", tables, write=args.publish)
    figures = REFERENCE.parent / "paper"
    tables = {
        **cases.study(args.folder / "calce_a123", figures),
        **identification.tables(args.folder / "calce_a123"),
        **four_axes.tables(args.folder),
        **win_map.study(args.folder, figures),
        "sign": sign_rule.table(),
    }
    publish("paper.md", tables, write=args.publish)
    for name in (*cases.PUBLISHED, *win_map.PUBLISHED) if args.publish else ():
        shutil.copy(figures / name, REFERENCE / name)


if __name__ == "__main__":
    main()
