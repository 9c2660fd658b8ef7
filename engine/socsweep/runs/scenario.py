"""A log, with the curve and capacity that estimators are given for it."""

import hashlib
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import xarray as xr

from socsweep.cell.curves import even_branches, family_of
from socsweep.cell.fitted import FittedCell
from socsweep.cell.population import Population
from socsweep.errors import SocsweepError
from socsweep.estimators.curve import SEGMENTS
from socsweep.estimators.inputs import Family
from socsweep.reading.curves.ocv_table import ROOM_C
from socsweep.reading.timing.gaps import gap_marks

_START_TOLERANCE = 0.005


def laid_curve(curve: xr.Dataset) -> tuple[np.ndarray, float, Family]:
    """Return a scenario's `branches`, `lone_place` and `family`."""
    return *even_branches(curve, SEGMENTS), Family(*family_of(curve, SEGMENTS))


@dataclass(frozen=True)
class Scenario:
    name: str
    time_s: np.ndarray
    current_a: np.ndarray
    voltage_v: np.ndarray
    temperature_c: np.ndarray
    soc_ref: np.ndarray
    branches: np.ndarray
    lone_place: float
    family: Family
    capacity_ah: float
    gaps: np.ndarray  # as `gap_marks` returns them
    notes: str = ""  # the record of the log's cleaning
    is_held: bool = False  # whether each current holds until the next sample
    case: str = ""
    files: tuple[Path, ...] = ()  # that it was read from
    file_hashes: tuple[str | None, ...] = ()  # of a measured log's file, and its curve's
    recipe: str = ""  # a hash of what went into the simulator, if it is simulated
    cell: FittedCell | None = None  # that it was simulated with, unless that is built from formulas
    extrapolated: tuple[str, ...] = ()  # how it goes beyond what that cell was fitted on
    # If each run has a cell of its own. The log is then the largest's, and has no true voltage.
    population: Population | None = None
    noise_name: str = ""  # by which its noise is drawn, if not by its name

    @classmethod
    def of(cls, name: str, log: xr.Dataset, curve: xr.Dataset, capacity_ah: float) -> "Scenario":
        return cls.on(laid_curve(curve), name, log, capacity_ah)

    @classmethod
    def on(
        cls, curve: tuple[np.ndarray, float, Family], name: str, log: xr.Dataset, capacity_ah: float
    ) -> "Scenario":
        unknown = np.full(log.sizes["time"], np.nan)
        degrees, reference = (
            log[key].values if key in log else unknown for key in ("temperature_c", "soc_ref")
        )
        known = ~np.isnan(reference)
        if known.any():
            reference = np.interp(log.time.values, log.time.values[known], reference[known])
        columns = (log.time.values, log.current_a.values, log.voltage_v.values, degrees, reference)
        time_s, current_a, voltage_v, degrees, soc_ref = (
            np.array(column, float) for column in columns
        )
        measured = time_s, current_a, voltage_v, degrees, soc_ref
        notes = log.attrs.get("notes", "")
        return cls(
            name,
            *measured,
            *curve,
            capacity_ah,
            gap_marks(log),
            notes,
            log.attrs.get("gaps") == "hold",
        )

    def digest(self, *, with_temperature: bool) -> str:
        """Hash the inputs, with or without what only some estimators read."""
        if self.recipe:  # what comes out of the simulator differs in its last bits by processor
            return self.recipe
        is_usual = self.family.temperatures_c.tolist() == [ROOM_C]
        thermal = [self.temperature_c, *([] if is_usual else self.family[:2])]
        scalars = np.array([self.lone_place, self.capacity_ah])
        digest = hashlib.sha256()
        for array in (
            self.time_s,
            self.current_a,
            self.voltage_v,
            self.soc_ref,
            self.branches,
            scalars,
            self.gaps,
            *(thermal if with_temperature else []),
        ):
            digest.update(array.tobytes())
        return digest.hexdigest()

    def start_samples(self, levels: np.ndarray) -> np.ndarray:
        """Do what `start_sample` does, at once for the levels that are crossed in a plain way."""
        soc, (levels, inverse) = self.soc_ref, np.unique(levels, return_inverse=True)
        falls = np.searchsorted(-np.minimum.accumulate(soc), -levels)
        rises = np.searchsorted(np.maximum.accumulate(soc), levels)
        lowest_after = np.minimum.accumulate(soc[::-1])[::-1].take(rises, mode="clip")
        starts = np.where(levels <= soc[0], falls, np.where(lowest_after > levels, rises, len(soc)))
        for index in np.flatnonzero((starts == len(soc)) | np.isnan(soc[0])):
            starts[index] = self.start_sample(levels[index])
        return starts[inverse]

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
