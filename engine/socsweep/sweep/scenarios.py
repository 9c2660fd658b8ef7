"""Read or simulate the scenarios that a sweep's config names."""

import functools
import hashlib
from collections.abc import Iterator
from dataclasses import asdict, replace
from itertools import product
from os.path import commonpath, expanduser
from pathlib import Path

import numpy as np
import xarray as xr

from socsweep.cell.curves import capacity_of, even_branches
from socsweep.cell.loads import PROFILES
from socsweep.cell.simulated import CELLS, SimulatedCell
from socsweep.errors import SocsweepError, naming, warn
from socsweep.estimators.curve import SEGMENTS
from socsweep.files import matching_files
from socsweep.reading.curves import read_ocv
from socsweep.reading.gaps import counted_ah
from socsweep.reading.logs import read_log
from socsweep.reading.mismatch import doubt_of
from socsweep.runs.scenario import Scenario
from socsweep.store.identity import sha256
from socsweep.sweep.config import Branches, LogData, SimulatedData

_LOGS_KEPT = 16


def _names(paths: list[Path]) -> list[str]:
    """Name files by their stems, or else by as much of their paths as tells them apart."""
    if len({path.stem for path in paths}) == len(paths):
        return [path.stem for path in paths]
    return [path.relative_to(commonpath(paths)).as_posix() for path in paths]


def _branches(curve: xr.Dataset, branches: Branches) -> xr.Dataset:
    if branches != "both" and f"{branches}_v" not in curve:
        raise SocsweepError(f"data.branches={branches}, but the curve has no such branch.")
    return curve if branches == "both" else curve[[f"{branches}_v"]]


def _doubts(
    log: xr.Dataset, curve: xr.Dataset, capacity_ah: float, start: float | None
) -> list[str]:
    logged = log.soc_ref.dropna("time").values if "soc_ref" in log else np.array([])
    soc0 = next(iter(logged), 0.0) if start is None else start
    curve_v = even_branches(curve, SEGMENTS)[0].mean(axis=1)
    doubts = [doubt_of(log, curve, curve_v, capacity_ah, soc0)]
    if start is not None and len(logged):
        doubts.append(
            f"data.reference_start={start:g} replaces the log's own reference SOC, which starts at "
            f"{logged[0]:.3f}. Leave it out to use that"
        )
    return [doubt for doubt in doubts if doubt]


def _scenario(
    data: SimulatedData | LogData, name: str, log: xr.Dataset, curve: xr.Dataset, capacity_ah: float
) -> Scenario:
    kept = log.isel(time=slice(None, None, data.every))
    return Scenario.of(name, kept, _branches(curve, data.branches), capacity_ah)


def _measured(data: LogData) -> Iterator[Scenario]:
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
        with naming(str(path)):
            doubts = _doubts(log, curve, capacity_ah, data.reference_start)
        for doubt in doubts:
            warn(f"{path}: {doubt}")
        log.attrs["notes"] = "\n".join([*log.attrs["notes"].splitlines(), *doubts])
        if data.reference_start is not None:
            log["soc_ref"] = ("time", data.reference_start - counted_ah(log) / capacity_ah)
        if "soc_ref" not in log or log.soc_ref.isnull().all():
            raise SocsweepError(
                f"{path} has no reference SOC. Give its first SOC as data.reference_start, to "
                "count charge from there."
            )
        yield replace(_scenario(data, name, log, curve, capacity_ah), files=(path, Path(data.ocv)))


def _recipe(data: SimulatedData, load: str, temperature_c: float, age: float) -> str:
    """A load from a file counts by its content."""
    source = load if load in PROFILES else hashlib.sha256(Path(load).read_bytes()).hexdigest()
    return sha256(asdict(replace(data, loads=[source], temperatures_c=[temperature_c], ages=[age])))


@functools.lru_cache(maxsize=_LOGS_KEPT)
def _profile_log(cell: SimulatedCell, load: str, cycles: int, seed: int) -> xr.Dataset:
    """The jobs of a multirun share it. A `Scenario` takes copies."""
    return cell.drive(load, cycles, seed)


def _simulated(data: SimulatedData) -> Iterator[Scenario]:
    model = CELLS[data.cell]
    for load, temperature_c, age in product(
        map(expanduser, data.loads), data.temperatures_c, data.ages
    ):
        cell = model(data.capacity_ah, temperature_c, age)
        known = cell if data.right_curve else model(data.capacity_ah)
        name = f"{Path(load).stem}_{temperature_c:g}C" + (f"_age{age:g}" if age else "")
        with naming("data.loads"):
            drive = _profile_log if load in PROFILES else model.drive
            log = drive(cell, load, data.cycles, data.load_seed)
        yield replace(
            _scenario(data, name, log, known.curve(), known.capacity_ah),
            files=() if load in PROFILES else (Path(load),),
            recipe=_recipe(data, load, temperature_c, age),
        )


def load_scenarios(data: SimulatedData | LogData) -> list[Scenario]:
    scenarios = list(_measured(data) if isinstance(data, LogData) else _simulated(data))
    names = [scenario.name for scenario in scenarios]
    if len(set(names)) < len(names):
        raise SocsweepError(f"data gives the scenario {max(names, key=names.count)} twice.")
    return scenarios
