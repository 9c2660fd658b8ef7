"""What made each file of a fleet's folder. There is one JSON file for each, in `.socsweep`.

A record is written just before its file is replaced, and holds the `earlier` record too. So after a
kill, one of the two describes the file. Those of format version 1 have no version and no `log`.
"""

import csv
import json
import os
from contextlib import suppress
from dataclasses import dataclass, field, fields, replace
from pathlib import Path
from typing import Any

from socsweep.errors import SocsweepError
from socsweep.files import FLEET_RECORDS, file_digest, file_stamp, from_csv_text, replacing
from socsweep.fleet.job import Row

FORMAT_VERSION = 2
SUMMARY = "summary.csv"


@dataclass(frozen=True)
class Record:
    """What is known of one file.

    Attributes:
        log: The label of its log.
        sources: What that log is known by. It is the same log if any of them is the same. With
            none, it is taken for the next log of its name.
        key: A hash of all that decided the trace, if it need not be made again.
        digest, stamp: Of the file. There is no digest if the log has only ever failed.
        row: For the summary.
        recent, battery: As `Outcome` has them.
        is_intact: Whether the file is still as the record says. This is not stored.
    """

    log: str = ""
    sources: list[str] = field(default_factory=list)
    key: str | None = None
    digest: str | None = None
    stamp: list[int] | None = None
    row: Row = field(default_factory=dict)
    recent: list[str] = field(default_factory=list)
    battery: dict[str, Any] | None = None
    is_intact: bool = False


def record_path(file: Path) -> Path:
    return file.parent / FLEET_RECORDS / f"{file.name}.json"


def _stored(record: Record) -> dict[str, Any]:
    return {name: value for name, value in vars(record).items() if name != "is_intact"}


def write_record(file: Path, record: Record, earlier: Record | None = None) -> None:
    tree = {"format_version": FORMAT_VERSION, **_stored(record)}
    with replacing(record_path(file)) as temporary:
        temporary.write_text(json.dumps(tree | {"earlier": earlier and _stored(earlier)}), "utf-8")


def _parsed(tree: dict[str, Any]) -> Record:
    record = Record(**{one.name: tree[one.name] for one in fields(Record) if one.name in tree})
    if "recent" not in tree and record.row.get("warnings"):
        return replace(record, recent=[record.row["warnings"]])
    return record


def read_record(file: Path) -> Record | None:
    """Return the record that fits `file` as it is now, or else the newest."""
    try:
        tree = json.loads(record_path(file).read_text("utf-8"))
        version = int(tree.get("format_version", 1))
        both = [_parsed(one) for one in (tree, tree.get("earlier")) if one]
    except (OSError, ValueError, TypeError, AttributeError):
        return None
    if version > FORMAT_VERSION:
        raise SocsweepError(f"{file.parent} has format version {version}. Upgrade socsweep.")
    stamp = file_stamp(file)
    digest = both[0].digest if both and stamp and both[0].stamp == stamp else file_digest(file)
    for record in both:
        if digest and record.digest == digest:
            return replace(record, is_intact=True)
    return next(iter(both), None)


def _labels_in_summary(folder: Path) -> dict[str, str]:
    """Format version 1 names each trace's log in the summary alone."""
    with suppress(OSError, KeyError, ValueError, csv.Error):
        with (folder / SUMMARY).open(encoding="utf-8", newline="") as file:
            rows = list(csv.DictReader(file))
        return {from_csv_text(row["trace"] or ""): from_csv_text(row["log"]) for row in rows}
    return {}


def read_records(folder: Path) -> dict[str, Record]:
    """Return the record of each log, by its trace's name. A trace that was deleted has none."""
    records, labels = {}, None
    for path in sorted((folder / FLEET_RECORDS).glob("*.csv.json")):
        name = path.name.removesuffix(".json")
        if name == SUMMARY or not (record := read_record(folder / name)) or not record.row:
            continue
        if record.digest and not (folder / name).exists():
            continue
        if not record.log:
            labels = _labels_in_summary(folder) if labels is None else labels
            record = replace(record, log=labels.get(name, name))
            if name in labels and os.path.exists(labels[name]):  # noqa: PTH110 (it never raises)
                record = replace(record, sources=[f"path {Path(labels[name]).resolve()}"])
        records[name] = record
    return records
