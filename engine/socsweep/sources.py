"""A hash of the package's own code, which holds only while its files are as they were at import."""

import functools
import hashlib
import os
from contextlib import suppress
from pathlib import Path

_ROOT = Path(__file__).parent


def _stamps(folder: Path) -> dict[str, tuple[int, int]]:
    found = {}
    for parent, folders, names in os.walk(folder):
        folders[:] = set(folders) - {"__pycache__"}
        for path in (Path(parent, name) for name in names if name.endswith((".py", ".json"))):
            found[str(path)] = (status := path.stat()).st_mtime_ns, status.st_size
    return found


_AT_IMPORT = _stamps(_ROOT)


@functools.cache
def _hashed(paths: frozenset[str]) -> str:
    ordered = sorted(map(Path, paths), key=lambda path: path.parts)
    content = b"".join(path.read_bytes().replace(b"\r\n", b"\n") for path in ordered)
    return hashlib.sha256(content).hexdigest()


def digest(folders: tuple[str, ...]) -> str | None:
    """Return None after an upgrade or an edit, as this process may then run a mix of versions."""
    inside = tuple(f"{_ROOT / folder}{os.sep}" for folder in folders)
    then = {path: stamp for path, stamp in _AT_IMPORT.items() if path.startswith(inside)}
    with suppress(OSError):
        code = _hashed(frozenset(then))
        if then == {path: at for one in folders for path, at in _stamps(_ROOT / one).items()}:
            return code
    _hashed.cache_clear()
    return None
