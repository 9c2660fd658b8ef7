"""Estimators as users choose them: which one a name means, its defaults, and their checks."""

import dataclasses
import functools
from collections.abc import Mapping
from importlib import resources
from typing import Any, Literal, TypeAlias, cast

from omegaconf import OmegaConf

from socsweep.checks import checked
from socsweep.errors import SocsweepError, naming, suggest
from socsweep.estimators.registry import NAMES, estimator_named
from socsweep.estimators.spec import Estimator
from socsweep.runs.own.code import class_named
from socsweep.runs.own.definition import Own

Preset = Literal["paper", "cautious"]
Definition: TypeAlias = Estimator | Own


@functools.cache
def packaged(name: str) -> dict[str, Any]:
    """Return one file of the tree, without composing. Do not change the result."""
    text = (resources.files("socsweep.conf") / f"{name}.yaml").read_text(encoding="utf-8")
    return cast(dict[str, Any], OmegaConf.to_container(OmegaConf.create(text)))


def check_estimator(name: Any, key: str) -> None:
    """Refuse all but a built-in's name."""
    if name not in NAMES:
        raise SocsweepError(f"{key}: there is no built-in {name!r}. {suggest(str(name), NAMES)}")


def definition_of(choice: Any, key: str) -> Definition:
    """Return the estimator for a built-in's name, a user's class, or `module.Class`.

    The last of these runs that module, so `choice` must never come from a result.
    """
    if isinstance(choice, str) and "." not in choice:
        if choice not in NAMES:
            hint = f"{suggest(choice, NAMES)} For a class of your own, write FILE.CLASS."
            raise SocsweepError(f"{key}: there is no estimator {choice!r}. {hint}")
        return estimator_named(choice)
    if not isinstance(choice, str | type):
        raise SocsweepError(f"{key} takes a name or a class, not {choice!r:.60}.")
    with naming(f"{key}: {getattr(choice, '__name__', choice)}"):
        own = Own.of(class_named(choice), choice) if isinstance(choice, str) else Own.of(choice)
        if own.label in NAMES:
            raise SocsweepError("a built-in estimator has that name. Rename the class.")
        if taken := set(own.kinds) & set(packaged("config")["conditions"]):
            raise SocsweepError(f"its setting {min(taken)} has the name of a condition. Rename it.")
    return own


def default_settings(estimator: Definition, preset: str) -> dict[str, Any]:
    """Return the preset's settings or, if it leaves this estimator alone, the estimator's own."""
    if isinstance(estimator, Own):
        return dict(estimator.defaults)
    found = packaged(f"preset/{preset}")["settings"].get(estimator.label)
    return dict(found or packaged(f"settings/{estimator.label}")["settings"][estimator.label])


def checked_settings(estimator: Definition, values: Mapping[str, Any], key: str) -> dict[str, Any]:
    return dataclasses.asdict(checked(estimator.settings, values, key))
