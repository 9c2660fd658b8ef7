"""Compile options, and a cache that notices an edit to any kernel file."""

import hashlib
import sys
import threading
import warnings
from collections.abc import Callable, Mapping
from contextlib import suppress
from types import FunctionType
from typing import Any, TypeAlias, TypeVar, cast

import numba
from numba.core.cgutils import unpack_tuple
from numba.core.registry import CPUDispatcher, cpu_target
from numba.core.types import Dispatcher, StarArgTuple, none, unliteral
from numba.extending import intrinsic

from socsweep import sources
from socsweep.lanes.buffers import numba_type
from socsweep.lanes.cache import compile_cached, is_cached
from socsweep.lanes.inline_compiler import InlineCompiler

Function = TypeVar("Function", bound=Callable[..., Any])
Bindings: TypeAlias = tuple[tuple[str, Any], ...]  # global names, and their values

# Kernels allocate nothing, so reference counting (_nrt) would only cost time.
_OPTIONS: dict[str, Any] = {"error_model": "numpy", "no_cfunc_wrapper": True, "_nrt": False}
_COMPILED = ("lanes", "estimators", "reading", "cell", "runs")  # kernels draw on these folders
_compiling = threading.Lock()
_entry_points: dict[tuple[Any, ...], Any] = {}


class _Part(CPUDispatcher):
    in_python: Any = None  # what stands in for a function that works on lanes alone

    def __call__(self, *arguments: Any, **keywords: Any) -> Any:
        """There is no compiled way in from Python, which runs the function as it is written."""
        return (self.in_python or self.py_func)(*arguments, **keywords)

    def get_call_template(self, kinds: Any, keywords: Any) -> Any:
        """Numba would compile it anew for each constant argument. LLVM folds those anyway."""
        return super().get_call_template(tuple(map(unliteral, kinds)), keywords)


def inlined(function: Function) -> Function:
    """Mark a function as part of a kernel."""
    options = _OPTIONS | {"nopython": True, "forceinline": True, "no_cpython_wrapper": True}
    compiled: Any = _Part(function, targetoptions=options, pipeline_class=InlineCompiler)
    return cast(Function, compiled)


def by_presence(absent: Any, present: Any) -> Any:
    """Return `call(*arguments)`, which is `absent` if the first is None, and else `present`.

    Numba drops a branch only for None, so with `if` the two would need the same type.
    """

    @intrinsic
    def call(typing: Any, *kinds: Any) -> Any:
        part = Dispatcher(absent if kinds[0] is none else present)
        signature = typing.resolve_function_type(part, kinds, {})

        def generate(context: Any, builder: Any, _signature: Any, values: Any) -> Any:
            return context.get_function(part, signature)(builder, unpack_tuple(builder, values[0]))

        return signature.return_type(StarArgTuple.from_types(signature.args)), generate

    return call


def _dispatcher(
    driver: Any, bindings: Mapping[str, Any], signature: tuple[Any, ...], cache_name: str | None
) -> tuple[Any, bool]:
    """Return a dispatcher that has compiled nothing yet, and whether it may use the cache.

    Numba keys its cache on a function's name and its own file alone, and two processors that share
    a name can be given each other's code. So the name hashes every source, the signature and the
    processor.
    """
    copy = FunctionType(driver.__code__, {**driver.__globals__, **bindings})
    processor = cpu_target.target_context.codegen().magic_tuple()
    code = sources.digest(_COMPILED) if cache_name else None
    versions = sys.version, numba.__version__
    digest = hashlib.sha256(repr((code, signature, processor, versions)).encode())
    copy.__qualname__ = f"{cache_name or driver.__name__}_{digest.hexdigest()[:16]}"
    return numba.njit(nogil=True, **_OPTIONS)(copy), bool(code)


def specialise(
    driver: Any,
    bindings: Mapping[str, Any],
    signature: tuple[Any, ...],
    cache_name: str | None = None,
) -> Any:
    """Return `driver` compiled, with some of its global names bound anew.

    It is cached on disk under `cache_name`, which only code of this package may have.
    """
    dispatcher, may_cache = _dispatcher(driver, bindings, signature, cache_name)
    with warnings.catch_warnings():
        # Numba remarks that one estimator's settings would do for another's. It uses the exact fit.
        warnings.filterwarnings("ignore", r"Record\(.* has been considered a subtype")
        if may_cache:
            try:
                compile_cached(dispatcher, signature, str(cache_name))
            except (RuntimeError, OSError):  # no folder is writable, or the disk is full
                return specialise(driver, bindings, signature)
        dispatcher.compile(signature)
    return dispatcher


def entry_point(
    driver: Any, bindings: Bindings, arguments: tuple[Any, ...], cache_name: str | None = None
) -> Any:
    """Return `driver` compiled for arguments like these, built or loaded once per process."""
    key = driver, bindings, signature_of(arguments), cache_name
    if key not in _entry_points:
        with _compiling:
            if key not in _entry_points:
                compiled = specialise(driver, dict(bindings), key[2], cache_name)
                _entry_points[key] = compiled.compile(key[2])
    return _entry_points[key]


def is_compiled(
    driver: Any, bindings: Bindings, arguments: tuple[Any, ...], cache_name: str
) -> bool:
    """Tell whether `entry_point` would not have to compile."""
    signature = signature_of(arguments)
    if (driver, bindings, signature, cache_name) in _entry_points:
        return True
    dispatcher, may_cache = _dispatcher(driver, dict(bindings), signature, cache_name)
    with suppress(RuntimeError):  # no folder is writable
        return may_cache and is_cached(dispatcher)
    return False


def signature_of(arguments: tuple[Any, ...]) -> tuple[Any, ...]:
    return tuple(map(numba_type, arguments))
