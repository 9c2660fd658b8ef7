"""Numba's cache on disk, with a checksum. Damaged machine code would load, and then crash."""

import hashlib
import re
import time
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any

listeners: list[Callable[[str], None]] = []

_CODE_DIGITS, _VARIANT_DIGITS = 8, 16
# A kernel's file. Version 0.1.0 wrote no digits for the code.
_FILE = re.compile(
    rf"(?:\w+\.)?(?P<kernel>\w+_(?P<code>[0-9a-f]{{{_CODE_DIGITS}}})?[0-9a-f]{{{_VARIANT_DIGITS}}})"
    r"(?:-.*\.nb[ic]|\.sha256)"
)
_UNUSED_S = 30 * 86400  # after this long, another version's kernel leaves a shared folder


def kernel_name(label: str, code: str, variant: object) -> str:
    """Name a kernel by the hash of its code, and by whatever else makes it differ from others."""
    digest = hashlib.sha256(repr((code, variant)).encode()).hexdigest()
    return f"{label}_{code[:_CODE_DIGITS]}{digest[:_VARIANT_DIGITS]}"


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
    """The function's name must come from `kernel_name`."""
    dispatcher.enable_caching()
    files, record = _files(dispatcher)
    with suppress(OSError):
        return bool(files) and record.read_bytes() == _checksum(files).encode()
    return False


def _kernels_of_other_code(record: Path) -> list[list[Path]]:
    """Return the files of each kernel beside this checksum that has another hash of its code."""
    ours = _FILE.fullmatch(record.name)
    assert ours
    kernels: dict[str, list[Path]] = {}
    for path in record.parent.iterdir():
        found = _FILE.fullmatch(path.name)
        if found and found["code"] != ours["code"]:
            kernels.setdefault(found["kernel"], []).append(path)
    return list(kernels.values())


def _remove_outdated(record: Path, source_file: Path) -> None:
    """Remove the kernels of other code from the folder of this checksum.

    The folder beside the source serves that source alone. Any other may also serve another
    version, as when containers share a home folder, so there a kernel stays while it is in use.
    """
    may_be_shared = record.parent.resolve().parent != source_file.resolve().parent
    for files in _kernels_of_other_code(record):
        with suppress(OSError):  # another process may be removing them too
            last_used_s = max(path.stat().st_mtime for path in files)
            if may_be_shared and time.time() - last_used_s < _UNUSED_S:
                continue
            for path in files:
                path.unlink()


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
    files, record = _files(dispatcher)
    with suppress(OSError):
        if dispatcher.stats.cache_misses:
            record.write_bytes(_checksum(files).encode())
            _remove_outdated(record, Path(dispatcher.py_func.__code__.co_filename))
        else:
            record.touch()  # which tells another version that it is in use
