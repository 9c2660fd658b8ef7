"""Which batteries need a look, from a fleet's records and traces."""

import io
import re
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd

from socsweep.errors import SocsweepError
from socsweep.fleet.records import Record, read_records

KINDS = ("Failed", "Weak cell", "Fading capacity", "Stale log", "Doubtful log")  # the worst first
LOW_CAPACITY = 0.9  # of the given one
FALL = 0.03  # of the capacity, beyond two standard deviations at each end
STALE = pd.Timedelta(days=2)
WIDE_STD = 0.1

_ROWS = 1500
_LEAST_FLEET = 4  # in which a warning that most batteries have singles none of them out


class Finding(NamedTuple):
    kind: str
    text: str
    weight: float = 0.0  # orders those of one kind, the largest first

    @property
    def brief(self) -> str:
        """Its first clause, without any advice."""
        return re.split(r"(?<=\w); |\. (?=[A-Z])", self.text)[0].rstrip(".") + "."


@dataclass
class Battery:
    name: str
    record: Record
    trace: pd.DataFrame  # some of its rows, with the last; it is empty if there is none
    findings: list[Finding] = field(default_factory=list)

    @property
    def last_date(self) -> pd.Timestamp | None:
        """A local clock is taken for UTC."""
        date = self.record.row.get("last_date")
        return pd.Timestamp(date).tz_localize(None) if date else None

    @property
    def capacity(self) -> tuple[pd.Series, pd.Series] | None:
        """Its typical cell's capacity over the given one, and the standard deviation of that."""
        for labels in ((r"cell_soh_\d+", r"cell_soh_std_\d+"), ("soh", "soh_std")):
            soh, std = (self.trace.filter(regex=f"^{label}$") for label in labels)
            if soh.size:
                return soh.median(axis=1), std.median(axis=1)
        return None


class Fleet(NamedTuple):
    batteries: list[Battery]  # those that need a look come first
    newest: pd.Timestamp | None  # up to which most of it has reported
    common: list[str]  # sentences on the warnings that most batteries have


def _some_rows(path: Path) -> pd.DataFrame:
    """A trace may have gigabytes, so seek to rows from all along it."""
    with path.open("rb") as file:
        header, first = file.readline(), file.tell()
        size, rows = file.seek(0, io.SEEK_END), {}
        for offset in np.linspace(first - 1, size, _ROWS).astype(int).tolist():
            file.seek(offset)
            file.readline()
            rows[file.tell()] = file.readline()
        file.seek(max(size - 64 * len(header), first))
        last = file.read().splitlines(keepends=True)[-1]
    text = b"".join(dict.fromkeys([header, *rows.values(), last]))
    return pd.read_csv(io.BytesIO(text)).sort_values("time_s", ignore_index=True)


def _battery(folder: Path, name: str, record: Record) -> Battery:
    if record.is_intact:
        return Battery(record.log, record, _some_rows(folder / name))
    battery = Battery(record.log, record if not record.digest else Record(), pd.DataFrame())
    if record.digest:
        text = f"Something else has changed its trace, {name}. Estimate it again, with --overwrite."
        battery.findings.append(Finding("Failed", text))
    return battery


def _sentence(text: str) -> str:
    """A file's name keeps its case."""
    is_named = re.match(r"\S+\.\w+\b|'", text)
    return f"{text[:1] if is_named else text[:1].upper()}{text[1:].rstrip('.')}."


def _weak_cells(battery: Battery) -> Iterator[Finding]:
    for cell in str(battery.record.row.get("weak_cells", "")).split():
        cells = battery.trace.filter(regex=r"^cell_soh_\d+$")
        if (column := f"cell_soh_{cell}") not in cells:
            yield Finding("Weak cell", f"Cell {cell} has clearly less capacity than the others.")
            continue
        share = cells[column].iloc[-1] / cells.drop(columns=column).iloc[-1].median()
        text = f"Cell {cell} has {100 * share:.0f} % of the others' capacity."
        yield Finding("Weak cell", text, -share)


