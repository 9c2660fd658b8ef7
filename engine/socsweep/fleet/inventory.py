"""The files that make up a battery's log. The samples of each are kept, so it is read only once."""

import dataclasses
from collections.abc import Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from socsweep.errors import SocsweepError, warn
from socsweep.files import file_digest, file_stamp, replacing
from socsweep.fleet.job import Shared
from socsweep.reading.formats.table import NoDataError
from socsweep.reading.logs import read_log
from socsweep.reading.pieces.arrangement import arranged
from socsweep.reading.pieces.piece import Columns, Piece, files_in, is_named_like_a_log, read_piece
from socsweep.reading.timing.origin import Origin
from socsweep.store.identity import sha256

_MOST_NAMED = 3


class Item(NamedTuple):
    piece: Piece
    stamp: list[int]  # the file's size and date, by which it is known without being opened
    digest: str
    reading: str  # as `Shared` had it
    is_archived: bool = False  # whether the file has left the folder, and is still part of the log

    @property
    def samples_file(self) -> str:
        return f"{sha256([self.digest, self.reading])[:32]}.npz"

    def as_json(self) -> dict[str, Any]:
        return self._asdict() | {"piece": dataclasses.asdict(self.piece)}

    @classmethod
    def from_json(cls, tree: dict[str, Any]) -> "Item":
        piece = Piece(**tree["piece"])
        piece = dataclasses.replace(piece, origin=piece.origin and Origin(*piece.origin))
        return cls(**tree)._replace(piece=piece)


class Inventory(NamedTuple):
    items: dict[str, Item]  # by the file's name
    error: str  # names the new files that cannot be read
    files_read: int


class DamagedError(SocsweepError):
    """Something that an earlier run kept cannot be loaded."""


def kept_samples(kept: Path, item: Item) -> Columns:
    try:
        with np.load(kept / item.samples_file, allow_pickle=False) as archive:
            return dict(archive)
    except Exception:  # zipfile and NumPy report damage in many ways
        raise DamagedError(
            f"{item.piece.name} is gone, and its samples in {kept} are damaged. Put the file back, "
            "or delete the battery's trace to start afresh."
        ) from None


def _read(shared: Shared, path: Path, name: str, kept: Path) -> Item:
    """The stamp comes first, so that a file which grows meanwhile is read again next time."""
    stamp, digest = file_stamp(path), file_digest(path)
    piece, columns = read_piece(path, name, dict(shared.read), read_log)
    item = Item(piece, stamp, str(digest), shared.reading)
    with replacing(kept / item.samples_file) as temporary:
        np.savez(temporary, **columns)  # type: ignore[arg-type]
    return item


def _known(path: Path, name: str, earlier: dict[str, Item], reading: str) -> Item | None:
    """Return the item of a file that was read before, perhaps under another name."""
    stamp, same = file_stamp(path), earlier.get(name)
    if same and (same.stamp, same.reading) == (stamp, reading):
        return same._replace(is_archived=False)
    alike = [one for one in earlier.values() if (one.stamp[0], one.reading) == (stamp[0], reading)]
    digest = file_digest(path) if alike else None
    for item in alike:
        if item.digest == digest:
            return Item(dataclasses.replace(item.piece, name=name), stamp, digest, reading)
    return None


def _archived(
    gone: Sequence[Item], present: dict[str, Item], earlier: dict[str, Item]
) -> dict[str, Item]:
    """Return those of the files that are gone which stay part of the log.

    The oldest files get archived. One that went while an older one stayed was taken out on purpose.
    """
    pieces = [item.piece for item in (*gone, *present.values())]
    first_s = {id(one.piece): one.first_s for one in arranged(pieces).placed}
    stayed = [item for name, item in present.items() if name in earlier]
    oldest_s = min((first_s[id(item.piece)] for item in stayed), default=np.inf)
    archived = {}
    for item in gone:
        name = item.piece.name
        if item.is_archived or name in present or first_s[id(item.piece)] < oldest_s:
            name = f"{name} ({item.digest[:8]})" if name in present else name
            piece = dataclasses.replace(item.piece, name=name)
            archived[name] = item._replace(piece=piece, is_archived=True)
        else:
            warn(f"{name} is gone from the folder, and so from the trace")
    return archived


def _is_rotated(old: Item, new: Item) -> bool:
    """Tell whether a name such as today.csv now has a file that began after the old one ended."""
    if bool(old.piece.origin) != bool(new.piece.origin):
        return False
    first, second = arranged([old.piece, new.piece]).placed
    return first.piece is old.piece and second.first_s >= first.last_s


def take_stock(
    shared: Shared, folder: Path, kept: Path, earlier: dict[str, Item], *, trusts_kept: bool
) -> Inventory:
    """Read what is new or has changed. A file that the trace has must stay readable."""
    present, failures, files_read = {}, [], 0
    for name, path in files_in(folder, shared.inputs).items():
        if trusts_kept and (item := _known(path, name, earlier, shared.reading)):
            present[name] = item
            continue
        try:
            present[name] = _read(shared, path, name, kept)
            files_read += 1
        except SocsweepError as error:
            if name in earlier:
                raise
            if not is_named_like_a_log(name):
                warn(f"left out {name}, which is no log")
            elif isinstance(error, NoDataError):
                warn(f"left out {str(error).rstrip('.')}")
            else:
                failures.append(str(error))
    digests = {item.digest for item in present.values()}
    gone = [
        item
        for name, item in earlier.items()
        if item.digest not in digests and (name not in present or _is_rotated(item, present[name]))
    ]
    if not present:
        raise SocsweepError(failures[0] if failures else "the folder has no logs.")
    more = [f"And {len(failures) - _MOST_NAMED} more files."] if len(failures) > _MOST_NAMED else []
    items = (_archived(gone, present, earlier) if gone else {}) | present
    left_out = " ".join([*(f"Left out {failure}" for failure in failures[:_MOST_NAMED]), *more])
    return Inventory(items, left_out, files_read)
