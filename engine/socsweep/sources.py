"""A hash of the package's own code, which holds only while its files are as they were at import."""

import functools
import hashlib
import os
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path

_ROOT = Path(__file__).parent


def _files(place: Path) -> Iterator[Path]:
    if place.is_file():
        yield place
    for parent, folders, names in os.walk(place):
        folders[:] = set(folders) - {"__pycache__"}
        yield from (Path(parent, name) for name in names if name.endswith((".py", ".json")))


def _stamps(*places: Path) -> dict[str, tuple[int, int]]:
    """Return the time and the size of each file."""
    stamps = {}
    for place in places:
        for path in _files(place):
            status = path.stat()
            stamps[str(path)] = status.st_mtime_ns, status.st_size
    return stamps


_AT_IMPORT = _stamps(_ROOT)


@functools.cache
def _hashed(paths: frozenset[str]) -> str:
    ordered = sorted(map(Path, paths), key=lambda path: path.parts)
    content = b"".join(path.read_bytes().replace(b"\r\n", b"\n") for path in ordered)
    return hashlib.sha256(content).hexdigest()


def digest(names: tuple[str, ...]) -> str | None:
    """Hash some folders and files of the package.

    Return None after an upgrade or an edit, as this process may then run a mix of versions.
    """
    places = [_ROOT / name for name in names]
    inside = tuple(f"{place}{os.sep}" for place in places)
    then = {path: at for path, at in _AT_IMPORT.items() if f"{path}{os.sep}".startswith(inside)}
    with suppress(OSError):
        code = _hashed(frozenset(then))
        if then == _stamps(*places):
            return code
    _hashed.cache_clear()
    return None
