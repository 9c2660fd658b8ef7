"""Work that libraries do at start-up, and that a command can do without."""

import gc
import importlib
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

_PACKAGED = {"pkg://hydra.conf", "pkg://socsweep.conf", "structured://"}


def command_module(name: str, *, spare_dask: bool = False) -> Any:
    """Import with no search for garbage, then or later: the many new objects all stay."""
    name = f"socsweep.cli.{name}"
    if name not in sys.modules:
        gc.disable()
        try:
            if spare_dask:
                _spare_dask_import()
            importlib.import_module(name)
        finally:
            gc.freeze()
            gc.enable()
    return sys.modules[name]


def _spare_dask_import() -> None:
    """At its first variable, xarray imports dask.array only to print or unmask such arrays."""
    import xarray as xr

    if "dask.array" not in sys.modules:
        sys.modules["dask.array"] = None  # type: ignore[assignment]
        try:
            xr.Variable("any", [0])
        finally:
            del sys.modules["dask.array"]


@contextmanager
def composing_once() -> Iterator[None]:
    """Hydra composes a config once more just to read `hydra.mode`, which none of ours sets."""
    from hydra._internal.hydra import Hydra

    get_mode = Hydra.get_mode

    def mode(self: Hydra, config_name: str | None, overrides: list[str]) -> Any:
        folders = {one.path for one in self.config_loader.get_search_path().get_path()}
        may_be_set = folders - _PACKAGED or any("hydra" in word for word in overrides)
        return get_mode(self, config_name, overrides) if may_be_set else None

    Hydra.get_mode = mode  # type: ignore[method-assign]
    try:
        yield
    finally:
        Hydra.get_mode = get_mode  # type: ignore[method-assign]
