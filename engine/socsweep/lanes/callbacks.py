"""Call one kernel's functions from another, or from Python, by their addresses.

Neither kernel then depends on the other's types, so each is compiled once. A call cannot be
inlined, so it should do the work of many samples.
"""

import ctypes
import functools
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from llvmlite import ir
from numba.core import cgutils, types
from numba.core.typing.templates import AbstractTemplate, infer_global
from numba.extending import intrinsic, lower_builtin

from socsweep.lanes.hints import CACHE_LINE
from socsweep.lanes.jit import entry_point

_INTEGER = ir.IntType(64)
_ROOM_BYTES = 4096


class Callback(NamedTuple):
    """A compiled function whose first argument is fixed. The others are whole numbers."""

    function_address: int
    argument_address: int


def call(callback: Callback, *numbers: int) -> int:
    """Return what the function returns: a whole number, or zero for nothing."""
    kinds = [ctypes.c_int64] * (1 + len(numbers))
    function = ctypes.CFUNCTYPE(ctypes.c_int64, *kinds)(callback.function_address)
    return int(function(callback.argument_address, *numbers))


def _c_type(count: int) -> ir.FunctionType:
    return ir.FunctionType(_INTEGER, [_INTEGER] * (1 + count))


@infer_global(call)
class _CallTemplate(AbstractTemplate):
    def generic(self, kinds: Any, _keywords: Any) -> Any:
        callback, *numbers = kinds
        return types.int64(callback, *[types.int64] * len(numbers))


@lower_builtin(call, types.VarArg(types.Any))
def _generate_call(_context: Any, builder: Any, _signature: Any, values: Any) -> Any:
    callback, *numbers = values
    function_address, argument_address = cgutils.unpack_tuple(builder, callback)
    function = builder.inttoptr(function_address, _c_type(len(numbers)).as_pointer())
    return builder.call(function, [argument_address, *numbers])


def _call_on_span(function_address: int, argument_address: int, first: int, stop: int) -> int:
    return call(Callback(function_address, argument_address), first, stop)


def as_function(callback: Callback) -> Callable[[int, int], int]:
    """Return a callback of two numbers for Python, which calls it quicker than `call` does."""
    return functools.partial(entry_point(_call_on_span, (), (0, 0, 0, 0), "call"), *callback)


def new_room() -> np.ndarray:
    """Return memory for a first argument. Keep it, and that argument, while callbacks are used."""
    return np.zeros(_ROOM_BYTES // 8, np.int64)


def _c_function(context: Any, module: Any, compiled: Any) -> ir.Function:
    """Wrap a compiled function in one that loads its first argument from an address."""
    signature = compiled.signature
    name = module.get_unique_name(f"callback.{compiled.fndesc.qualname}")
    function = ir.Function(module, _c_type(len(signature.args) - 1), name)
    function.linkage = "internal"
    function.attributes.add("noinline")  # llvmlite prints no empty set of attributes
    function.attributes.alignstack = CACHE_LINE
    builder = ir.IRBuilder(function.append_basic_block())
    address, *numbers = function.args
    pointer = builder.inttoptr(address, context.get_value_type(signature.args[0]).as_pointer())
    arguments = [builder.load(pointer), *numbers]
    _, returned = context.call_internal_no_propagate(builder, compiled.fndesc, signature, arguments)
    builder.ret(_INTEGER(0) if signature.return_type is types.none else returned)
    return function


@intrinsic
def callback_of(typing: Any, function: Any, argument: Any, room: Any) -> Any:
    """Copy `argument` into `room`, and return the two addresses of a `Callback`."""
    count = function.dispatcher.py_func.__code__.co_argcount - 1
    signature = typing.resolve_function_type(function, (argument, *[types.int64] * count), {})
    addresses = types.UniTuple(types.int64, 2)

    def generate(context: Any, builder: Any, _signature: Any, values: Any) -> Any:
        assert context.get_abi_sizeof(values[1].type) <= _ROOM_BYTES
        memory = context.make_array(room)(context, builder, values[2]).data
        builder.store(values[1], builder.bitcast(memory, values[1].type.as_pointer()))
        compiled = function.dispatcher.overloads[signature.args]
        context.add_linking_libs([compiled.library])
        pointers = _c_function(context, builder.module, compiled), memory
        numbers = [builder.ptrtoint(pointer, _INTEGER) for pointer in pointers]
        return context.make_tuple(builder, addresses, numbers)

    return addresses(function, argument, room), generate
