"""Each claim of the paper beside our figure for it, and the paper's figures."""

from collections.abc import Iterator
from pathlib import Path

import numpy as np
import xarray as xr

import socsweep
from experiments.pages import markdown
from experiments.paper import figures, sign_rule
from experiments.paper.calce import find_tests, mean_v
from experiments.paper.simulated import COLD, ERRORS, LENGTHS, points, sweep
from socsweep.cell.choice import chosen_cell

PUBLISHED = tuple(
    f"paper_{name}.png"
    for name in ("circuit", "curves", "tracks_50C", "tracks_-10C", "comparison", "filters")
)
AS_PRINTED = {"preset": "cautious", "arls_p0": 1e3, "forgetting_gain": 0.004}
CELL = chosen_cell("a123_18650", "cell")
# Each part's name, variable, scale and unit, and 1 if the paper has it fall first.
CIRCUIT = ("R0", "r0_ohm", 1e3, "mΩ", 1), ("Rp", "rp_ohm", 1e3, "mΩ", 1), ("Cp", "cp_f", 1, "F", -1)
NEAR = 0.2  # a figure within this share of the paper's reproduces it

Claim = tuple[str, str, bool, str]  # the paper's, ours, whether they agree, and the kind of data


def _is_near(ours: float, theirs: float) -> bool:
    return abs(ours - theirs) <= NEAR * abs(theirs)


def _soc_gap(curve: xr.Dataset, given: xr.Dataset) -> float:
    """Return the points of SOC between two curves at one voltage, on the lower plateau."""
    soc = np.linspace(0.4, 0.65, 26)
    volts = np.interp(soc, given.soc, mean_v(given))
    found = np.interp(volts, np.maximum.accumulate(mean_v(curve).values), curve.soc)
    return 100 * float(np.abs(found - soc).mean())


def _of_the_cell(data: Path, out: Path) -> Iterator[Claim]:
    logs, curves = find_tests(data / "calce_a123")
    room, cold = curves[25], socsweep.read_ocv(data / "calce_curves/curve_-10C.csv")
    soc = np.linspace(0.3, 0.8, 101)
    apart = figures.curve_error_mv(soc, np.interp(soc, room.soc, mean_v(room)), cold)
    claim = "The 25 and −10 °C curves are 16.4 mV apart"
    yield claim, f"{apart:.1f} mV", _is_near(apart, 16.4), "Measured"
    title = f"a123_18650. From 30 to 80 %, 25 and -10 °C are {apart:.1f} mV apart (the paper: 16.4)"
    fitted = {degrees: CELL.curve(degrees) for degrees in (-10, 0, 25, 30, 40, 50)}
    figures.curves(fitted, title).savefig(out / "paper_curves.png")
    for degrees, curve, theirs, kind in (
        ("−10", cold, 17.42, "Measured"),
        ("50", fitted[50], 12.89, "Fitted to drives"),
    ):
        gap, claim = _soc_gap(curve, room), f"At {degrees} °C that is {theirs} points of SOC"
        yield claim, f"{gap:.1f}, from 40 to 65 %", _is_near(gap, theirs), kind
    loads = {"measured": logs[25]["DST"], "simulated, full": socsweep.simulate(cell=CELL)[0]}
    traces = {
        name: socsweep.estimate(log, room, soc0=1, estimator="ekf", details=True, **AS_PRINTED)
        for name, log in loads.items()
    }
    figures.circuit(loads["simulated, full"], traces).savefig(out / "paper_circuit.png")
    trace, ours, turns = traces["measured"].isel(time=slice(200, None)), [], []
    for name, key, scale, unit, sign in CIRCUIT:
        values = scale * trace[key].groupby((20 * trace.soc_ref).round()).median().values[::-1]
        turn = (sign * values).argmin()
        ours.append(f"{name} {values[0]:.0f}, {values[turn]:.0f}, {values[-1]:.0f} {unit}")
        turns.append(0 < turn < len(values) - 1)
    claim = "R0 and Rp fall and then rise, and Cp does the opposite"
    yield claim, f"Full, at the turn, and empty: {'; '.join(ours)}", all(turns), "Measured"


