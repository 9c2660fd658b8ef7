"""Finished chunks, saved beside the output until the result is whole."""

import shutil
import zipfile
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from filelock import FileLock, Timeout

from socsweep.errors import SocsweepError
from socsweep.files import replacing
from socsweep.store.identity import differences
from socsweep.store.layout import Chunk


@contextmanager
def sole_writer(output: Path) -> Iterator[None]:
    """Hold the lock on `output`. The system frees it if the process dies."""
    path = output.with_name(f"{output.name}.lock")
    lock = FileLock(path, blocking=False)
    try:
        output.parent.mkdir(parents=True, exist_ok=True)
        lock.acquire()
    except Timeout:
        raise SocsweepError(
            f"another command is writing {output}. Wait for it, or choose another output."
        ) from None
    except OSError as error:
        raise SocsweepError(f"cannot write {output}: {error.strerror}.") from None
    try:
        yield
    finally:
        with suppress(OSError):
            path.unlink()
        lock.release()


@dataclass(frozen=True)
class Parts:
    folder: Path

    @classmethod
    def of(cls, output: Path) -> "Parts":
        return cls(output.with_name(f"{output.name}.parts"))

    def claim(self, identity: str, *, overwrite: bool) -> None:
        """Make sure that whatever is saved here comes from the sweep with this identity."""
        record = self.folder / "identity.json"
        try:
            changed = differences(identity, record.read_text())
        except (OSError, ValueError):
            changed = "origin"
        if changed and self._saved():
            if not overwrite:
                raise SocsweepError(
                    f"{self.folder} holds unfinished work with another {changed}. "
                    "Choose another output, or pass overwrite=true to discard it."
                )
            self.discard()
        for leftover in self.folder.glob(".*"):
            leftover.unlink()
        with replacing(record) as temporary:
            temporary.write_text(identity)

    def _saved(self) -> list[Path]:
        return list(self.folder.glob("[0-9]*.npz"))

    def _path(self, chunk: Chunk) -> Path:
        return self.folder / f"{chunk.number}.npz"

    def has(self, chunk: Chunk) -> bool:
        """Tell whether the chunk is saved and passes its checksum."""
        try:
            with zipfile.ZipFile(self._path(chunk)) as archive:
                return archive.namelist() == ["block.npy"] and archive.testzip() is None
        except Exception:  # however it is damaged, it is computed again
            return False

    def save(self, chunk: Chunk, block: np.ndarray) -> None:
        with replacing(self._path(chunk)) as temporary:
            np.savez(temporary, block=block)

    def load(self, chunk: Chunk) -> np.ndarray:
        with np.load(self._path(chunk)) as archive:
            return np.asarray(archive["block"])

    def discard(self) -> None:
        shutil.rmtree(self.folder, ignore_errors=True)
