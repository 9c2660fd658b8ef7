"""The settings of `experiment=paper` on CALCE's measured tests.

    python -m experiments.paper.cases FOLDER [--out results/paper]

FOLDER holds CALCE's original workbooks, or CSV logs. Every temperature in it is used.
"""

import argparse
import tempfile
import warnings
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import socsweep
from experiments.pages import markdown, publish
from experiments.paper import figures
from experiments.paper.calce import find_tests
from experiments.paper.simulated import COLUMNS, ERRORS, scores, sweep

STARTS = [0.8, 0.6]


def measured(folder: Path, scratch: Path) -> Iterator[tuple[int, dict[str, Any]]]:
    """Yield each temperature, with its logs and the 25 °C curve as a sweep's `data`."""
    logs, curves = find_tests(folder)
    curves[25].to_netcdf(scratch / "curve.nc")
    for degrees, cycles in logs.items():
        for cycle, log in cycles.items():
            log.to_netcdf(scratch / f"{cycle}_{degrees}C.nc")
        yield degrees, {"path": scratch / f"*_{degrees}C.nc", "ocv": scratch / "curve.nc"}


def study(folder: Path, out: Path) -> dict[str, str]:
    """Write each temperature's tracks into `out`, and return the table."""
    out.mkdir(parents=True, exist_ok=True)
    rows, every = [], {"soc_error": ERRORS}
    with tempfile.TemporaryDirectory() as scratch:
        for degrees, data in measured(folder, Path(scratch)):
            for start in STARTS:
                found = scores(data, every | {"soc_start": [start]})
                rows.append([f"{degrees} °C, from {start}".replace("-", "−"), *found])
            grid = every | {"soc_start": STARTS, "interval_length": [20]}
            figure = figures.tracks(sweep(data, grid), f"Measured at {degrees} °C")
            figure.savefig(out / f"tracks_{degrees}C_measured.png")
    return {"measured": markdown(["Measured", *COLUMNS], rows)}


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
