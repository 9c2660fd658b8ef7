"""A user's class as an estimator: its label, its settings and its fingerprint."""

import dataclasses
import functools
import inspect
import pickle
import typing
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

from socsweep.checks import builtin
from socsweep.errors import SocsweepError
from socsweep.estimators.curve import SEGMENTS, tabulate
from socsweep.estimators.inputs import Cell
from socsweep.estimators.spec import Estimator
from socsweep.lanes.jit import inlined
from socsweep.lanes.vector import Lanes, full
from socsweep.runs.kernel import foreign
from socsweep.runs.plugins.binding import MEAN_OF_BRANCHES
from socsweep.runs.plugins.code import pickled_whole
from socsweep.runs.plugins.fingerprint import code_of
from socsweep.runs.plugins.library import Library, default_settings

COMPILED_MARK = "_socsweep_compiled"

_kernels: dict[str, Estimator] = {}  # by the digest of the class, as Numba freezes its globals
_PLAIN_COST = 300.0  # a few microseconds a step, against `ekf`
_KEYWORDS = (inspect.Parameter.POSITIONAL_OR_KEYWORD, inspect.Parameter.KEYWORD_ONLY)
_PLAIN_SHAPE = (
    "__init__(self, cell, soc0, ...) and step(self, step_s, current_a, voltage_v, temperature_c)"
)
_COMPILED_SHAPE = "start(self, cell, soc0) and step(self, cell, state, reading)"


def _is_storable(value: Any) -> bool:
    """Tell whether a result's record can hold a setting with this value."""
    if isinstance(value, list | dict):
        items = [*value, *value.values()] if isinstance(value, dict) else value
        return all(map(_is_storable, items))
    return value is None or isinstance(value, bool | int | float | str)


def _kind(default: Any, annotation: Any = None) -> Any:
    """A whole default may stand for a float, as in `gain=1`, unless it is annotated."""
    if (
        default is None
        or not isinstance(default, bool | int | float | str)
        or default in (float("inf"), -float("inf"))
    ):
        return float | None if default is None and annotation is None else Any
    return {"int": int, "float": float, int: int, float: float}.get(annotation) or (
        int | float if type(default) is int else type(default)
    )


def _takes(method: Any, count: int) -> bool:
    try:
        inspect.signature(method).bind(*range(count + 1))
    except (TypeError, ValueError):
        return False
    return True


def _keywords(cls: type) -> list[inspect.Parameter]:
    parameters = list(inspect.signature(cls).parameters.values())
    return [p for p in parameters[0 if hasattr(cls, COMPILED_MARK) else 2 :] if p.kind in _KEYWORDS]


def _check_shape(cls: type) -> None:
    step = getattr(cls, "step", None)
    if hasattr(cls, COMPILED_MARK):
        if not (_takes(getattr(cls, "start", None), 2) and _takes(step, 3)):
            raise SocsweepError(f"it needs the methods {_COMPILED_SHAPE}.")
    elif not (_takes(step, 4) and len(inspect.signature(cls).parameters) >= 2):
        raise SocsweepError(f"it needs the methods {_PLAIN_SHAPE}.")


def _kernel(cls: Any) -> Estimator:
    """Compile a class with `self` as the record of its settings, as a built-in has them."""
    own_start = inlined(cls.start)

    def on_own_branch(settings: Any, cell: Cell, soc0: Lanes) -> Any:
        tabulate(cell, full(soc0, settings.charge_weight))
        return own_start(settings, cell, soc0)

    def on_the_mean(settings: Any, cell: Cell, soc0: Lanes) -> Any:
        tabulate(cell, full(soc0, MEAN_OF_BRANCHES))
        return own_start(settings, cell, soc0)

    has_weight = any(field.name == "charge_weight" for field in dataclasses.fields(cls))
    start = inlined(on_own_branch if has_weight else on_the_mean)
    return Estimator(
        start,
        inlined(cls.step),
        cls,
        lambda _settings: 1.0,
        cls.__name__,
        uses_temperature=True,
        has_lane_clocks=False,
        is_cached=False,
    )


@dataclass(frozen=True, eq=False)
class Plugin:
    """What a sweep needs of a user's estimator, as `Estimator` has it for a built-in one.

    Attributes:
        source: The name by which a config finds the class.
        cls: None if only a result's record of it is known, and so it cannot run.
        defaults: A setting that has none is missing here.
        kinds: The type of each setting.
        unseen: What it depends on that `digest` does not cover, if anything.
        library: What stands in place of a class.
    """

    label: str
    source: str
    cls: Any
    defaults: Mapping[str, Any]
    kinds: Mapping[str, Any]
    digest: str
    modules: frozenset[str] = frozenset()
    files: frozenset[str] = frozenset()
    unseen: str = ""
    library: Library | None = None

    uses_voltage = uses_temperature = True
    channels = filter_channels = ()
    health_setting = smoother_setting = ""

    @classmethod
    def of(cls, users: type, source: str | None = None) -> "Plugin":
        _check_shape(users)
        given = {p.name: builtin(p.default) for p in _keywords(users) if p.default is not p.empty}
        defaults = {name: value for name, value in given.items() if _is_storable(value)}
        kinds = {
            p.name: _kind(
                defaults.get(p.name, ()), None if p.annotation is p.empty else p.annotation
            )
            for p in _keywords(users)
            if p.name in defaults or p.name not in given
        }
        if hasattr(users, COMPILED_MARK):
            kinds = typing.get_type_hints(users, include_extras=True)
        code, name = code_of(users), users.__name__
        reach = frozenset(code.modules), frozenset(code.files), code.unseen
        source = source or f"{users.__module__}.{name}"
        return cls(name, source, users, defaults, kinds, code.digest.hexdigest(), *reach)

    @classmethod
    def of_library(cls, name: str) -> "Plugin":
        library = Library.read(name)
        defaults = library.isolated(default_settings, library)
        library, files = library.tried(defaults, SEGMENTS + 1), frozenset([str(library.path)])
        kinds = dict.fromkeys(defaults, float)
        return cls(
            library.label, name, None, defaults, kinds, library.digest, files=files, library=library
        )

    @classmethod
    def from_record(
        cls, label: str, record: Mapping[str, str], settings: Mapping[str, Any]
    ) -> "Plugin":
        kinds = dict.fromkeys(settings, Any)
        return cls(label, record["source"], None, settings, kinds, record["digest"])

    @functools.cached_property
    def settings(self) -> type:
        return dataclasses.make_dataclass("Settings", list(self.kinds.items()), frozen=True)

    @property
    def kernel(self) -> Estimator | None:
        if self.library:
            return foreign.ESTIMATOR
        if not hasattr(self.cls, COMPILED_MARK):
            return None
        return _kernels.get(self.digest) or _kernels.setdefault(self.digest, _kernel(self.cls))

    def cost(self, settings: dict[str, Any]) -> float:
        return self.kernel.cost(settings) if self.kernel else _PLAIN_COST

    def __reduce__(self) -> tuple[Any, ...]:
        fields = {field.name: getattr(self, field.name) for field in dataclasses.fields(self)}
        return _received, (fields | {"cls": None}, pickled_whole(self.cls, self.modules))


def _received(fields: dict[str, Any], pickled: bytes) -> Plugin:
    return replace(Plugin(**fields), cls=pickle.loads(pickled))
