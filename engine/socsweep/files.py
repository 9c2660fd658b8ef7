"""Find files, and write one whole or not at all."""

import glob
import hashlib
import re
import time
import uuid
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

from socsweep.errors import SocsweepError

TEMPORARY_NAME = r"\.[0-9a-f]{32}(\.[^.]*)?"  # as `temporary_name` makes them
FLEET_RECORDS = ".socsweep"  # the hidden folder within a fleet's

_EXCEL_LOCK = "~$"
_NUMBER = r"[-+]?\d+(\.\d+)?(e[-+]?\d+)?"
_WAITS_S = (0, 0.1, 0.5, 0)


def as_csv_text(cell: str) -> str:
    """Keep a spreadsheet from running a cell as a formula. A number stays a number."""
    is_formula = re.match(r"\s*[-=+@]|[\t\r]", cell) and not re.fullmatch(_NUMBER, cell)
    return f"'{cell}" if is_formula else cell


def from_csv_text(cell: str) -> str:
    return cell[1:] if as_csv_text(cell[1:]) == cell else cell


def printable(text: str) -> str:
    """Spell out the bytes of a file's name that are not UTF-8."""
    return re.sub("[\ud800-\udfff]", lambda found: f"\\x{ord(found[0]) & 0xFF:02x}", text)


def file_stamp(path: Path) -> list[int]:
    """Return a file's size and date, or nothing if there is no such file."""
    with suppress(OSError):
        status = path.stat()
        return [status.st_size, status.st_mtime_ns]
    return []


def file_digest(path: Any) -> str | None:
    """Return the hash of a file, or None for anything else."""
    with suppress(OSError, TypeError), Path(path).expanduser().open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()
    return None


def put_in_place(temporary: Path, path: Path) -> None:
    """Windows replaces no file that is open: by a result of ours, or briefly by a virus scanner."""
    for wait_s in _WAITS_S:
        with suppress(PermissionError):
            temporary.replace(path)
            return
        from socsweep.store.netcdf import let_go

        let_go(path)
        time.sleep(wait_s)
    raise SocsweepError(f"cannot replace {path}. Close it in any other program, and try again.")


def temporary_name(suffix: str) -> str:
    return f".{uuid.uuid4().hex}{suffix}"


@contextmanager
def temporary_file(folder: Path, suffix: str) -> Iterator[Path]:
    """Yield a new path, and remove whatever has it at the end."""
    path = folder / temporary_name(suffix)
    try:
        yield path
    finally:
        with suppress(OSError):
            path.unlink()


@contextmanager
def replacing(path: Path, scratch: Path | None = None) -> Iterator[Path]:
    """Yield a temporary path that takes the place of `path` once the block succeeds.

    A program that holds the old file open keeps reading that, except on Windows. The temporary
    file lies in `scratch`, which must be on the same file system, or else beside `path`.
    """
    try:
        with temporary_file(scratch or path.parent, path.suffix) as temporary:
            path.parent.mkdir(parents=True, exist_ok=True)
            yield temporary
            put_in_place(temporary, path)
    except (OSError, RuntimeError) as error:  # netCDF reports a full disk as a RuntimeError
        cause = getattr(error, "strerror", None) or f"{error}. The disk may be full"
        raise SocsweepError(f"cannot write {path}: {cause}.") from error


def refuse_input(output: Path, inputs: Iterable[str | Path]) -> None:
    """Refuse an output that is one of the inputs, however either is spelt or linked."""
    target = output.resolve()  # this also undoes a detour through a folder that is yet to be made
    for source in inputs:
        with suppress(OSError):
            if target.samefile(Path(source).expanduser()):
                raise SocsweepError(f"{output} is an input of this command. Choose another name.")


def matching_files(pattern: str) -> list[Path]:
    """A file or folder that exists is taken as named, though its name may look like a glob."""
    path = Path(pattern).expanduser()
    if path.exists():
        return [path]
    folder = next(parent for parent in (*path.parents, Path()) if parent.exists())
    found = glob.glob(str(path.relative_to(folder)), root_dir=folder, recursive=True)  # noqa: PTH207
    files = sorted(folder / name for name in found if not Path(name).name.startswith(_EXCEL_LOCK))
    if not files:
        raise SocsweepError(f"no file matches {pattern}.")
    return files
