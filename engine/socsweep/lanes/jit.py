"""Compile options, and a cache that notices an edit to any kernel file."""

import functools
import hashlib
import threading
import warnings
from collections.abc import Callable, Mapping
from pathlib import Path
from types import FunctionType
from typing import Any, TypeAlias, TypeVar

import numba
from numba.core.errors import NumbaError
from numba.core.registry import cpu_target

from socsweep.lanes.buffers import numba_type
from socsweep.lanes.inline_compiler import InlineCompiler

Function = TypeVar("Function", bound=Callable[..., Any])
Bindings: TypeAlias = tuple[tuple[str, Any], ...]  # global names, and their values

# Kernels allocate nothing, so reference counting (_nrt) would only cost time.
_OPTIONS: dict[str, Any] = {"error_model": "numpy", "no_cfunc_wrapper": True, "_nrt": False}
_COMPILED = ("lanes", "estimators")  # a kernel has code from these folders, and from its own
_compiling = threading.Lock()


def inlined(function: Function) -> Function:
    """Mark a function as part of a kernel. It can only be called from compiled code."""
    compiled: Function = numba.njit(
        forceinline=True, no_cpython_wrapper=True, pipeline_class=InlineCompiler, **_OPTIONS
    )(function)
    return compiled


@functools.cache
def _sources_digest(kernel_folder: Path) -> bytes:
    folders = {kernel_folder, *(Path(__file__).parents[1] / name for name in _COMPILED)}
    sources = sorted(path for folder in folders for path in folder.rglob("*.py"))
    return hashlib.sha256(b"".join(path.read_bytes() for path in sources)).digest()


def _load_without_compiler(cache: Any) -> None:
    """Numba imports all that it can compile before it reads its cache, which takes 0.3 s."""
    cache.load_overload = getattr(cache, "_load_overload", cache.load_overload)


def _compile_cached(dispatcher: Any, signature: tuple[Any, ...]) -> None:
    dispatcher.enable_caching()
    _load_without_compiler(dispatcher._cache)
    try:
        dispatcher.compile(signature)
    except (NumbaError, OSError):
        raise
    except Exception:  # a damaged cache file can raise anything as it is unpickled
        dispatcher.recompile()  # this empties the cache
        dispatcher.compile(signature)


def specialise(
    driver: Any,
    bindings: Mapping[str, Any],
    signature: tuple[Any, ...],
    cache_name: str | None = None,
) -> Any:
    """Return a dispatcher for `driver`, with some of its global names bound anew.

    It is cached on disk under `cache_name`, which only code of this package may have. Numba keys
    its cache on a function's name and its own file alone, and two processors that share a name can
    be given each other's code. So the name hashes every source, the signature and the processor.
    """
    copy = FunctionType(driver.__code__, {**driver.__globals__, **bindings})
    processor = cpu_target.target_context.codegen().magic_tuple()
    sources = _sources_digest(Path(driver.__code__.co_filename).parent) if cache_name else b""
    digest = hashlib.sha256(sources + repr((signature, processor)).encode())
    copy.__qualname__ = f"{cache_name or driver.__name__}_{digest.hexdigest()[:16]}"
    dispatcher = numba.njit(nogil=True, **_OPTIONS)(copy)
    with warnings.catch_warnings():
        # Numba remarks that one estimator's settings would do for another's. It uses the exact fit.
        warnings.filterwarnings("ignore", r"Record\(.* has been considered a subtype")
        if cache_name:
            try:
                _compile_cached(dispatcher, signature)
            except (RuntimeError, OSError):  # no folder is writable, or the disk is full
                return specialise(driver, bindings, signature)
        dispatcher.compile(signature)
    return dispatcher


@functools.cache
def _entry_point(
    driver: Any, bindings: Bindings, signature: tuple[Any, ...], name: str | None
) -> Any:
    return specialise(driver, dict(bindings), signature, name).compile(signature)


def entry_point(
    driver: Any, bindings: Bindings, arguments: tuple[Any, ...], cache_name: str | None = None
) -> Any:
    """Return `driver` compiled for arguments like these, built or loaded once per process."""
    with _compiling:
        return _entry_point(driver, bindings, tuple(map(numba_type, arguments)), cache_name)
