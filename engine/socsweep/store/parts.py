"""Finished chunks, saved beside the output until the result is whole."""

import json
import re
import zipfile
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from socsweep.errors import SocsweepError
from socsweep.files import TEMPORARY_NAME, replacing
from socsweep.store.identity import differences

_RECORD, _CHUNK_NAME = "identity.json", r"\d+\.npz"


@dataclass(frozen=True)
class Parts:
    folder: Path

    @classmethod
    def of(cls, output: Path) -> "Parts":
        return cls(output.with_name(f"{output.name}.parts"))

    def claim(self, identity: str, *, overwrite: bool) -> None:
        """Make sure that whatever is saved here comes from the sweep with this identity."""
        recorded = self._recorded()
        if recorded and (changed := differences(identity, recorded)) and self._named(_CHUNK_NAME):
            if not overwrite:
                raise SocsweepError(
                    f"{self.folder} holds unfinished work with another {changed}. "
                    "Choose another output, or pass overwrite=true to discard it."
                )
            self.discard()
        for leftover in self._named(TEMPORARY_NAME):
            leftover.unlink()
        with replacing(self.folder / _RECORD) as temporary:
            temporary.write_text(identity)

    def _recorded(self) -> str:
        """Return the identity of the work here, if there is any. Refuse a user's own folder."""
        with suppress(OSError, ValueError, AttributeError):
            record = (self.folder / _RECORD).read_text()
            if "code version" in json.loads(record).keys():  # noqa: SIM118 (only a dict will do)
                return record
        if self.folder.is_file() or self._named(".*") != self._named(TEMPORARY_NAME):
            raise SocsweepError(
                f"{self.folder} is in the way, and is not socsweep's. Move it, or choose another "
                "output."
            )
        return ""

    def _named(self, pattern: str) -> list[Path]:
        return sorted(path for path in self.folder.glob("*") if re.fullmatch(pattern, path.name))

    def _path(self, number: int) -> Path:
        return self.folder / f"{number}.npz"

    def has(self, number: int) -> bool:
        """Tell whether the chunk is saved and passes its checksum."""
        try:
            with zipfile.ZipFile(self._path(number)) as archive:
                return archive.namelist() == ["block.npy"] and archive.testzip() is None
        except Exception:  # however it is damaged, it is computed again
            return False

    def save(self, number: int, block: np.ndarray) -> None:
        with replacing(self._path(number)) as temporary:
            np.savez(temporary, block=block)

    def load(self, number: int) -> np.ndarray:
        with np.load(self._path(number)) as archive:
            return np.asarray(archive["block"])

    def discard(self) -> None:
        """Remove our own files, and the folder if it has no others."""
        with suppress(OSError):
            for path in [*self._named(f"{_CHUNK_NAME}|{TEMPORARY_NAME}"), self.folder / _RECORD]:
                path.unlink()
            self.folder.rmdir()
