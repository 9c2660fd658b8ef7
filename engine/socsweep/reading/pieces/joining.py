"""Join pieces into one log. Where they overlap, the one that began first counts."""

import math
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from socsweep.errors import SocsweepError, naming, warn
from socsweep.reading.cleaning.samples import checksums, typical
from socsweep.reading.pieces.arrangement import (
    TIME_DIGITS,
    Arrangement,
    Form,
    Note,
    Placed,
    arranged,
)
from socsweep.reading.pieces.piece import Columns, Piece, files_in, read_piece

_UNITS = {
    "current_a": "A",
    "voltage_v": "V",
    "temperature_c": "degC",
    "soc_ref": "1",
    "cell_voltage_v": "V",
}
_LEAST_SHARED = 10  # samples, for two pieces to be compared
_OTHER_CURRENT, _OTHER_VOLTAGE = 0.1, 0.002  # shares of their sizes, in most of those samples


def _in_form(placed: Placed, own: Columns, form: Form) -> Columns:
    count = len(own["time"])
    columns = {name: own.get(name, np.full(count, np.nan)) for name in form.variables}
    if form.cells:
        columns["cell_voltage_v"] = each_v = np.full((count, len(form.cells)), np.nan)
        each_v[:, list(map(form.cells.index, placed.piece.cells))] = own["cell_voltage_v"]
    if placed.is_flipped:
        columns["current_a"] = 0.0 - own["current_a"]
    time_s = np.round(own["time"] + placed.shift_s, TIME_DIGITS)
    return columns | {"time": time_s, "is_lost": own["is_lost"]}


def _taken(columns: Columns, which: np.ndarray) -> Columns:
    return {name: values[which] for name, values in columns.items()}


def _in_order(parts: Sequence[Columns]) -> Columns:
    whole = {name: np.concatenate([part[name] for part in parts]) for name in parts[0]}
    if np.all(np.diff(whole["time"]) > 0):
        return whole
    return _taken(whole, np.unique(whole["time"], return_index=True)[1])


def _disagree(new: Columns, old: Columns) -> bool:
    """Each has the samples of the same moments."""
    amps, volts = (typical(np.abs(new[name] - old[name])) for name in ("current_a", "voltage_v"))
    large_a = np.sqrt(np.mean(old["current_a"] ** 2))
    return bool(
        amps > _OTHER_CURRENT * large_a or volts > _OTHER_VOLTAGE * typical(old["voltage_v"])
    )


def _added(placed: Placed, new: Columns, old: Columns) -> tuple[Columns, str]:
    """Return the samples that `old` lacks, and a doubt if the two differ where both have some."""
    time_s, old_s = new["time"], old["time"]
    after = np.minimum(np.searchsorted(old_s, time_s), len(old_s) - 1)
    before = np.maximum(after - 1, 0)
    nearest = np.where(time_s - old_s[before] <= np.abs(old_s[after] - time_s), before, after)
    is_shared = np.abs(old_s[nearest] - time_s) <= placed.piece.step_s / 2
    is_shared &= time_s <= old_s[-1]
    if is_shared.sum() < _LEAST_SHARED or not _disagree(
        _taken(new, is_shared), _taken(old, nearest[is_shared])
    ):
        return _taken(new, ~is_shared), ""
    name = placed.piece.name
    if not placed.piece.origin:
        raise SocsweepError(
            f"{name} has no dates, and its time overlaps another file's, so their order is not "
            "known. Name a column of dates with the option `columns`, or give each file as a log."
        )
    if is_shared.mean() > 0.5:
        raise SocsweepError(
            f"{name} has other readings than another file has for the same time. A folder is one "
            "battery, so give each battery a folder of its own."
        )
    doubt = f"{name}: it overlaps an earlier file, with other readings; kept the earlier ones"
    return _taken(new, time_s > old_s[-1]), doubt


def _as_log(columns: Columns, form: Form) -> xr.Dataset:
    time_s = columns["time"]
    variables = {
        name: (("time", "cell")[: columns[name].ndim], columns[name], {"units": unit})
        for name, unit in _UNITS.items()
        if name in columns
    }
    cells = {"cell": form.cells} if form.cells else {}
    marks = {
        "lost_at_s": time_s[columns["is_lost"]].tolist(),
        "change_only": int(form.is_change_only),
        "series": form.series,
        "time_origin": form.time_origin,
    }
    attrs = {
        "form": "folder",
        "gaps": "hold" if form.is_held else "rest",
        **{name: value for name, value in marks.items() if value},
    }
    return xr.Dataset(variables, {"time": ("time", time_s, {"units": "s"}), **cells}, attrs)


def joined(
    arrangement: Arrangement, load: Callable[[Piece], Columns], since_s: float = -math.inf
) -> tuple[xr.Dataset, list[Note]]:
    """Return the log from `since_s` on, and doubts about overlaps. No earlier piece is loaded."""
    parts: list[Columns] = []
    notes = []
    for placed in (one for one in arrangement.placed if one.last_s >= since_s):
        new = _in_form(placed, load(placed.piece), arrangement.form)
        if overlapping := [part for part in parts if part["time"][-1] >= placed.first_s]:
            new, doubt = _added(placed, new, _in_order(overlapping))
            if doubt and placed.first_s >= since_s:
                notes.append(Note(placed.first_s, doubt))
        if len(new["time"]):
            parts.append(new)
    whole = _in_order(parts)
    if whole["time"][0] < since_s:
        whole = _taken(whole, whole["time"] >= since_s)
    return _as_log(whole, arrangement.form), notes


def read_folder(
    folder: Path, options: dict[str, Any], read: Callable[..., xr.Dataset]
) -> xr.Dataset:
    """Read every file, and leave out with a warning those that cannot be read."""
    pieces, columns, failures = [], {}, []
    with naming(str(folder)):
        for name, path in files_in(folder).items():
            try:
                piece, columns[name] = read_piece(path, name, options, read)
                pieces.append(piece)
            except SocsweepError as error:
                failures.append(str(error))
        if not pieces:
            raise SocsweepError(failures[0] if failures else "the folder has no files.")
        arrangement = arranged(pieces)
        log, notes = joined(arrangement, lambda piece: columns[piece.name])
    lines = [f"left out {failure.rstrip('.')}" for failure in failures]
    lines += [note.text for note in sorted([*arrangement.notes, *notes])]
    for line in lines:
        warn(f"{folder}: {line}")
    log.attrs |= {"files": len(pieces), "notes": "\n".join(lines)}
    log.encoding["cleaned"] = checksums(log, log.variables)
    return log
