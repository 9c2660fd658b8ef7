"""Compile options, and a cache that notices an edit to any kernel file."""

import functools
import hashlib
import threading
from collections.abc import Callable
from pathlib import Path
from types import FunctionType
from typing import Any, TypeVar

import numba

Function = TypeVar("Function", bound=Callable[..., Any])

# Kernels allocate nothing, so reference counting (_nrt) would only cost time.
_OPTIONS: dict[str, Any] = {"error_model": "numpy", "no_cfunc_wrapper": True, "_nrt": False}
_COMPILED = ("lanes", "estimators", "runs")  # the folders whose code may end up in a kernel
_compiling = threading.Lock()


def inlined(function: Function) -> Function:
    """Mark a function as part of a kernel. It can only be called from compiled code."""
    compiled: Function = numba.njit(forceinline=True, no_cpython_wrapper=True, **_OPTIONS)(function)
    return compiled


@functools.cache
def _sources_digest() -> bytes:
    root = Path(__file__).parents[1]
    sources = sorted(path for folder in _COMPILED for path in (root / folder).rglob("*.py"))
    return hashlib.sha256(b"".join(path.read_bytes() for path in sources)).digest()


def specialise(driver: Any, kernel: Any, signature: tuple[Any, ...], *, cache: bool = True) -> Any:
    """Return a dispatcher for `driver`, with its global name `kernel` bound to `kernel`.

    Numba keys its cache on a function's name and its own file alone. So the copy
    is named after every kernel source and the signature.
    """
    source = Path(kernel.py_func.__code__.co_filename)
    digest = hashlib.sha256(_sources_digest() + source.read_bytes() + repr(signature).encode())
    copy = FunctionType(driver.__code__, {**driver.__globals__, "kernel": kernel})
    copy.__qualname__ = f"{kernel.__name__}_{digest.hexdigest()[:16]}"
    dispatcher = numba.njit(nogil=True, **_OPTIONS)(copy)
    if cache:
        try:
            dispatcher.enable_caching()
            dispatcher.compile(signature)
        except (RuntimeError, OSError, EOFError):
            # No folder is writable, the disk is full or a cache file is cut short.
            return specialise(driver, kernel, signature, cache=False)
    dispatcher.compile(signature)
    return dispatcher


@functools.cache
def _entry_point(driver: Any, kernel: Any, signature: tuple[Any, ...]) -> Any:
    return specialise(driver, kernel, signature).compile(signature)


def entry_point(driver: Any, kernel: Any, signature: tuple[Any, ...]) -> Any:
    """Return the compiled driver, built or loaded once per process."""
    with _compiling:
        return _entry_point(driver, kernel, signature)
