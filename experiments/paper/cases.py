"""The study of Paizulamu et al., on CALCE's tests and on the simulated cell at -10 °C.

    python -m experiments.paper.cases FOLDER [--out results/paper]

FOLDER holds CALCE's original workbooks, or CSV logs. Every temperature in it is used.
The filters have the preset `paper`, and the AMMKF reports its winners, as in the paper.
"""

import argparse
import json
import tempfile
import warnings
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

import socsweep
from experiments.pages import markdown, publish
from experiments.paper import figures
from experiments.paper.calce import find_tests

PUBLISHED = (
    "tracks_0C.png",
    "tracks_50C.png",
    "comparison_-10C_simulated.png",
    "filters_-10C_simulated.png",
)
STARTS = (0.8, 0.6)
ERRORS = (-0.2, -0.1, 0.0, 0.1, 0.2)
AS_PRINTED = {"preset": "cautious", "arls_p0": 1e3, "forgetting_gain": 0.004}


class Condition(NamedTuple):
    name: str
    logs: dict[str, xr.Dataset]
    given: xr.Dataset  # the 25 °C curve
    actual: xr.Dataset | None  # the curve at this temperature, where it is known


def track(
    log: xr.Dataset, curve: xr.Dataset, start: float, error: float, **chosen: Any
) -> xr.Dataset:
    log = log.isel(time=slice(int(np.argmax(log.soc_ref.values <= start)), None))
    soc0 = np.clip(log.soc_ref.values[0] + error, 0, 1)
    return socsweep.estimate(log, curve, soc0=soc0, details=True, **chosen)


def simulated_cold(logs: dict[str, xr.Dataset], capacity_ah: float) -> Condition:
    """Replay the measured currents through the simulated cell."""
    cold = {}
    with tempfile.TemporaryDirectory() as folder:
        for cycle, log in logs.items():
            log.to_netcdf(path := f"{folder}/{cycle}.nc")
            cold[cycle], actual = socsweep.simulate(
                path, temperature_c=-10, capacity_ah=capacity_ah
            )
    return Condition(
        "-10 °C, simulated",
        cold,
        socsweep.simulate(capacity_ah=capacity_ah)[1],
        actual,
    )


def blended_v(curve: xr.Dataset, soc: np.ndarray, weight: float) -> np.ndarray:
    return np.interp(soc, curve.soc, (1 - weight) * curve.discharge_v + weight * curve.charge_v)


def file_name(kind: str, condition: Condition) -> str:
    return f"{kind}_{condition.name.replace(' °', '').replace(', ', '_')}.png"


def study_tracks(condition: Condition, out: Path) -> list[object]:
    traces = {
        (cycle, start): [
            track(log, condition.given, start, error, estimator="ammkf", interval_length=20)
            for error in ERRORS
        ]
        for start in STARTS
        for cycle, log in condition.logs.items()
    }
    figures.tracks(traces, ERRORS, condition.name).savefig(out / file_name("tracks", condition))
    rmse, final = (
        100 * np.abs([t.attrs[key] for own in traces.values() for t in own])
        for key in ("rmse", "final_error")
    )
    return [
        condition.name,
        f"{rmse.mean():.1f} / {rmse.max():.1f}",
        f"{np.sum(rmse < 3)} of {len(rmse)}",
        f"{np.sum(final < 2)} of {len(rmse)}",
    ]


def study_comparison(condition: Condition, out: Path) -> list[object]:
    case = (condition.logs["US06"], condition.given, 0.8, -0.1)
    ammkf, ukf = track(*case, estimator="ammkf", interval_length=50), track(*case, estimator="ukf")
    volts = partial(blended_v, weight=json.loads(ammkf.attrs["settings"])["charge_weight"])
    soc = ammkf.soc_ref.values
    known = {"25 °C curve": condition.given, "actual curve": condition.actual}
    curves = {name: volts(curve, soc) for name, curve in known.items() if curve is not None}
    figures.comparison(ammkf, ukf, curves, condition.name).savefig(
        out / file_name("comparison", condition)
    )
    figures.filters(ammkf, 50, condition.name).savefig(out / file_name("filters", condition))
    misses = "not known"
    if condition.actual is not None:
        at = ammkf.soc.values
        pairs = (volts(condition.given, at), ammkf.corrected_ocv_v.values)
        misses = " → ".join(
            f"{1000 * np.nanmean(np.abs(v - volts(condition.actual, at))):.1f}" for v in pairs
        )
    scores = [
        f"{100 * trace.attrs['rmse']:.1f} / {100 * trace.attrs['max_error']:.1f}"
        for trace in (ammkf, ukf)
    ]
    return [condition.name, *scores, misses]


def study(folder: Path, out: Path) -> dict[str, str]:
    """Write the figures into `out`, and return the tables."""
    logs, curves = find_tests(folder)
    out.mkdir(parents=True, exist_ok=True)
    room = logs[min(logs, key=lambda temperature_c: abs(temperature_c - 25))]
    conditions = [Condition(f"{t} °C", own, curves[25], curves.get(t)) for t, own in logs.items()]
    conditions.append(simulated_cold(room, curves[25].attrs["capacity_ah"]))
    dst = room.get("DST", next(iter(room.values())))
    figures.current(dst).savefig(out / "dst_current.png")
    figures.circuit(track(dst, curves[25], 1, 0, estimator="ekf", **AS_PRINTED)).savefig(
        out / "arls_parameters.png"
    )
    models = {t: socsweep.simulate(temperature_c=t)[1] for t in (-10, 0, 25, 50)}
    figures.curves({"measured": curves, "simulated": models}).savefig(out / "curves.png")
    return {
        "tracks": markdown(
            ["Cell at", "RMSE, mean / worst", "RMSE under 3", "Ends within 2"],
            [study_tracks(condition, out) for condition in conditions],
        ),
        "comparison": markdown(
            [
                "Cell at",
                "AMMKF RMSE / largest",
                "UKF RMSE / largest",
                "Curve error, given → corrected (mV)",
            ],
            [
                study_comparison(condition, out)
                for condition in conditions
                if "US06" in condition.logs
            ],
        ),
    }


def main() -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawTextHelpFormatter
    )
    parser.add_argument("folder", type=Path)
    parser.add_argument("--out", type=Path, default=Path("results/paper"))
    args = parser.parse_args()
    warnings.filterwarnings("ignore", ".*time the next row repeats", socsweep.SocsweepWarning)
    try:
        publish("paper.md", study(args.folder, args.out), write=False)
    except socsweep.SocsweepError as error:
        raise SystemExit(f"error: {error}") from None
    print(f"\nFigures: {args.out}")


if __name__ == "__main__":
    main()