def _of_the_case(data: Path, out: Path) -> Iterator[Claim]:
    shipped = sweep(COLD | {"loads": ["us06"]}, rivals=["socbank"]).isel(replicate=0)
    traces = {name: socsweep.replay(shipped, estimator=name) for name in shipped.estimator.values}
    actual = CELL.curve(-10)
    figures.comparison(traces, CELL.given_curve(), actual).savefig(out / "paper_comparison.png")
    figures.filters(traces["ammkf"], 50).savefig(out / "paper_filters.png")
    result = sweep(COLD | {"loads": [data / "calce_a123/US06_25C.csv"]})
    ammkf, ukf = (result.sel(estimator=name) for name in ("ammkf", "ukf"))
    for claim, values, theirs in (
        ("On US06 at −10 °C, the AMMKF's RMSE is", ammkf.rmse, 2.97),
        ("Once converged, its largest error is", ammkf.settled_max_error, 4.68),
        ("The UKF's RMSE is", ukf.rmse, 13.05),
        ("Its largest error is", ukf.max_error, 24.72),
    ):
        agrees = _is_near(100 * float(values.mean()), theirs)
        yield f"{claim} {theirs}", points(values), agrees, "Simulated"
    runs = [socsweep.replay(ammkf, replicate=number) for number in ammkf.replicate.values]
    error = np.mean([figures.curve_error_mv(run.soc, run.corrected_ocv_v, actual) for run in runs])
    claim = "The corrected curve is 1.48 mV from the true one"
    yield claim, f"{error:.1f} mV", error <= 1.48 * (1 + NEAR), "Simulated"
    ends = xr.concat([run.isel(time=slice(49, None, 50)) for run in runs], "time")
    ends = ends.isel(time=ends.winner > 0)
    share = float((abs(ends.filter_soc - ends.soc_ref).idxmin("filter") == ends.winner).mean())
    claim = "The winner is not always the most accurate filter"
    yield (
        claim,
        f"It is the most accurate in {100 * share:.0f} % of intervals",
        share < 1,
        "Simulated",
    )


def _of_the_tracks(out: Path) -> Iterator[Claim]:
    grid = {"soc_start": [0.8, 0.6], "soc_error": ERRORS, "interval_length": [20]}
    sources = {"50": {"temperatures_c": [50], "soc_end": None}, "-10": COLD}
    found = {name: sweep(data, grid, estimators=["ammkf"]) for name, data in sources.items()}
    for name, result in found.items():
        figure = figures.tracks(result, f"Simulated at {name} °C")
        figure.savefig(out / f"paper_tracks_{name}C.png")
        means = [result.rmse.sel(soc_start=start) for start in (0.8, 0.6)]
        ours = f"{points(means[0])} from 0.8, and {points(means[1])} from 0.6"
        claim = f"At {name} °C the RMSE is under 3 on all three cycles".replace("-", "−")
        yield claim, ours, float(result.rmse.mean()) < 0.03, "Simulated"
    share = float((abs(found["50"].final_error.sel(soc_start=0.8)) < 0.02).mean())
    claim = "At 50 °C from 0.8, the error ends within 2"
    yield claim, f"In {100 * share:.0f} % of runs", share > 1 - NEAR, "Simulated"
    largest = found["-10"].max_error.sel(soc_start=0.6)
    claim = "At −10 °C from 0.6, the error first grows to about 30"
    yield claim, points(largest), _is_near(100 * float(largest.mean()), 30), "Simulated"
    final = abs(found["-10"].final_error.sel(soc_start=0.6))
    claim = "It then converges to within 5, slowly"
    yield claim, f"It ends at {points(final)}", float(final.mean()) < 0.05, "Simulated"


def _of_the_method() -> Iterator[Claim]:
    grid = {"soc_error": ERRORS, "interval_length": LENGTHS}
    means = sweep(COLD, grid, estimators=["ammkf"]).rmse.groupby("interval_length").mean(...)
    best = int(means.idxmin())
    ours = f"[It matters little](#l-and-n): from {points(means.min())} to {points(means.max())}"
    yield "L can be too short or too long; 20 or 50 is best", ours, best in (20, 50), "Simulated"
    above, below = (sign_rule.shares(error_mv, 20, "textbook").ccm for error_mv in (20, -20))
    ours = "[It is mostly positive for either sign](filters.md#the-sign-rule)"
    yield "The CCM tells the sign of the curve's error", ours, above < 0.5 < below, "Simulated"


def table(data: Path, out: Path) -> str:
    """Write the figures into `out`, and return the table."""
    claims = (*_of_the_case(data, out), *_of_the_tracks(out), *_of_the_method())
    rows = (
        [theirs, ours, "Yes" if agrees else "**No**", kind]
        for theirs, ours, agrees, kind in (*claims, *_of_the_cell(data, out))
    )
    return markdown(["The paper", "Ours", "Reproduced", "Data"], rows)
