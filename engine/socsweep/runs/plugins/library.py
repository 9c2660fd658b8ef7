"""A shared library with the interface of socsweep.h. Only a helper process ever loads it."""

import ctypes
import hashlib
import math
import re
import tempfile
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

from socsweep import processes
from socsweep.errors import SocsweepError, warn
from socsweep.runs.plugins import statics

ENDING = re.compile(r"(?i)\.(so(\.\d+)*|dylib|dll)$")

_FUNCTIONS = ("socsweep_state_size", "socsweep_start", "socsweep_step")
_MOST_BYTES, _MOST_STATE_BYTES = 1 << 28, 1 << 26
_loaded: dict[str, Any] = {}
_sharing: dict[str, statics.Sharing] = {}


@dataclass(frozen=True)
class Library:
    """It carries its bytes, so that a rebuild changes no sweep in progress."""

    path: Path
    content: bytes = field(repr=False)
    digest: str
    runs_alone: bool = False  # whether its runs would disturb each other, if they took turns

    @classmethod
    def read(cls, name: str) -> "Library":
        path = Path(name).expanduser().absolute()
        try:
            with path.open("rb") as file:
                content = file.read(_MOST_BYTES + 1)
        except OSError as error:
            raise SocsweepError(f"{error.strerror}.") from None
        if len(content) > _MOST_BYTES:
            raise SocsweepError(f"it is over the limit of {_MOST_BYTES >> 20} MiB.")
        return cls(path, content, hashlib.sha256(content).hexdigest())

    @property
    def label(self) -> str:
        stem = ENDING.sub("", self.path.name)
        return re.sub(r"\W", "_", stem.removeprefix("lib") or stem)

    def isolated(self, function: Callable[..., Any], *arguments: Any) -> Any:
        try:
            return processes.call(self.digest, function, *arguments)
        except processes.CrashError as how:
            raise SocsweepError(f"the library {self.path} crashed ({how}).") from None

    def tried(self, settings: dict[str, float], nodes: int) -> "Library":
        """Look for static state, in a helper of its own, so that no real run sees what is left."""
        if self.digest not in _sharing:
            key = f"trying {self.digest}"
            with suppress(processes.CrashError):  # the real runs will show whether that matters
                _sharing[self.digest] = processes.call(key, _sharing_of, self, settings, nodes)
            processes.dismiss(key)
        found = _sharing.get(self.digest, "none")
        if found == "while running":
            warn(
                f"{self.path} keeps part of a run's state in a static variable, so its runs go "
                "one at a time. Move that into `state`, or return 0 from socsweep_state_size"
            )
        if found == "between runs":
            warn(
                f"{self.path} gives other numbers when the same run is repeated, so its results "
                "depend on the order of the runs. Reset every static variable, and any random "
                "generator, in socsweep_start"
            )
        return replace(self, runs_alone=found != "none")

    def load(self) -> Any:
        """Load a private copy, or else the file itself, which may need others beside it."""
        if self.digest not in _loaded:
            with tempfile.TemporaryDirectory(ignore_cleanup_errors=True) as folder:
                (copy := Path(folder) / self.path.name).write_bytes(self.content)
                try:
                    _loaded[self.digest] = ctypes.CDLL(str(copy))
                except OSError as error:
                    _loaded[self.digest] = self._in_place(str(error).replace(str(copy), "it"))
        return _loaded[self.digest]

    def _in_place(self, failure: str) -> Any:
        with suppress(OSError):
            if self.path.read_bytes() == self.content:
                return ctypes.CDLL(str(self.path))
        raise SocsweepError(f"it cannot be loaded ({failure}).")


def state_size(library: Library) -> int:
    function = library.load().socsweep_state_size
    function.restype = ctypes.c_size_t
    if (size := int(function())) > _MOST_STATE_BYTES:
        raise SocsweepError(f"its state has {size} bytes, over the limit of {_MOST_STATE_BYTES}.")
    return size


def _sharing_of(library: Library, settings: dict[str, float], nodes: int) -> statics.Sharing:
    return statics.sharing(library.load(), state_size(library), list(settings.values()), nodes)


def default_settings(library: Library) -> dict[str, float]:
    """Check the library's interface, and return its settings in their order."""
    loaded = library.load()
    if lacking := [name for name in _FUNCTIONS if not hasattr(loaded, name)]:
        raise SocsweepError(f"it exports no {lacking[0]}. Include socsweep.h, and define that.")
    state_size(library)
    if not hasattr(loaded, "socsweep_settings"):
        return {}
    loaded.socsweep_settings.restype, settings = ctypes.c_char_p, {}
    for word in (loaded.socsweep_settings() or b"").decode(errors="replace").split():
        name, _, text = word.partition("=")
        with suppress(ValueError):
            if name.isidentifier() and name not in settings and math.isfinite(float(text)):
                settings[name] = float(text)
                continue
        raise SocsweepError(
            f"socsweep_settings has {word[:60]!r}. Write each once, as NAME=NUMBER."
        )
    return settings
