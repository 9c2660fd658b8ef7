"""Find files, and write one whole or not at all."""

import glob
import uuid
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from socsweep.errors import SocsweepError


@contextmanager
def replacing(path: Path, scratch: Path | None = None) -> Iterator[Path]:
    """Yield a temporary path that takes the place of `path` once the block succeeds.

    A program that holds the old file open keeps reading the old file. The temporary
    file lies in `scratch`, which must be on the same file system, or else beside `path`.
    """
    temporary = (scratch or path.parent) / f".{uuid.uuid4().hex}{path.suffix}"
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        yield temporary
        temporary.replace(path)
    except (OSError, RuntimeError) as error:  # netCDF reports a full disk as a RuntimeError
        cause = getattr(error, "strerror", None) or f"{error}. The disk may be full"
        raise SocsweepError(f"cannot write {path}: {cause}.") from error
    finally:
        with suppress(OSError):
            temporary.unlink()


def matching_files(pattern: str) -> list[Path]:
    path = Path(pattern).expanduser()
    found = [path] if path.exists() else sorted(map(Path, glob.glob(str(path), recursive=True)))  # noqa: PTH207
    files = [file for file in found if not file.name.startswith("~$")]  # Excel's lock files
    if not files:
        raise SocsweepError(f"no file matches {pattern}.")
    return files
