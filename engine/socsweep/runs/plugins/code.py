"""The code behind a user's class: load it, fingerprint it, send it, and point into it."""

import functools
import hashlib
import importlib
import inspect
import re
import sys
import sysconfig
import traceback
from collections.abc import Collection, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, field
from pathlib import Path
from types import CodeType, FunctionType, ModuleType
from typing import Any

import cloudpickle
import numpy as np

from socsweep.errors import SocsweepError, suggest

_LIBRARY_FOLDERS = {"site-packages", "dist-packages"}
_PLAIN = (bool, int, float, complex, str, bytes, type(None))


def failure(error: BaseException, files: Collection[str]) -> str:
    """Say in one line what went wrong, and at which line of one of the user's `files`."""
    places = [(frame.filename, frame.lineno) for frame in traceback.extract_tb(error.__traceback__)]
    lines = re.sub(r"\x1b\[[\d;]*m", "", str(error)).splitlines()
    if isinstance(error, SyntaxError):
        places, lines = [(str(error.filename), error.lineno)], [error.msg]
    elif type(error).__module__.startswith("numba"):  # its message lists the innermost place first
        places = re.findall(r"During: .* at (.+) \((\d+)\)", "\n".join(lines))[::-1]
        lines = [
            line for line in lines if line.strip() and not line.startswith("Failed in nopython")
        ]
        lines = lines[:2] if lines and lines[0].endswith(":") else lines[:1]
    where = [f"{file}, line {line}: " for file, line in places if file in files]
    what = " ".join(" ".join(lines).split())[:300].rstrip(".")
    return f"{where[-1] if where else ''}{type(error).__name__}{': ' if what else ''}{what}"


@contextmanager
def _importing(path: Path) -> Iterator[None]:
    """Search the working folder first, and turn what the user's file raises into one line."""
    sys.path.insert(0, folder := str(Path.cwd()))
    importlib.invalidate_caches()
    try:
        yield
    except SocsweepError:
        raise
    except (Exception, SystemExit) as error:
        named = [str(path), str(getattr(error, "filename", path))]
        raise SocsweepError(f"{failure(error, named)}.") from error
    finally:
        sys.path.remove(folder)


@functools.cache
def _executed(path: Path, source: bytes) -> ModuleType:
    """Each version of a file is a module of its own, so that a notebook sees an edit."""
    module = ModuleType(f"{path.stem}_{hashlib.sha256(bytes(path) + source).hexdigest()[:8]}")
    module.__file__, sys.modules[module.__name__] = str(path), module
    exec(compile(source, str(path), "exec", dont_inherit=True), vars(module))
    return module


def class_named(name: str) -> type:
    """Return the class `module.Class`, from the working folder or else from what is installed."""
    module_name, _, class_name = name.rpartition(".")
    if not all(part.isidentifier() for part in name.split(".")) or class_name == "py":
        raise SocsweepError("name a class as FILE.CLASS, such as mine.Observer for one in mine.py.")
    path = Path.cwd() / f"{module_name.replace('.', '/')}.py"
    with _importing(path):
        try:
            is_lone_file = path.is_file() and "." not in module_name
            module = (
                _executed(path, path.read_bytes())
                if is_lone_file
                else importlib.import_module(module_name)
            )
        except ModuleNotFoundError as error:
            if not f"{module_name}.".startswith(f"{error.name}."):
                raise
            raise SocsweepError(f"there is no file {path}, and no module {module_name}.") from None
    classes = {key: value for key, value in vars(module).items() if inspect.isclass(value)}
    if class_name not in classes:
        hint = suggest(class_name, classes) if classes else ""
        raise SocsweepError(f"{module_name} has no class {class_name}. {hint}".strip())
    return classes[class_name]


def _file_of(module_name: str) -> Path | None:
    name = getattr(sys.modules.get(module_name), "__file__", None)
    return Path(name) if name and module_name != "__main__" and name.endswith(".py") else None


