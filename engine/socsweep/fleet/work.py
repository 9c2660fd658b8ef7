"""Estimate one log of a fleet. Whatever goes wrong with it is its own `error`."""

from dataclasses import replace
from pathlib import Path

from socsweep.errors import SocsweepError, collecting
from socsweep.files import file_digest, printable
from socsweep.fleet.battery import estimate_battery
from socsweep.fleet.job import Job, Outcome, Shared, row_of
from socsweep.reading.formats.sources import source_name
from socsweep.reading.logs import read_log
from socsweep.store.metrics import OK
from socsweep.store.traces import write_trace


def _estimate_log(shared: Shared, job: Job) -> Outcome:
    log = read_log(job.source, **shared.read)
    trace = shared.estimation.trace(log, job.capacity_ah, job.soc0, shared.details)
    if trace.attrs["status"] != OK:
        raise SocsweepError("the estimator diverged.")
    if job.place:
        write_trace(trace, job.place.staged)
    row = row_of(trace, float(trace.time.values[0]), trace.sizes["time"])
    return Outcome(row, files_read=log.attrs.get("files", int(isinstance(job.source, Path))))


def outcome_of(shared: Shared, job: Job) -> Outcome:
    goes_on = job.place and isinstance(job.source, Path) and job.source.is_dir()
    with collecting() as said:
        try:
            outcome = (estimate_battery if goes_on else _estimate_log)(shared, job)
        except SocsweepError as failure:
            outcome = Outcome(error=str(failure))
        except Exception as failure:
            outcome = Outcome(error=f"{type(failure).__name__}: {failure}")
    prefix = f"{source_name(job.source)}: "
    lines = [printable(line.removeprefix(prefix)) for line in dict.fromkeys(said)]
    return replace(
        outcome,
        error=printable(outcome.error.removeprefix(prefix)),
        warnings=lines + outcome.warnings,
        recent=lines + outcome.recent,
        digest=file_digest(job.place.staged) if job.place and outcome.row else None,
    )


def outcomes_of(shared: Shared, jobs: list[Job]) -> list[Outcome]:
    return [outcome_of(shared, job) for job in jobs]