def _fading(battery: Battery) -> Iterator[Finding]:
    if not (capacity := battery.capacity):
        return
    soh, std = capacity
    now, most, best = soh.iloc[-1], soh.iloc[-1] + 2 * std.iloc[-1], (soh - 2 * std).idxmax()
    has_fallen = soh[best] - 2 * std[best] - most > FALL
    if has_fallen or most < LOW_CAPACITY:
        before = f", down from {100 * soh[best]:.0f} %" if has_fallen else ""
        text = f"It has {100 * now:.0f} ± {200 * std.iloc[-1]:.0f} % of the given capacity{before}."
        yield Finding("Fading capacity", text, -now)


def _staleness(battery: Battery, newest: pd.Timestamp | None) -> Iterator[Finding]:
    if newest is None or (last := battery.last_date) is None:
        return
    days = (newest - last) / pd.Timedelta(days=1)
    if newest - last > STALE:
        text = f"It ends on {last:%Y-%m-%d}, {days:.0f} days before the fleet's other logs."
        yield Finding("Stale log", text, days)
    elif last > pd.Timestamp.now() + STALE:
        yield Finding("Doubtful log", f"It ends on {last:%Y-%m-%d}, which is yet to come.")


def _doubts(battery: Battery) -> dict[str, str]:
    """Return the newest warning of each kind, by its words without names and numbers."""
    lines = list(battery.record.recent)
    if (std := battery.record.row.get("soc_std", 0)) > WIDE_STD:
        lines.append(f"its last SOC is known only to ± {200 * std:.0f} points")
    doubts: dict[str, str] = {}
    for line in lines:
        words = re.findall(r"[a-z]{3,}", re.sub(r"^[^:]*\.\w+: |'[^']*'", "", line))
        doubts.setdefault(" ".join(word.removesuffix("s") for word in words[:4]), line)
    return doubts


def _add_doubts(batteries: Sequence[Battery]) -> list[str]:
    """The rarer a warning is, the more it says of its battery. Return the common ones."""
    each = [_doubts(battery) for battery in batteries]
    counts = Counter(kind for doubts in each for kind in doubts)
    common: dict[str, str] = {}
    for battery, doubts in zip(batteries, each, strict=True):
        for kind, line in doubts.items():
            if len(batteries) >= _LEAST_FLEET and counts[kind] > len(batteries) / 2:
                said = f"{counts[kind]} batteries have a warning like this one, of {battery.name}"
                common.setdefault(kind, f"{said}: {line.rstrip('.')}.")
            else:
                battery.findings.append(Finding("Doubtful log", _sentence(line), -counts[kind]))
    return list(common.values())


def _urgency(finding: Finding) -> tuple[int, float]:
    return KINDS.index(finding.kind), -finding.weight


def read_fleet(folder: Path) -> Fleet:
    batteries = [_battery(folder, *entry) for entry in read_records(folder).items()]
    if not batteries:
        raise SocsweepError(f"{folder} has no traces. `socsweep estimate` writes them.")
    # One clock that is far ahead must not make the others look stale.
    dates = sorted(filter(None, (battery.last_date for battery in batteries)))
    dates = [date for date in dates if date < pd.Timestamp.now() + STALE]
    newest = dates[int(0.9 * len(dates))] if dates else None
    for battery in batteries:
        if error := battery.record.row.get("error"):
            battery.findings.append(Finding("Failed", _sentence(error)))
        battery.findings += [*_weak_cells(battery), *_fading(battery), *_staleness(battery, newest)]
    common = _add_doubts(batteries)
    for battery in batteries:
        battery.findings.sort(key=_urgency)
    batteries.sort(key=lambda one: _urgency(one.findings[0]) if one.findings else (len(KINDS), 0))
    return Fleet(batteries, newest, common)
