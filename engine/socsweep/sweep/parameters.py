"""Check the estimators' settings, the grid's axes and the sampled factors, each by name."""

import dataclasses
import functools
import typing
from collections.abc import Mapping
from typing import Any

import numpy as np

from socsweep.checks import checked
from socsweep.errors import SocsweepError, suggest, warn
from socsweep.estimators.registry import NAMES, estimator_named
from socsweep.runs.settings import check_estimator, checked_settings, default_settings
from socsweep.sweep.config import Conditions, Config


@functools.cache
def _kinds(schema: type) -> dict[str, Any]:
    return typing.get_type_hints(schema, include_extras=True)


def _kind_of(name: str, key: str) -> Any:
    schemas = [Conditions, *(estimator_named(estimator).settings for estimator in NAMES)]
    kinds = {field: kind for schema in schemas for field, kind in _kinds(schema).items()}
    if name not in kinds:
        raise SocsweepError(f"{key} is neither a condition nor a setting. {suggest(name, kinds)}")
    return kinds[name]


def checked_values(name: str, values: Any, key: str) -> np.ndarray:
    """Return the values of a condition or setting, as the type that it takes."""
    kind = _kind_of(name, key)
    array: np.ndarray = np.array(checked(list[kind], values, key))  # type: ignore[valid-type]
    if array.dtype.kind not in "fi":
        raise SocsweepError(
            f"{key} takes only numbers. To vary a setting that is no number, use a multirun (-m)."
        )
    return array


def checked_axes(config: Config) -> dict[str, np.ndarray]:
    axes = {}
    for name, values in config.grid.items():
        axes[name] = checked_values(name, values, f"grid.{name}")
        if not len(values):
            raise SocsweepError(f"grid.{name} is empty. Set it to null to remove the axis.")
        if len(np.unique(axes[name])) < len(values):
            raise SocsweepError(f"grid.{name} has the same value twice.")
    return axes


def _warn_of_hidden(
    key: str, values: Mapping[str, Any], usual: Mapping[str, Any], config: Config
) -> None:
    """An axis hides the single value of its name, which must not pass in silence."""
    for name, axis in config.grid.items():
        if name in values and values[name] != usual[name] and values[name] not in axis:
            warn(f"{key}.{name} has no effect beside grid.{name}; set the axis, or set it to null")


def fixed_values(config: Config, usual_conditions: Mapping[str, Any]) -> dict[str, dict[str, Any]]:
    """Return, for each estimator, every condition and setting as it is where no axis varies it."""
    conditions = dataclasses.asdict(config.conditions)
    _warn_of_hidden("conditions", conditions, usual_conditions, config)
    settings = {}
    for name, values in config.settings.items():
        check_estimator(name, "settings")
        settings[name] = checked_settings(name, values, f"settings.{name}")
    for name in config.estimators:
        check_estimator(name, "estimators")
        if config.estimators.count(name) > 1:
            raise SocsweepError(f"estimators names {name} twice.")
        if name not in settings:
            raise SocsweepError(f"settings.{name} is missing.")
        usual = default_settings(name, config.preset)
        _warn_of_hidden(f"settings.{name}", settings[name], usual, config)
    return {name: {**conditions, **settings[name]} for name in config.estimators}
