"""Find files, and write one whole or not at all."""

import glob
import uuid
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from socsweep.errors import SocsweepError

TEMPORARY_NAME = r"\.[0-9a-f]{32}(\.[^.]*)?"  # as `replacing` makes them

_EXCEL_LOCK = "~$"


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
