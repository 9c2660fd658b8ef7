"""The config files that come with the package, parsed quickly and once."""

import functools
import re
from importlib.util import find_spec
from pathlib import Path
from typing import Any

import yaml

_SPEC = find_spec("socsweep.conf")  # importing it would import Hydra
assert _SPEC
FOLDER = Path(str(_SPEC.origin)).parent


class _Loader(getattr(yaml, "CSafeLoader", yaml.SafeLoader)):  # type: ignore[misc]
    """It reads 1e3 as a number, as OmegaConf's does."""


_Loader.add_implicit_resolver(
    "tag:yaml.org,2002:float", re.compile(r"-?\d+(\.\d*)?e[-+]?\d+$"), list("-0123456789")
)


@functools.cache
def packaged(name: str) -> dict[str, Any]:
    """Return one file of the tree, without composing. Do not change the result."""
    return dict(yaml.load((FOLDER / f"{name}.yaml").read_text(encoding="utf-8"), _Loader))
