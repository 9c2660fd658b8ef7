"""Check a user's values against a typed dataclass, once, at the edge."""

import dataclasses
import functools
import typing
from typing import Any, TypeVar, overload

import numpy as np
from pydantic import ConfigDict, TypeAdapter, ValidationError

from socsweep.errors import SocsweepError, suggest

Checked = TypeVar("Checked")


@functools.cache
def _adapter(kind: Any) -> TypeAdapter[Any]:
    # Inside a list, plain dataclasses take this configuration too.
    return TypeAdapter(
        list[kind],
        config=ConfigDict(extra="forbid", allow_inf_nan=False, coerce_numbers_to_str=True),
    )


def builtin(value: Any) -> Any:
    """Turn NumPy values, paths and other containers into what YAML can hold."""
    if isinstance(value, typing.Mapping):
        return {key: builtin(item) for key, item in value.items()}
    if isinstance(value, list | tuple | range):
        return [builtin(item) for item in value]
    if isinstance(value, type):
        return value
    if hasattr(value, "__array__"):
        return np.asarray(value).tolist()
    return value.__fspath__() if hasattr(value, "__fspath__") else value


def _keys_at(kind: Any, path: list[str]) -> list[str]:
    for key in path:
        kind = typing.get_type_hints(kind).get(key) if dataclasses.is_dataclass(kind) else None
        kind = typing.get_args(kind)[0] if typing.get_origin(kind) is list else kind
    return (
        [field.name for field in dataclasses.fields(kind)] if dataclasses.is_dataclass(kind) else []
    )


def _explain(kind: Any, problem: Any, prefix: str) -> str:
    # Pydantic also puts positions and the members of a union in the path.
    is_unknown = problem["type"] == "unexpected_keyword_argument"
    path = [
        part
        for part in (problem["loc"][:-1] if is_unknown else problem["loc"])
        if isinstance(part, str) and part.isidentifier() and part not in ("int", "float", "str")
    ]
    key = ".".join(filter(None, [prefix, *path]))
    if is_unknown:
        name, known = str(problem["loc"][-1]), _keys_at(kind, path)
        key = ".".join(filter(None, [key, name if name.isidentifier() else repr(name)]))
        return f"{key} is not a known key. {suggest(name, known) if known else ''}".strip()
    if problem["type"] == "missing":
        return f"{key} is missing."
    return f"{key}: {problem['msg'].replace('Input', 'it', 1)}, but got {problem['input']!r}."


@overload
def checked(kind: type[Checked], value: Any, key: str = "") -> Checked: ...
@overload
def checked(kind: Any, value: Any, key: str = "") -> Any: ...
def checked(kind: Any, value: Any, key: str = "") -> Any:
    """Return `value` as a `kind`, or refuse it by name. `key` is where it stands in the config."""
    try:
        return _adapter(kind).validate_python([builtin(value)])[0]
    except ValidationError as error:
        raise SocsweepError(_explain(kind, error.errors()[0], key)) from None


def merged(tree: typing.Mapping[str, Any], changes: typing.Mapping[str, Any]) -> dict[str, Any]:
    result = dict(tree)
    for key, value in changes.items():
        both = isinstance(value, typing.Mapping) and isinstance(tree.get(key), typing.Mapping)
        result[key] = merged(tree[key], value) if both else value
    return result
