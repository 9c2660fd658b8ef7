"""Find CALCE's tests of cell A1-007 in a folder: its original workbooks, or CSV logs."""

import re
from pathlib import Path
from typing import NamedTuple

import numpy as np
import xarray as xr
from scipy.integrate import cumulative_trapezoid

import socsweep

CYCLE_STEPS = {"FUDS": 24, "US06": 16, "DST": 8}
SLOW_STEPS = [5, 7]
CAPACITY_AH = 1.0636  # at 25 °C

# In a drive test's name N10 is -10 °C. In an OCV test's name only OCV-10 is below zero.
_DRIVE_BOOK = re.compile(r"A1-007-DST-US06-FUDS-(N?\d+)-\d+\.xlsx?")
_OCV_BOOK = re.compile(r"A1-007-OCV(-?\d+)-\d+\.xlsx?")
_DRIVE_CSV = re.compile(r"(FUDS|US06|DST)_(-?\d+)C\.csv")
_CURVE_CSV = re.compile(r"curve_(-?\d+)C\.csv")


class Tests(NamedTuple):
    logs: dict[int, dict[str, xr.Dataset]]  # by temperature, then cycle
    curves: dict[int, xr.Dataset]


def mean_v(curve: xr.Dataset) -> xr.DataArray:
    """Return the mean of the branches, which is the curve that the paper uses."""
    return curve.ocv_v if "ocv_v" in curve else (curve.discharge_v + curve.charge_v) / 2


def _matches(folder: Path, pattern: re.Pattern[str]) -> list[tuple[Path, re.Match[str]]]:
    return [
        (path, found)
        for path in sorted(folder.rglob("*"))
        if (found := pattern.fullmatch(path.name))
    ]


def _curves(folder: Path) -> dict[int, xr.Dataset]:
    curves = {
        int(found[1]): socsweep.read_ocv(path) for path, found in _matches(folder, _CURVE_CSV)
    }
    for path, found in _matches(folder, _OCV_BOOK):
        temperature_c = -10 if found[1] == "-10" else abs(int(found[1]))
        curves[temperature_c] = socsweep.ocv_from_tests(
            *(socsweep.read_log(path, steps=step) for step in SLOW_STEPS)
        )
    if 25 not in curves:
        raise socsweep.SocsweepError(
            f"{folder} has neither curve_25C.csv nor the OCV workbook for 25 °C."
        )
    curves[25].attrs.setdefault("capacity_ah", CAPACITY_AH)
    return dict(sorted(curves.items()))


def _cycle(path: Path, step: int, capacity_ah: float) -> xr.Dataset:
    log = socsweep.read_log(path, steps=step)
    drawn_ah = cumulative_trapezoid(log.current_a, log.time, initial=0) / 3600
    return log.assign(soc_ref=("time", np.asarray(1 - drawn_ah / capacity_ah)))


def find_tests(folder: Path) -> Tests:
    """A temperature's CSV logs come before its workbook. Each cycle starts from full."""
    curves = _curves(folder)
    logs: dict[int, dict[str, xr.Dataset]] = {}
    for path, found in _matches(folder, _DRIVE_CSV):
        logs.setdefault(int(found[2]), {})[found[1]] = socsweep.read_log(path)
    for path, found in _matches(folder, _DRIVE_BOOK):
        temperature_c = int(found[1].replace("N", "-"))
        if temperature_c not in logs:
            capacity_ah = curves.get(temperature_c, curves[25]).attrs.get(
                "capacity_ah", CAPACITY_AH
            )
            logs[temperature_c] = {
                cycle: _cycle(path, step, capacity_ah) for cycle, step in CYCLE_STEPS.items()
            }
    if not logs:
        raise socsweep.SocsweepError(f"{folder} has no drive cycles of cell A1-007.")
    return Tests(dict(sorted(logs.items())), curves)
