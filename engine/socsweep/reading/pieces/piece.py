"""One file of a battery's folder: its samples, and what it takes to put them in their place."""

import os
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Literal, TypeAlias

import numpy as np
import xarray as xr

from socsweep.errors import SocsweepError, collecting
from socsweep.files import FLEET_RECORDS, printable
from socsweep.reading.cleaning.samples import usual_step
from socsweep.reading.cleaning.sign import BY_CONVENTION, UnclearSignError
from socsweep.reading.timing.origin import Origin

Columns: TypeAlias = dict[str, np.ndarray]  # a log's variables, `time`, and `is_lost`

_LOG_ENDINGS = ".csv .tsv .txt .dat .log .json .jsonl .xls .xlsx .mat .mpt .nc .parquet"
_OF_THE_SYSTEM = ("thumbs.db", "desktop.ini")


@dataclass(frozen=True)
class Piece:
    """All but a file's samples. It is stored as JSON.

    Attributes:
        name: Its path within the folder.
        first_s, last_s: In its own time.
        positive: The direction that was read as positive, if the file's format left a choice.
        sign_source: What that rests on. With `nothing`, `sign_doubt` says why.
        is_held: Whether each current holds until the next sample.
    """

    name: str
    first_s: float
    last_s: float
    step_s: float
    origin: Origin | None
    positive: str
    sign_source: Literal["evidence", "convention", "nothing"]
    sign_doubt: str
    is_held: bool
    is_change_only: bool
    variables: list[str]
    cells: list[Any]
    series: int | None
    warnings: list[str]


def is_named_like_a_log(name: str) -> bool:
    return Path(name).suffix.lower() in _LOG_ENDINGS.split()


def files_in(folder: Path, without: Iterable[Path] = ()) -> dict[str, Path]:
    """Return the files at any depth, by name. Hidden ones and a fleet's output are none of them."""

    def refuse(error: OSError) -> None:
        raise SocsweepError(f"cannot list {error.filename}: {error.strerror}.")

    found, skipped = {}, {path.resolve() for path in without}
    for parent, folders, names in os.walk(folder, onerror=refuse):
        folders[:] = [
            name
            for name in folders
            if not name.startswith(".") and not Path(parent, name, FLEET_RECORDS).is_dir()
        ]
        for name in names:
            path = Path(parent, name)
            is_hidden = name.startswith((".", "~$")) or name.lower() in _OF_THE_SYSTEM
            if not is_hidden and path.is_file() and path.resolve() not in skipped:
                found[printable(path.relative_to(folder).as_posix())] = path
    return dict(sorted(found.items()))


def _columns(log: xr.Dataset) -> Columns:
    columns = {str(name): variable.values for name, variable in log.data_vars.items()}
    is_lost = np.zeros(log.sizes["time"] + 1, bool)
    is_lost[np.searchsorted(log.time.values, np.ravel(log.attrs.get("lost_at_s", [])))] = True
    return columns | {"time": log.time.values, "is_lost": is_lost[:-1]}


def read_piece(
    path: Path, name: str, options: dict[str, Any], read: Callable[..., xr.Dataset]
) -> tuple[Piece, Columns]:
    """A quiet day may not show the current's sign, which the other files then settle."""
    doubt, prefix = "", f"{path}: "
    try:
        with collecting() as said:
            try:
                log = read(path, **options)
            except UnclearSignError as error:
                doubt, log = str(error), read(path, **options | {"sign": "discharge"})
    except SocsweepError as error:
        error.args = (f"{name}: {str(error).removeprefix(prefix)}",)
        raise
    positive, is_chosen, why = log.attrs["sign"].partition(" is positive, ")
    time_s = log.time.values
    piece = Piece(
        name=name,
        first_s=float(time_s[0]),
        last_s=float(time_s[-1]),
        step_s=usual_step(time_s),
        origin=log.encoding["origin"],
        positive=positive if is_chosen else "",
        sign_source="nothing" if doubt else "convention" if why == BY_CONVENTION else "evidence",
        sign_doubt=doubt.removeprefix(prefix),
        is_held=log.attrs["gaps"] == "hold",
        is_change_only="change_only" in log.attrs,
        variables=sorted(map(str, log.data_vars)),
        cells=log.cell.values.tolist() if "cell" in log.dims else [],
        series=log.attrs.get("series"),
        warnings=[line.removeprefix(prefix) for line in said],
    )
    return piece, _columns(log)
