"""Numba's cache on disk, with a checksum. Damaged machine code would load, and then crash."""

import hashlib
from contextlib import suppress
from pathlib import Path
from typing import Any

from numba.core.errors import NumbaError


def _load_without_compiler(cache: Any) -> None:
    """Numba imports all that it can compile before it reads its cache, which takes 0.3 s."""
    cache.load_overload = getattr(cache, "_load_overload", cache.load_overload)


def _checksum(files: list[Path]) -> str:
    return hashlib.sha256(b"".join(path.read_bytes() for path in files)).hexdigest()


def compile_cached(dispatcher: Any, signature: tuple[Any, ...]) -> None:
    """Load or compile a function whose name no other has. OSError means that there is no cache."""
    dispatcher.enable_caching()
    _load_without_compiler(dispatcher._cache)
    folder, name = Path(dispatcher.stats.cache_path), dispatcher.py_func.__qualname__
    record, pattern = folder / f"{name}.sha256", f"*.{name}-*.nb[ic]"
    files, is_sound = sorted(folder.glob(pattern)), False
    with suppress(OSError):
        is_sound = record.read_bytes() == _checksum(files).encode()
    for path in () if is_sound else files:
        path.unlink(missing_ok=True)
    try:
        dispatcher.compile(signature)
    except (NumbaError, OSError):
        raise
    except Exception as error:  # another process may be writing these files
        raise OSError from error
    if dispatcher.stats.cache_misses:
        with suppress(OSError):
            record.write_bytes(_checksum(sorted(folder.glob(pattern))).encode())
