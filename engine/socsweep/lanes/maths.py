"""Elementary functions of `Lanes`.

LLVM would call the C library once a lane for exp and log, so they are series here.
"""

import math
from typing import Any, NamedTuple

from llvmlite import ir
from numba.core import types
from numba.extending import intrinsic

from socsweep.lanes.hints import rarely
from socsweep.lanes.jit import inlined
from socsweep.lanes.vector import Lanes, Mask, call_llvm, define_unary, full, where

_LN2 = math.log(2)
_EXP_SERIES = tuple(1 / math.factorial(power) for power in range(12, -1, -1))
_ATANH_SERIES = tuple(2 / power for power in range(19, 0, -2))
_EXP_LIMIT = 80.0  # within float32's range
_FLOAT_LAYOUT = {64: (52, 1023), 32: (23, 127)}  # bits of mantissa, exponent bias

define_unary(math.sqrt, lambda builder, value: call_llvm(builder, "sqrt", value))
define_unary(math.floor, lambda builder, value: call_llvm(builder, "floor", value))


def _constant(kind: Any, value: float) -> Any:
    return ir.Constant(kind, [value] * kind.count)


@intrinsic
def _power_of_two(_typing: Any, whole: Any) -> Any:
    mantissa, bias = _FLOAT_LAYOUT[whole.element.bitwidth]
    integers = ir.VectorType(ir.IntType(whole.element.bitwidth), whole.width)

    def generate(_context: Any, builder: Any, _signature: Any, values: Any) -> Any:
        # Adding 2**mantissa leaves the biased exponent in the lowest bits.
        low = builder.fadd(values[0], _constant(values[0].type, 2.0**mantissa + bias))
        bits = builder.shl(builder.bitcast(low, integers), _constant(integers, mantissa))
        return builder.bitcast(bits, values[0].type)

    return whole(whole), generate


@intrinsic
def split_exponent(_typing: Any, value: Any) -> Any:
    """Return m in [1, 2) and e with value = m * 2**e."""
    mantissa, bias = _FLOAT_LAYOUT[value.element.bitwidth]
    integers = ir.VectorType(ir.IntType(value.element.bitwidth), value.width)
    result = types.UniTuple(value, 2)

    def generate(context: Any, builder: Any, _signature: Any, values: Any) -> Any:
        reals, bits = values[0].type, builder.bitcast(values[0], integers)

        def with_exponent(fraction: Any, exponent: int) -> Any:
            top = _constant(integers, (exponent + bias) << mantissa)
            return builder.bitcast(builder.or_(fraction, top), reals)

        fraction = with_exponent(builder.and_(bits, _constant(integers, 2**mantissa - 1)), 0)
        biased = with_exponent(builder.lshr(bits, _constant(integers, mantissa)), mantissa)
        exponent = builder.fsub(biased, _constant(reals, 2.0**mantissa + bias))
        return context.make_tuple(builder, result, [fraction, exponent])

    return result(value), generate


@intrinsic
def bits_of(_typing: Any, like: Any) -> Any:
    """Return 32 or 64, as a constant."""

    def generate(context: Any, _builder: Any, _signature: Any, _values: Any) -> Any:
        return context.get_constant(types.intp, like.element.bitwidth)

    return types.intp(like), generate


@inlined
def clip(value: Lanes, low: Lanes, high: Lanes) -> Lanes:
    """Keep `value` within bounds. NaN stays NaN."""
    return min(max(value, low), high)


@inlined
def is_known(value: Lanes) -> Mask:
    """Tell where `value` is not NaN."""
    return value == value


@inlined
def square(value: Lanes) -> Lanes:
    return value * value


@inlined
def _polynomial(coefficients: tuple[float, ...], x: Lanes) -> Lanes:
    total = full(x, coefficients[0])
    for index in range(1, len(coefficients)):
        total = total * x + coefficients[index]
    return total


@inlined
def exp(value: Lanes) -> Lanes:
    """Return e**value, with `value` held within ±80."""
    bounded = clip(value, -_EXP_LIMIT, _EXP_LIMIT)
    whole = math.floor(bounded * (1 / _LN2) + 0.5)
    return _polynomial(_EXP_SERIES, bounded - whole * _LN2) * _power_of_two(whole)


@inlined
def log(value: Lanes) -> Lanes:
    """Return the natural logarithm, or NaN unless `value` is positive."""
    fraction, exponent = split_exponent(value)
    ratio = (fraction - math.sqrt(2)) / (fraction + math.sqrt(2))
    result = (exponent + 0.5) * _LN2 + ratio * _polynomial(_ATANH_SERIES, ratio * ratio)
    return where(value > 0, result, math.nan)


class LogSum(NamedTuple):
    """A sum that has logarithms in it, as `total + log(product)`, which spares all but one."""

    total: Lanes
    product: Lanes


@inlined
def renormalised(log_sum: LogSum, count: int) -> LogSum:
    """Keep the product from overflowing. Call it after each factor, which may be up to 1e9."""
    period = 32 if bits_of(log_sum.total) == 64 else 4
    if not rarely((count + 1) % period == 0):
        return log_sum
    fraction, exponent = split_exponent(log_sum.product)
    return LogSum(log_sum.total + exponent * _LN2, fraction)


@inlined
def value_of(log_sum: LogSum) -> Lanes:
    return log_sum.total + log(log_sum.product)
