"""The estimators' settings: their defaults in conf/, and their checks."""

import dataclasses
import functools
from collections.abc import Mapping
from importlib import resources
from typing import Any, Literal, cast

from omegaconf import OmegaConf

from socsweep.checks import checked
from socsweep.errors import SocsweepError, suggest
from socsweep.estimators.registry import NAMES, estimator_named

Preset = Literal["paper", "cautious"]


@functools.cache
def packaged(name: str) -> dict[str, Any]:
    """Return one file of the tree, without composing. Do not change the result."""
    text = (resources.files("socsweep.conf") / f"{name}.yaml").read_text(encoding="utf-8")
    return cast(dict[str, Any], OmegaConf.to_container(OmegaConf.create(text)))


def default_settings(estimator: str, preset: str) -> dict[str, Any]:
    """Return the preset's settings or, if it leaves this estimator alone, those of its own file."""
    found = packaged(f"preset/{preset}")["settings"].get(estimator)
    return dict(found or packaged(f"settings/{estimator}")["settings"][estimator])


def check_estimator(name: str, key: str) -> None:
    if name not in NAMES:
        raise SocsweepError(f"{key}: there is no estimator {name!r}. {suggest(str(name), NAMES)}")


def checked_settings(estimator: str, values: Mapping[str, Any], key: str) -> dict[str, Any]:
    return dataclasses.asdict(checked(estimator_named(estimator).settings, values, key))
