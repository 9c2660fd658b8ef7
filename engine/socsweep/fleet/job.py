"""One log of a fleet: its estimate, and its row of the summary."""

from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple

import xarray as xr

from socsweep.errors import SocsweepError, collecting
from socsweep.reading.formats.sources import Source, source_name
from socsweep.reading.logs import read_log
from socsweep.runs.single import Estimation
from socsweep.store.metrics import METRICS, OK
from socsweep.store.traces import write_trace

Row = dict[str, Any]

_LAST = ("soc", "soc_std", "soh", "soh_std", "usable_ah", "usable_ah_std")
_OF_A_PACK = ("usable_capacity_ah", "balancing_ah", "ends_discharge", "ends_charge", "weak_cells")


class Job(NamedTuple):
    source: Source
    capacity_ah: float
    soc0: float
    out: Path | None = None  # for its trace


def _row(trace: xr.Dataset) -> Row:
    time_s = trace.time.values
    return {
        **{name: float(trace.variables[name].values[-1]) for name in _LAST if name in trace},
        "samples": len(time_s),
        "duration_s": float(time_s[-1] - time_s[0]),
        **{
            name: trace.attrs[name]
            for name in (*_OF_A_PACK, *METRICS, "smoothed")
            if name in trace.attrs and name != "status"
        },
    }


@dataclass(frozen=True)
class Worker:
    """What all logs share."""

    estimation: Estimation
    read: Mapping[str, Any]
    details: bool

    def _trace(self, job: Job) -> xr.Dataset:
        log = read_log(job.source, **self.read)
        trace = self.estimation.trace(log, job.capacity_ah, job.soc0, self.details)
        if trace.attrs["status"] != OK:
            raise SocsweepError("the estimator diverged.")
        if job.out:
            write_trace(trace, job.out)
        return trace

    def __call__(self, job: Job) -> Row:
        """Whatever goes wrong with one log is that log's `error`."""
        with collecting() as said:
            try:
                row, error = _row(self._trace(job)), ""
            except SocsweepError as failure:
                row, error = {}, str(failure)
            except Exception as failure:
                row, error = {}, f"{type(failure).__name__}: {failure}"
        prefix = f"{source_name(job.source)}: "
        warnings = "; ".join(line.removeprefix(prefix) for line in said)
        return row | {"error": error.removeprefix(prefix), "warnings": warnings}
