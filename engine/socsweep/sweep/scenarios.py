"""The logs that a sweep runs on, each with the curve and capacity that estimators are given."""

import glob
import hashlib
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import product
from os.path import commonpath
from pathlib import Path

import numpy as np
import xarray as xr

from socsweep.cell.curves import even_branches, read_ocv
from socsweep.cell.logs import counted_ah, read_log
from socsweep.cell.simulated import CELLS
from socsweep.errors import SocsweepError, naming
from socsweep.kernels.curve import SEGMENTS
from socsweep.sweep.config import Branches, LogData, SimulatedData

_START_TOLERANCE = 0.005


@dataclass(frozen=True)
class Scenario:
    name: str
    time_s: np.ndarray
    current_a: np.ndarray
    voltage_v: np.ndarray
    soc_ref: np.ndarray
    branches: np.ndarray
    lone_place: float
    capacity_ah: float

    @classmethod
    def of(cls, name: str, log: xr.Dataset, curve: xr.Dataset, capacity_ah: float) -> "Scenario":
        reference = log.soc_ref.values if "soc_ref" in log else np.full(log.sizes["time"], np.nan)
        known = ~np.isnan(reference)
        if known.any():
            reference = np.interp(log.time.values, log.time.values[known], reference[known])
        columns = (log.time.values, log.current_a.values, log.voltage_v.values, reference)
        time_s, current_a, voltage_v, soc_ref = (np.array(column, float) for column in columns)
        return cls(
            name,
            time_s,
            current_a,
            voltage_v,
            soc_ref,
            *even_branches(curve, SEGMENTS),
            capacity_ah,
        )

    def digest(self) -> str:
        scalars = np.array([self.lone_place, self.capacity_ah])
        digest = hashlib.sha256()
        for array in (
            self.time_s,
            self.current_a,
            self.voltage_v,
            self.soc_ref,
            self.branches,
            scalars,
        ):
            digest.update(array.tobytes())
        return digest.hexdigest()

    def start_samples(self, soc_start: np.ndarray) -> np.ndarray:
        levels, inverse = np.unique(soc_start, return_inverse=True)
        return np.array([self.start_sample(level) for level in levels])[inverse]

    def start_sample(self, level: float | None) -> int:
        """Return where the reference first falls to `level` or, if it never does, rises to it."""
        soc = self.soc_ref
        if level is None or soc[0] == level:
            return 0
        for reached in (soc <= level, soc >= level):
            crossing = reached[1:] & ~reached[:-1]
            if crossing.any():
                return int(np.argmax(crossing)) + 1
        if abs(soc[0] - level) <= _START_TOLERANCE:
            return 0
        raise SocsweepError(
            f"soc_start={level:g} is never reached in {self.name}, whose SOC spans {soc.min():.3f} "
            "to "
            f"{soc.max():.3f}. Change grid.soc_start, or set it to null to start at the first "
            "sample."
        )


def capacity_of(curve: xr.Dataset, given_ah: float | None, key: str) -> float:
    capacity_ah = given_ah or curve.attrs.get("capacity_ah")
    if capacity_ah is None:
        raise SocsweepError(f"the curve does not state a capacity. Give {key}.")
    return float(capacity_ah)


def matching_files(pattern: str) -> list[Path]:
    path = Path(pattern).expanduser()
    found = [path] if path.exists() else sorted(map(Path, glob.glob(str(path), recursive=True)))  # noqa: PTH207
    files = [file for file in found if not file.name.startswith("~$")]  # Excel's lock files
    if not files:
        raise SocsweepError(f"no file matches {pattern}.")
    return files


def _names(paths: list[Path]) -> list[str]:
    """Name files by their stems, or else by as much of their paths as tells them apart."""
    if len({path.stem for path in paths}) == len(paths):
        return [path.stem for path in paths]
    return [path.relative_to(commonpath(paths)).as_posix() for path in paths]


def _branches(curve: xr.Dataset, branches: Branches) -> xr.Dataset:
    if branches != "both" and f"{branches}_v" not in curve:
        raise SocsweepError(f"data.branches={branches}, but the curve has no such branch.")
    return curve if branches == "both" else curve[[f"{branches}_v"]]


def _measured(data: LogData) -> Iterator[tuple[str, xr.Dataset, xr.Dataset, float]]:
    curve = read_ocv(data.ocv)
    capacity_ah = capacity_of(curve, data.capacity_ah, "data.capacity_ah")
    with naming("data.path"):
        found = dict.fromkeys(
            file.absolute() for pattern in data.path for file in matching_files(pattern)
        )
    paths = [path for path in found if not path.samefile(Path(data.ocv).expanduser())] or list(
        found
    )
    options = {key: value for key, value in data.read.items() if value is not None}
    for name, path in zip(_names(paths), paths, strict=True):
        log = read_log(path, **options)
        if data.reference_start is not None:
            log["soc_ref"] = ("time", data.reference_start - counted_ah(log) / capacity_ah)
        if "soc_ref" not in log or log.soc_ref.isnull().all():
            raise SocsweepError(
                f"{path} has no reference SOC. Give its first SOC as data.reference_start, to "
                "count charge from there."
            )
        yield name, log, curve, capacity_ah


def _simulated(data: SimulatedData) -> Iterator[tuple[str, xr.Dataset, xr.Dataset, float]]:
    model = CELLS[data.cell]
    for load, temperature_c, age in product(data.loads, data.temperatures_c, data.ages):
        cell = model(data.capacity_ah, temperature_c, age)
        known = cell if data.right_curve else model(data.capacity_ah)
        name = f"{Path(load).stem}_{temperature_c:g}C" + (f"_age{age:g}" if age else "")
        with naming("data.loads"):
            log = cell.drive(load, data.cycles, data.load_seed)
        yield name, log, known.curve(), known.capacity_ah


def load_scenarios(data: SimulatedData | LogData) -> list[Scenario]:
    found = _measured(data) if isinstance(data, LogData) else _simulated(data)
    scenarios = [
        Scenario.of(
            name,
            log.isel(time=slice(None, None, data.every)),
            _branches(curve, data.branches),
            capacity,
        )
        for name, log, curve, capacity in found
    ]
    names = [scenario.name for scenario in scenarios]
    if len(set(names)) < len(names):
        raise SocsweepError(f"data gives the scenario {max(names, key=names.count)} twice.")
    return scenarios
