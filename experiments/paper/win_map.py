"""Where the AMMKF beats the EKF and the UKF: the start's error against each kind of curve error."""

from pathlib import Path
from typing import Any

import xarray as xr
from matplotlib.figure import Figure

import socsweep
from experiments.accuracy.suites import measured
from experiments.pages import markdown
from socsweep.analysis.report.figures import difference_map

RIVALS = ["ekf", "ukf"]
ESTIMATORS = ["coulomb", *RIVALS, "bias_ekf", "ammkf"]
CURVE_ERRORS = {
    "osc_shift_mv": [-40, -20, -10, 0, 10, 20, 40],
    "osc_tilt_mv": [-80, -40, -20, 0, 20, 40, 80],
    "osc_stretch": [-0.2, -0.1, -0.05, 0, 0.05, 0.1, 0.2],
    "osc_warp_mv": [0, 2.5, 5, 10, 20, 40],
}
TEMPERATURE = "Temperature (°C)"
SIMULATED_C = [-10, 0, 10, 25, 40, 50]
WARPS = 16
# Each has the errors of the start, and the variance that the filters are told it has.
STARTS = {
    "unknown": ([-0.2, -0.1, 0.0, 0.1, 0.2], 0.02),
    "known": ([-0.04, -0.02, 0.0, 0.02, 0.04], 1e-4),
}
PUBLISHED = tuple(f"map_{start}_start.png" for start in STARTS)
CLEAR = 0.01  # a lead of one point
REACH = 10  # points, at which the colours end


def cells(folder: Path) -> dict[str, dict[str, Any]]:
    """Return each cell's `data`, at all of its temperatures."""
    return {
        "Thevenin cell, simulated": {"cell": "thevenin", "temperatures_c": SIMULATED_C},
        "LFP cell, simulated": {"temperatures_c": SIMULATED_C},
        "A123 18650, measured": measured(folder, "calce_a123")["data"],
        "A123 26650, measured": measured(folder, "a123_26650")["data"],
    }


def at_25(data: dict[str, Any]) -> dict[str, Any]:
    if "path" not in data:
        return data | {"temperatures_c": [25]}
    logs = data["path"].parent.glob(data["path"].name)
    return data | {"path": sorted(path for path in logs if path.stem.endswith("_25C"))}


def scores(data: dict[str, Any], start: str, kind: str) -> xr.DataArray:
    """Return mean RMSEs [estimator, kind, soc_error]. `single` is the AMMKF with n = 1."""
    errors, variance = STARTS[start]
    axis = {kind: CURVE_ERRORS[kind]} if kind in CURVE_ERRORS else {}
    rmse = socsweep.run_sweep(
        experiment="protocol",
        estimators=ESTIMATORS,
        data=at_25(data) if axis else data,
        settings={name: {"p0_soc": variance} for name in ESTIMATORS},
        grid={"soc_error": errors, "filter_count": [1, 5], **axis},
        replicates=WARPS if kind == "osc_warp_mv" else 1,
    ).rmse
    single = rmse.sel(estimator=["ammkf"], filter_count=1, drop=True).assign_coords(
        estimator=["single"]
    )
    rmse = xr.concat([rmse.sel(filter_count=5, drop=True), single], "estimator")
    degrees = [int(name.rpartition("_")[2].removesuffix("C")) for name in rmse.scenario.values]
    rmse = rmse.assign_coords({TEMPERATURE: ("scenario", degrees)})
    means = rmse.mean(["soc_start", "replicate"], skipna=False)
    means = means.mean("scenario") if axis else means.groupby(TEMPERATURE).mean()
    return means.transpose("estimator", kind, "soc_error")


def lead(means: xr.DataArray) -> xr.DataArray:
    """Return the AMMKF's RMSE less that of the better rival at each point."""
    return means.sel(estimator="ammkf", drop=True) - means.sel(estimator=RIVALS).min("estimator")


def figure(found: dict[str, dict[str, xr.DataArray]], start: str) -> Figure:
    page = Figure(figsize=(17, 11.5), dpi=80, layout="constrained")
    page.suptitle(
        f"The start is {start}. ammkf's mean RMSE less that of the better of ekf and ukf, in "
        "points. Blue is where ammkf wins, and bold is a point or more.",
        fontsize=14,
    )
    for row, (cell, by_kind) in zip(page.subfigures(len(found)), found.items(), strict=True):
        row.suptitle(cell, fontweight="bold")
        for ax, means in zip(row.subplots(1, len(by_kind)), by_kind.values(), strict=True):
            difference_map(lead(means), abs(lead(means)) >= CLEAR, ax=ax, reach=REACH)
    return page


def table(found: dict[str, dict[str, dict[str, xr.DataArray]]]) -> str:
    """Summarise each kind of error over the cells, without the level that is no error."""
    rows, names = [], [*ESTIMATORS[:-1], "single", "ammkf"]
    for start, by_cell in found.items():
        for kind in (*CURVE_ERRORS, TEMPERATURE):
            none = 25 if kind == TEMPERATURE else 0
            maps = [by_kind[kind].drop_sel({kind: none}) for by_kind in by_cell.values()]
            leads = [value for means in maps for value in lead(means).values.ravel()]
            shares = (
                sum(side * value >= CLEAR for value in leads) / len(leads) for side in (-1, 1)
            )
            means = sum(means.mean([kind, "soc_error"]) for means in maps) / len(maps)
            rows.append(
                [
                    start,
                    "temperature" if kind == TEMPERATURE else kind.split("_")[1],
                    " / ".join(f"{100 * share:.0f}" for share in shares),
                    *(f"{100 * means.sel(estimator=name).item():.1f}" for name in names),
                ]
            )
    labels = [*(f"`{name}`" for name in ESTIMATORS[:-1]), "`ammkf`, n = 1", "`ammkf`"]
    return markdown(["Start", "Curve error", "Won / lost (%)", *labels], rows)


def study(folder: Path, out: Path) -> dict[str, str]:
    """Write a figure for each kind of start into `out`, and return the table."""
    found = {
        start: {
            cell: {kind: scores(data, start, kind) for kind in (*CURVE_ERRORS, TEMPERATURE)}
            for cell, data in cells(folder).items()
        }
        for start in STARTS
    }
    for name, (start, by_cell) in zip(PUBLISHED, found.items(), strict=True):
        figure(by_cell, start).savefig(out / name)
    return {"map": table(found)}
