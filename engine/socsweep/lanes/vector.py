"""A Numba number type that holds one value for each run of a block.

A filter is a serial chain in time, so we vectorise across runs. Arithmetic on
`Lanes` becomes LLVM vector instructions, which lets a kernel be written as if
for one run. Lanes never mix, and only `a * b + c` as written is fused, so a
run's result is the same to the last bit at every block width.
"""

import functools
import operator
from collections.abc import Callable
from typing import Any, TypeAlias

from llvmlite import ir
from numba.core import cgutils, types
from numba.extending import intrinsic, lower_builtin, models, register_model, type_callable

Lanes: TypeAlias = Any
Mask: TypeAlias = Any


class LanesType(types.Type):
    """`width` floats or, with a boolean `element`, the result of comparing them."""

    def __init__(self, element: Any, width: int) -> None:
        self.element = element
        self.width = width
        super().__init__(name=f"Lanes({element}x{width})")


@register_model(LanesType)
class _LanesModel(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: LanesType) -> None:
        element = manager.lookup(kind.element).get_value_type()
        super().__init__(manager, kind, ir.VectorType(element, kind.width))


def call_llvm(builder: Any, name: str, *vectors: Any) -> Any:
    """Call an LLVM intrinsic whose arguments and result share one vector type."""
    kind = vectors[0].type
    bits = 64 if isinstance(kind.element, ir.DoubleType) else 32
    signature = ir.FunctionType(kind, [kind] * len(vectors))
    full_name = f"llvm.{name}.v{kind.count}f{bits}"
    return builder.call(
        cgutils.get_or_insert_function(builder.module, signature, full_name), vectors
    )


def shuffle(builder: Any, first: Any, second: Any, picks: list[int]) -> Any:
    """Pick elements by their position in `first` followed by `second`."""
    order = ir.Constant(ir.VectorType(ir.IntType(32), len(picks)), picks)
    return builder.shuffle_vector(first, second, order)


def _spread(context: Any, builder: Any, value: Any, source: Any, kind: LanesType) -> Any:
    if isinstance(source, LanesType):
        return value
    empty = ir.Constant(context.get_value_type(kind), ir.Undefined)
    scalar = context.cast(builder, value, source, kind.element)
    first = builder.insert_element(empty, scalar, ir.IntType(32)(0))
    return shuffle(builder, first, empty, [0] * kind.width)


def _lanes_among(*kinds: Any) -> Any:
    if not all(isinstance(kind, LanesType | types.Number) for kind in kinds):
        return None
    return next((kind for kind in kinds if isinstance(kind, LanesType)), None)


def _define_binary(function: Any, emit: Callable[..., Any], *, compares: bool = False) -> None:
    """Teach Numba `function` for two operands, either of which may be a plain number."""

    def result_type(left: Any, right: Any) -> Any:
        kind = _lanes_among(left, right)
        return LanesType(types.boolean, kind.width) if kind is not None and compares else kind

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        kind = _lanes_among(*signature.args)
        operands = zip(values, signature.args, strict=True)
        return emit(builder, *(_spread(context, builder, *operand, kind) for operand in operands))

    type_callable(function)(lambda _context: result_type)
    for operands in ((LanesType, LanesType), (LanesType, types.Number), (types.Number, LanesType)):
        lower_builtin(function, *operands)(generate)


def define_unary(function: Any, emit: Callable[..., Any]) -> None:
    """Teach Numba `function` of one `Lanes`, given `emit(builder, value)`."""
    type_callable(function)(lambda _context: lambda value: _lanes_among(value))
    lower_builtin(function, LanesType)(
        lambda _context, builder, _signature, values: emit(builder, *values)
    )


def _is_product(value: Any) -> bool:
    return getattr(value, "opname", None) == "fmul"


def _add(builder: Any, left: Any, right: Any) -> Any:
    if _is_product(right):
        return call_llvm(builder, "fmuladd", *right.operands, left)
    if _is_product(left):
        return call_llvm(builder, "fmuladd", *left.operands, right)
    return builder.fadd(left, right)


def _subtract(builder: Any, left: Any, right: Any) -> Any:
    if _is_product(right):
        factor, other = right.operands
        return call_llvm(builder, "fmuladd", builder.fneg(factor), other, left)
    return _add(builder, left, builder.fneg(right))


def _compare(symbol: str) -> Callable[..., Any]:
    return lambda builder, left, right: builder.fcmp_ordered(symbol, left, right)


def _pick(symbol: str) -> Callable[..., Any]:
    """As in Python, `min` and `max` return their first operand if either is NaN."""
    return lambda builder, first, second: builder.select(
        builder.fcmp_ordered(symbol, second, first), second, first
    )


for _functions, _emit in (
    ((operator.add, operator.iadd), _add),
    ((operator.sub, operator.isub), _subtract),
    ((operator.mul, operator.imul), ir.IRBuilder.fmul),
    ((operator.truediv, operator.itruediv), ir.IRBuilder.fdiv),
    ((operator.and_,), ir.IRBuilder.and_),
    ((operator.or_,), ir.IRBuilder.or_),
    ((min,), _pick("<")),
    ((max,), _pick(">")),
):
    for _function in _functions:
        _define_binary(_function, _emit)
for _function, _symbol in (
    (operator.lt, "<"),
    (operator.le, "<="),
    (operator.gt, ">"),
    (operator.ge, ">="),
):
    _define_binary(_function, _compare(_symbol), compares=True)
define_unary(operator.neg, ir.IRBuilder.fneg)
define_unary(abs, lambda builder, value: call_llvm(builder, "fabs", value))


@intrinsic
def full(_typing: Any, like: Any, value: Any) -> Any:
    """Return `value` in every lane, with the width and precision of `like`."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return _spread(context, builder, values[1], signature.args[1], like)

    return like(like, value), generate


@intrinsic
def where(_typing: Any, mask: Any, chosen: Any, otherwise: Any) -> Any:
    """Choose lane by lane, like `numpy.where`."""
    kind = _lanes_among(chosen, otherwise)

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        choices = zip(values[1:], signature.args[1:], strict=True)
        return builder.select(values[0], *(_spread(context, builder, *c, kind) for c in choices))

    return kind(mask, chosen, otherwise), generate


@intrinsic
def highest(_typing: Any, value: Any) -> Any:
    """Return the largest of the lanes, as a plain number."""

    def generate(_context: Any, builder: Any, _signature: Any, values: Any) -> Any:
        lanes = (
            builder.extract_element(values[0], ir.IntType(32)(at)) for at in range(value.width)
        )
        return functools.reduce(functools.partial(_pick(">"), builder), lanes)

    return value.element(value), generate


@intrinsic
def any_lane(_typing: Any, mask: Any) -> Any:
    """Tell whether `mask` is true in at least one lane."""

    def generate(_context: Any, builder: Any, _signature: Any, values: Any) -> Any:
        bits = builder.bitcast(values[0], ir.IntType(mask.width))
        return builder.icmp_unsigned("!=", bits, bits.type(0))

    return types.boolean(mask), generate
