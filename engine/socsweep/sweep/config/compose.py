"""Compose the Hydra tree from plain Python."""

import copy
import functools
import threading
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from os import PathLike
from pathlib import Path
from typing import Any, cast

import hydra
import numpy as np
import omegaconf
from hydra.core.global_hydra import GlobalHydra
from hydra.core.utils import JobRuntime
from hydra.errors import HydraException, OverrideParseException
from hydra.version import VersionBase
from omegaconf import DictConfig, OmegaConf
from omegaconf.basecontainer import BaseContainer
from omegaconf.errors import OmegaConfBaseException
from yaml import YAMLError

from socsweep.checks import builtin, merged
from socsweep.errors import SocsweepError
from socsweep.store.jobs.outdated import GROUPS
from socsweep.sweep.config.overrides import quoted, with_paths_as_typed
from socsweep.sweep.config.tuned import warn_of_outdated
from socsweep.sweep.config.yaml_limits import limited_yaml

# Hydra 1.3 needs this argument, and 1.4 warns of it.
VERSION_BASE: dict[str, Any] = {"version_base": "1.3"} if hydra.__version__[:4] == "1.3." else {}
# Each version of OmegaConf deprecates the other's name for this.
_IS_OLD = omegaconf.__version__.startswith("2.3.")
_register = getattr(OmegaConf, "register_new_resolver" if _IS_OLD else "register_resolver")
_composing = threading.Lock()


def _spaced(space: Any, first: float, last: float, count: int) -> list[float]:
    if count > 1_000_000:
        raise ValueError(f"an axis of {count} points is over the limit of a million")
    return [float(f"{value:.12g}") for value in space(first, last, count)]


def register_resolvers() -> None:
    for name, space in (("linspace", np.linspace), ("geomspace", np.geomspace)):
        _register(
            name,
            lambda first, last, count, space=space: _spaced(space, first, last, count),
            replace=True,
        )


@contextmanager
def hydra_errors() -> Iterator[None]:
    """Turn Hydra's errors into ours."""
    try:
        yield
    except RecursionError:
        raise SocsweepError("the config nests too deeply.") from None
    except (HydraException, OmegaConfBaseException, YAMLError) as error:
        message = str(error).split("\nConfig search path:")[0].split("\nSee https://")[0].strip()
        if message.startswith("Could not override") and "'grid." not in message:
            message = (
                message.splitlines()[0]
                + " There is no such key; `socsweep run --help` lists them. "
                "A key for an estimator of your own starts with a plus sign."
            )
        if isinstance(error, OverrideParseException):
            message = (
                f"cannot read the override {error.override}: {message}. Text with brackets or "
                "commas needs inner quotes, as in \"data.read.sheet='Test (2)'\"."
            )
        raise SocsweepError(message or str(error.__cause__)) from None


def plain_tree(config: DictConfig) -> dict[str, Any]:
    with hydra_errors():
        return cast(
            dict[str, Any], OmegaConf.to_container(config, resolve=True, throw_on_missing=True)
        )


@contextmanager
def _own_hydra() -> Iterator[None]:
    """Hydra's and OmegaConf's state is global. Set the caller's aside, and then put it back."""
    with _composing:
        everywhere, version, job = GlobalHydra.instance(), VersionBase.instance(), JobRuntime()
        theirs = everywhere.hydra, version.version_base, job.conf
        resolvers = dict(BaseContainer._resolvers)  # OmegaConf has no public way to read these
        everywhere.clear()
        job.conf = copy.deepcopy(job.conf)
        try:
            register_resolvers()
            with hydra.initialize_config_module("socsweep.conf", **VERSION_BASE):
                yield
        finally:
            GlobalHydra.set_instance(everywhere)
            everywhere.hydra, version.version_base, job.conf = theirs
            BaseContainer._resolvers = resolvers


def _tree(name: str, words: tuple[str, ...]) -> dict[str, Any]:
    with hydra_errors(), _own_hydra(), limited_yaml() as users_files:
        tree = plain_tree(hydra.compose(name, list(words)))
    warn_of_outdated(dict.fromkeys(users_files), str(tree.get("preset")))
    return tree


_packaged_tree = functools.lru_cache(maxsize=64)(_tree)  # for words that read nothing of the user's


def flattened(overrides: Sequence[str | Sequence[str]]) -> list[str]:
    return [word for item in overrides for word in ([item] if isinstance(item, str) else item)]


def search_path(config_dir: str | PathLike[str] | None = None) -> str:
    """Return the override that has Hydra look in a user's folder, and last in conf/fallback.

    An experiment there gives way to a user's own of that name, which may be older than ours.
    """
    own = [] if config_dir is None else [quoted(f"file://{Path(config_dir).resolve()}")]
    return f"hydra.searchpath=[{','.join([*own, 'pkg://socsweep.conf.fallback'])}]"


def compose(
    overrides: Sequence[str],
    values: Mapping[str, Any],
    config_dir: str | PathLike[str] | None = None,
    name: str = "config",
) -> dict[str, Any]:
    """Return the config for Hydra `overrides`, with nested `values` merged over it."""
    values, choices = builtin(values), []
    for group in GROUPS:
        if isinstance(values.get(group), str):
            choices.append(f"{group}={values.pop(group)}")
    if isinstance(values.get("data"), dict) and "path" in values["data"]:
        choices.append("data=log")
    if isinstance(values.get("backend"), dict) and "kind" in values["backend"]:
        choices.append(f"backend={values['backend']['kind']}")
    words = (*choices, *with_paths_as_typed(overrides))
    may_change = config_dir is not None or any("${" in word or "hydra." in word for word in words)
    tree = (_tree if may_change else _packaged_tree)(name, (search_path(config_dir), *words))
    return merged(copy.deepcopy(tree), values)
