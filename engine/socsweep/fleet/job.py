"""One log of a fleet: what a worker is given, and what it hands back."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, NamedTuple

import xarray as xr

from socsweep.reading.formats.sources import Source
from socsweep.runs.single import Estimation
from socsweep.store.metrics import ENERGY, METRICS
from socsweep.store.traces import dates_of

Row = dict[str, Any]

_LAST = ("soc", "soc_std", "soh", "soh_std", "usable_ah", "usable_ah_std")
_OF_A_PACK = ("usable_capacity_ah", "balancing_ah", "ends_discharge", "ends_charge", "weak_cells")


@dataclass(frozen=True)
class Shared:
    """What all logs share.

    Attributes:
        recipe: A hash of it all, or None for a user's estimator, which may depend on anything.
        reading: A hash of what decides how a file is read.
        inputs: Files that may lie in a battery's folder and are no logs, such as the curve.
    """

    estimation: Estimation
    read: Mapping[str, Any]
    details: bool
    recipe: str | None
    reading: str
    inputs: tuple[Path, ...]


class Place(NamedTuple):
    """Where a job's work goes. No worker changes a file that the fleet's folder relies on."""

    staged: Path  # for the new trace
    kept: Path  # a folder for a battery's samples and saved state
    trace: Path | None  # the earlier trace, if it is as we left it
    battery: dict[str, Any] | None  # what the last run noted of a battery


class Job(NamedTuple):
    number: int
    source: Source
    capacity_ah: float
    soc0: float
    place: Place | None = None


@dataclass(frozen=True)
class Outcome:
    """What became of a job.

    Attributes:
        row: Its figures for the summary. It is empty if the job failed.
        error: Why it failed, or else which of a battery's files were left out.
        recent: The warnings that are about the last week of the log, or about all of it.
        digest: Of the staged trace.
    """

    row: Row = field(default_factory=dict)
    error: str = ""
    warnings: list[str] = field(default_factory=list)
    recent: list[str] = field(default_factory=list)
    battery: dict[str, Any] | None = None
    files_read: int = 0
    digest: str | None = None


def row_of(trace: xr.Dataset, first_s: float, samples: int) -> Row:
    """`trace` may be the last stretch alone, of a log that has `samples` from `first_s` on."""
    own, attrs, last_s = trace.variables, trace.attrs, float(trace.time.values[-1])
    row: Row = {
        **{name: float(own[name].values[-1]) for name in _LAST if name in own},
        "samples": samples,
        "duration_s": last_s - first_s,
        **{
            name: attrs[name]
            for name in (*_OF_A_PACK, *METRICS, "smoothed")
            if name in attrs and name != "status"
        },
        **{name: float(own[name].values[-1]) for name in ENERGY},
    }
    if origin := attrs.get("time_origin"):
        row["first_date"], row["last_date"] = dates_of(origin, [first_s, last_s])
    return row
