"""A fleet's folder: a trace for each log, and summary.csv, which agrees with them at all times.

Workers write each new trace under a temporary name. The one writer then takes the old rows out of
the summary, puts the traces in place, and writes the summary with the new rows.
"""

import os
import re
import shutil
import time
from collections import Counter
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple

from socsweep.errors import SocsweepError
from socsweep.files import (
    FLEET_RECORDS,
    TEMPORARY_NAME,
    file_digest,
    file_stamp,
    put_in_place,
    replacing,
    temporary_name,
)
from socsweep.fleet.job import Outcome, Place, Row
from socsweep.fleet.records import (
    SUMMARY,
    Record,
    read_record,
    read_records,
    write_record,
)
from socsweep.fleet.summary import with_remarks, write_summary
from socsweep.store.identity import sha256
from socsweep.store.lock import sole_writer

_WORK_PER_SUMMARY = 30  # times as long as it takes to write one
_BEING_REPLACED = {"trace": "", "error": "its trace is being replaced", "warnings": ""}


class Log(NamedTuple):
    label: str
    path: Path | None  # if the log is known by that, and not by a name that the user gave it
    stem: str


class Folder:
    def __init__(self, path: Path) -> None:
        self.path, self._records = path, read_records(path)
        self._logs: dict[str, Log] = {}  # of this run, by the names of their traces
        self._pending: dict[str, tuple[Record, Path | None]] = {}
        self._summarise_at = 0.0

    def _sources(self, log: Log) -> list[str]:
        """A path counts from this folder too, so that the two may move together."""
        if log.path is None:
            return [f"label {log.label}"]
        sources = [f"path {log.path.resolve()}"]
        with suppress(ValueError):  # they are on different drives
            sources.append(f"path {os.path.relpath(log.path, self.path)}")
        return sources

    def _known_names(self, logs: Sequence[Log]) -> list[str]:
        """Return the name that each log's trace has here already, or an empty one."""
        known = {source: name for name, one in self._records.items() for source in one.sources}
        names, seen = [], set()
        for log in logs:
            name = next(filter(None, map(known.get, self._sources(log))), "")
            names.append("" if name in seen else name)
            seen.add(name)
        return names

    def _names(self, logs: Sequence[Log]) -> list[str]:
        """A new trace is named after its log, with a hash if another has that name too."""
        known = self._known_names(logs)
        stems = [re.sub(r'[<>:"/\\|?*\0-\x1f]', "_", log.stem)[:100] for log in logs]
        others = [name for name, one in self._records.items() if one.sources and one.digest]
        taken = {name.removesuffix(".csv").lower() for name in (SUMMARY, *others, *known, "")}
        new = Counter(stem.lower() for stem, name in zip(stems, known, strict=True) if not name)
        names = []
        for log, stem, name in zip(logs, stems, known, strict=True):
            choices = [stem] if new[stem.lower()] == 1 else []
            choices += [f"{stem}_{sha256(text)[:8]}" for text in ([log.label], self._sources(log))]
            free = next((one for one in choices if one.lower() not in taken), choices[-1])
            names.append(name or f"{free}.csv")
            taken.add(names[-1].removesuffix(".csv").lower())
        return names

    def claim(self, logs: Sequence[Log], inputs: Sequence[Any], *, overwrite: bool) -> list[str]:
        """Name each log's trace. Refuse to replace an input at all, or unasked any other file."""
        names = self._names(logs)
        read = {Path(one).expanduser().resolve() for one in inputs if isinstance(one, str | Path)}
        if self.path.resolve() in read:
            raise SocsweepError(f"{self.path} is an input of this command. Choose another folder.")
        for name in (*names, SUMMARY):
            file = self.path / name
            if file.resolve() in read:
                raise SocsweepError(f"{file} is an input of this command. Choose another folder.")
            record = read_record(file) if name == SUMMARY else self._records.get(name)
            if os.path.lexists(file) and not (overwrite or (record and record.is_intact)):
                raise SocsweepError(
                    f"{file} exists, and is not as `estimate` left it. Choose another folder, or "
                    "allow `overwrite`."
                )
        self._logs = dict(zip(names, logs, strict=True))
        self._tidy()
        return names

    def _tidy(self) -> None:
        """Forget the logs that have no trace and are not of this run, and clear up after a kill."""
        self._records = {
            name: one for name, one in self._records.items() if one.digest or name in self._logs
        }
        for path in (self.path / FLEET_RECORDS).glob("*"):
            name = re.sub(r"\.(json|kept)$", "", path.name)
            is_forgotten = name.endswith(".csv") and not os.path.lexists(self.path / name)
            if re.fullmatch(TEMPORARY_NAME, path.name) or (
                is_forgotten and name not in self._records
            ):
                with suppress(OSError):
                    shutil.rmtree(path) if path.is_dir() else path.unlink()

    def _kept(self, name: str) -> Path:
        return self.path / FLEET_RECORDS / f"{name}.kept"

    def done(self, name: str, key: str | None) -> Row | None:
        """Return the row of a trace that is whole and current."""
        record = self._records.get(name)
        if not (key and record and record.is_intact and record.key == key):
            return None
        row, log = record.row | {"error": ""}, self._logs[name]
        current = replace(record, row=row, log=log.label, sources=self._sources(log))
        if current != record:
            self._pending[name] = current, None
        return row

    def place(self, name: str) -> Place:
        record = self._records.get(name, Record())
        staged = self.path / FLEET_RECORDS / temporary_name(".csv")
        trace = self.path / name if record.is_intact else None
        return Place(staged, self._kept(name), trace, record.battery)

    def finish(self, name: str, key: str | None, staged: Path, outcome: Outcome) -> Row:
        """Take a job's outcome, and return its row. A log that fails keeps its earlier trace."""
        log, row = self._logs[name], with_remarks(outcome) | {"trace": name if outcome.row else ""}
        record = Record(log.label, self._sources(log), row=row, recent=outcome.recent)
        if outcome.row:
            record = replace(
                record,
                key=None if outcome.error else key,
                digest=outcome.digest,
                stamp=file_stamp(staged),
                battery=outcome.battery,
                is_intact=True,
            )
        elif (earlier := self._records.get(name)) and earlier.digest:
            record = replace(earlier, row=earlier.row | {"error": outcome.error})
        self._pending[name] = record, staged if outcome.row else None
        if time.monotonic() > self._summarise_at:
            self.commit()
        return row

    def _summarise(self, withheld: set[str]) -> None:
        listed = [
            (name, self._records[name])
            for name in dict.fromkeys([*self._logs, *self._records])
            if name in self._records
            and (self._records[name].is_intact or not self._records[name].digest)
        ]
        rows = [_BEING_REPLACED if name in withheld else one.row for name, one in listed]
        if not rows:
            return
        file = self.path / SUMMARY
        with replacing(file, scratch=self.path / FLEET_RECORDS) as staged:
            write_summary(staged, [one.log for _, one in listed], rows)
            write_record(file, Record(digest=file_digest(staged)), read_record(file))

    def _clear_kept(self, name: str, record: Record) -> None:
        wanted = set(record.battery["kept"]) if record.battery else set()
        with suppress(OSError):
            for path in self._kept(name).iterdir():
                if path.name not in wanted:
                    path.unlink()

    def commit(self) -> None:
        """Put the finished traces in place. After an interruption, it may be called again."""
        replaced = {name for name, (_, staged) in self._pending.items() if staged}
        if replaced & set(self._records):
            self._summarise(replaced)
        for name, (record, staged) in list(self._pending.items()):
            if staged is None:
                write_record(self.path / name, record)
            elif staged.exists():
                write_record(self.path / name, record, self._records.get(name))
                put_in_place(staged, self.path / name)
            self._records[name] = record
            del self._pending[name]
            if staged:
                self._clear_kept(name, record)
        began = time.monotonic()
        self._summarise(set())
        self._summarise_at = began + _WORK_PER_SUMMARY * (time.monotonic() - began)


@contextmanager
def writing(
    path: Path, logs: Sequence[Log], inputs: Sequence[Any], *, overwrite: bool
) -> Iterator[tuple[Folder, list[str]]]:
    """Yield the folder and the name of each log's trace. Finished work is kept, come what may."""
    with sole_writer(path / SUMMARY):
        folder = Folder(path)
        names = folder.claim(logs, inputs, overwrite=overwrite)
        try:
            (path / FLEET_RECORDS).mkdir(exist_ok=True)
            try:
                yield folder, names
            finally:
                folder.commit()
        except OSError as error:
            raise SocsweepError(f"cannot write {path}: {error.strerror}.") from error