@dataclass
class Code:
    """What a class reaches of the user's own code. Libraries count by their names alone."""

    home: str
    modules: set[str] = field(default_factory=set)
    files: set[str] = field(default_factory=set)
    digest: Any = field(default_factory=hashlib.sha256)
    seen: dict[int, Any] = field(default_factory=dict)

    def _is_users(self, module_name: str | None) -> bool:
        if module_name in (self.home, "__main__"):
            return True
        file = _file_of(str(module_name))
        return bool(
            file
            and str(module_name).partition(".")[0] != "socsweep"
            and not _LIBRARY_FOLDERS & set(file.parts)
            and not file.is_relative_to(sysconfig.get_path("stdlib"))
        )

    def _enter(self, module_name: str) -> None:
        if module_name not in self.modules and (file := _file_of(module_name)) and file.is_file():
            self.modules.add(module_name)
            self.digest.update(file.read_bytes())

    def _names_in(self, code: CodeType) -> list[str]:
        self.digest.update(code.co_code)
        names = list(code.co_names)
        for constant in code.co_consts:
            if isinstance(constant, CodeType):
                names += self._names_in(constant)
            else:
                self.add(constant)
        return names

    def _parts_of_function(self, function: FunctionType) -> list[Any]:
        self.files.add(function.__code__.co_filename)
        names = self._names_in(function.__code__)
        cells = [cell for cell in function.__closure__ or () if "empty" not in repr(cell)]
        return [
            {name: function.__globals__.get(name) for name in names},
            [
                function.__defaults__,
                function.__kwdefaults__,
                *(cell.cell_contents for cell in cells),
            ],
        ]

    def _parts(self, value: Any) -> list[Any]:
        if isinstance(value, Mapping):
            return [part for item in value.items() for part in item]
        if isinstance(value, list | tuple):
            return list(value)
        if isinstance(value, set | frozenset):
            return sorted(value, key=repr)
        if isinstance(value, np.ndarray | np.generic):
            return [value.tolist() if value.dtype.hasobject else value.tobytes()]
        if isinstance(value, property | staticmethod | classmethod):
            return [getattr(value, "fget", None) or getattr(value, "__func__", None)]
        if not isinstance(value, FunctionType | type | ModuleType):
            inner = vars(value) if hasattr(value, "__dict__") else {}
            is_users = self._is_users(type(value).__module__)
            return [
                type(value),
                inner.get("py_func"),
                inner.get("__wrapped__"),
                inner if is_users else None,
            ]
        module_name = value.__name__ if isinstance(value, ModuleType) else value.__module__
        if not self._is_users(module_name):
            return [value.__name__]
        self._enter(module_name)
        if isinstance(value, FunctionType):
            return self._parts_of_function(value)
        members = {
            name: member
            for name, member in vars(value).items()
            if not name.startswith("__") or isinstance(member, FunctionType)
        }
        return [getattr(value, "__bases__", None), members]

    def add(self, value: Any) -> None:
        if isinstance(value, _PLAIN):
            self.digest.update(repr(value).encode())
        elif id(value) not in self.seen:
            self.seen[id(value)] = value  # holding it keeps its id from being used again
            for part in self._parts(value):
                self.add(part)


def _survey(cls: type) -> Code:
    code = Code(cls.__module__)
    code.add(cls)
    return code


_survey_once = functools.cache(_survey)


def code_of(cls: type) -> Code:
    """A class from a file is surveyed once. A notebook's may use values that have changed since."""
    return _survey_once(cls) if _file_of(cls.__module__) else _survey(cls)


def pickled_whole(cls: type, module_names: Collection[str]) -> bytes:
    """Pickle a class with the code of these modules, so that the reader needs no files."""
    new = set(module_names) - cloudpickle.list_registry_pickle_by_value()
    modules = [sys.modules[name] for name in new if name in sys.modules]
    for module in modules:
        cloudpickle.register_pickle_by_value(module)
    try:
        return bytes(cloudpickle.dumps(cls))
    except Exception as error:
        raise SocsweepError(f"{cls.__name__} cannot be sent to a worker: {error}.") from error
    finally:
        for module in modules:
            cloudpickle.unregister_pickle_by_value(module)
