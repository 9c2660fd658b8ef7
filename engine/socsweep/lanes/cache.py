"""Numba's cache on disk, with a checksum. Damaged machine code would load, and then crash."""

import hashlib
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any

listeners: list[Callable[[str], None]] = []


def _load_without_compiler(cache: Any) -> None:
    """Numba imports all that it can compile before it reads its cache, which takes 0.3 s."""
    cache.load_overload = getattr(cache, "_load_overload", cache.load_overload)


def _checksum(files: list[Path]) -> str:
    return hashlib.sha256(b"".join(path.read_bytes() for path in files)).hexdigest()


def announce(label: str) -> None:
    """Tell whoever listens that an estimator is about to be compiled."""
    for listener in listeners:
        listener(label)


def _files(dispatcher: Any) -> tuple[list[Path], Path]:
    """Return a function's files in the cache, and that of their checksum."""
    folder, name = Path(dispatcher.stats.cache_path), dispatcher.py_func.__qualname__
    return sorted(folder.glob(f"*.{name}-*.nb[ic]")), folder / f"{name}.sha256"


def is_cached(dispatcher: Any) -> bool:
    """The function's name must be one that no other has."""
    dispatcher.enable_caching()
    files, record = _files(dispatcher)
    with suppress(OSError):
        return bool(files) and record.read_bytes() == _checksum(files).encode()
    return False


def compile_cached(dispatcher: Any, signature: tuple[Any, ...], label: str) -> None:
    """Load a function, or compile and store it. OSError means that there is no cache."""
    from numba.core.errors import NumbaError  # `listeners` is needed without Numba

    if not is_cached(dispatcher):
        announce(label)
        for path in _files(dispatcher)[0]:
            path.unlink(missing_ok=True)
    _load_without_compiler(dispatcher._cache)
    try:
        dispatcher.compile(signature)
    except (NumbaError, OSError):
        raise
    except Exception as error:  # another process may be writing these files
        raise OSError from error
    if dispatcher.stats.cache_misses:
        files, record = _files(dispatcher)
        with suppress(OSError):
            record.write_bytes(_checksum(files).encode())
