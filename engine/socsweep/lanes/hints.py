"""Hints that help LLVM keep a kernel's state in registers, or at least close to them."""

from typing import Any

from llvmlite import ir
from numba.core import cgutils, types
from numba.extending import intrinsic

CACHE_LINE = 64


@intrinsic
def align_stack(_typing: Any) -> Any:
    """Put spilled vectors on cache lines. Left alone, LLVM lets most of them straddle two."""

    def generate(context: Any, builder: Any, _signature: Any, _values: Any) -> Any:
        builder.function.attributes.add("noinline")  # llvmlite prints no empty set of attributes
        builder.function.attributes.alignstack = CACHE_LINE
        return context.get_dummy_value()

    return types.none(), generate


@intrinsic
def private(_typing: Any, record: Any) -> Any:
    """Copy a record, vector or matrix to the stack, where LLVM may keep its parts in registers."""

    def generate(_context: Any, builder: Any, _signature: Any, values: Any) -> Any:
        copy = cgutils.alloca_once(builder, values[0].type.pointee)
        copy.align = CACHE_LINE
        cgutils.raw_memcpy(builder, copy, values[0], cgutils.intp_t(record.size), 1)
        return copy

    return record(record), generate


@intrinsic
def rarely(_typing: Any, condition: Any) -> Any:
    """Return `condition`, and let the branch on which it is false have the registers."""

    def generate(context: Any, builder: Any, _signature: Any, values: Any) -> Any:
        bit = ir.IntType(1)
        expect = cgutils.get_or_insert_function(
            builder.module, ir.FunctionType(bit, [bit, bit]), "llvm.expect.i1"
        )
        return builder.call(expect, [context.is_true(builder, condition, values[0]), bit(0)])

    return types.boolean(condition), generate


@intrinsic(prefer_literal=True)
def unrolled(typing: Any, function: Any, count: Any, arguments: Any) -> Any:
    """Call `function(index, *arguments)` for each index below `count`, which must be a constant.

    Each call is inlined with its index, so loops over a triangle's row unroll in turn.
    """
    signature = typing.resolve_function_type(function, (types.intp, *arguments), {})

    def generate(context: Any, builder: Any, _signature: Any, values: Any) -> Any:
        call = context.get_function(function, signature)
        for index in range(count.literal_value):
            call(builder, [cgutils.intp_t(index), *cgutils.unpack_tuple(builder, values[2])])
        return context.get_dummy_value()

    return types.none(function, count, arguments), generate
