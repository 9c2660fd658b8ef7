"""Fit the paper's cell with `socsweep fit`, and write the file that is shipped.

python -m experiments.cells.a123_18650 DATA engine/socsweep/cell/a123_18650.json
"""

import argparse
import subprocess
import sys
import tempfile
from dataclasses import replace
from pathlib import Path

import numpy as np
import xarray as xr
from scipy.interpolate import make_lsq_spline

import socsweep
from socsweep.cell.fitted import FittedCell
from socsweep.fitting.priors import SOC_KNOTS
from socsweep.reading.curves.ocv_table import write_curve

CAPACITY_AH = 1.0636
CURVES = {-10: "calce_curves", 25: "calce_a123", 30: "calce_curves", 40: "calce_curves"}
LOGS = [
    (f"{cycle}_{degrees}C.csv", degrees)
    for degrees in (0, 25, 50)
    for cycle in ("DST", "US06", "FUDS")
]
KNOTS = np.union1d(SOC_KNOTS, [0.005, 0.035, 0.085, 0.7125, 0.7375, 0.965, 0.985])
ABOUT = (
    "The A123 18650 of Paizulamu et al., arXiv 2410.23646. Fitted to drive cycles at 0, 25 and 50 "
    "°C and slow tests at -10, 25, 30 and 40 °C by the CALCE Battery Research Group, University of "
    "Maryland (Xing, He, Pecht and Tsui, Applied Energy 113, 2014). The test at -10 °C is as "
    "tabulated by KikETs (CEMA_SOC_ESTIMATION). The curves are least-squares linear splines."
)


def spline_of(curve: xr.Dataset) -> xr.Dataset:
    """A cell file holds its given curve, and that must be coefficients and not the measurements."""
    soc, knots = np.linspace(0, 1, 2001), np.r_[0, KNOTS, 1]
    fits = {
        name: make_lsq_spline(soc, np.interp(soc, curve.soc, volts), knots, k=1).c.round(4)
        for name, volts in curve.items()
    }
    return xr.Dataset({name: ("soc", volts) for name, volts in fits.items()}, {"soc": KNOTS})


def fitted(data: Path, scratch: Path) -> FittedCell:
    splines = {
        degrees: spline_of(socsweep.read_ocv(data / folder / f"curve_{degrees}C.csv"))
        for degrees, folder in CURVES.items()
    }
    write_curve(socsweep.read_ocv(splines), scratch / "curves.csv")
    words = [
        *(data / "calce_a123" / name for name, _ in LOGS),
        *("--temperatures-c", *(degrees for _, degrees in LOGS)),
        *("--ocv", scratch / "curves.csv", "--capacity-ah", CAPACITY_AH),
        *("--out", scratch / "cell.json"),
    ]
    subprocess.run([sys.executable, "-m", "socsweep", "fit", *map(str, words)], check=True)
    content = socsweep.read_cell(scratch / "cell.json").content
    # As in the paper, estimators get the curve at 25 °C alone.
    given = [curve for curve in content.given_curves if curve.temperature_c == 25]
    return FittedCell(replace(content, about=ABOUT, given_curves=given))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data", type=Path)
    parser.add_argument("out", type=Path)
    args = parser.parse_args()
    with tempfile.TemporaryDirectory() as scratch:
        fitted(args.data, Path(scratch)).save(args.out)


if __name__ == "__main__":
    main()
