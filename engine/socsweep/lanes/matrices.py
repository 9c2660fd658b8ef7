"""Small vectors and symmetric matrices of `Lanes`, whose size is known when they are compiled.

A matrix keeps only its upper triangle, row after row, so a bank of them takes half of the cache.
`p[row, column]` and `p[column, row]` are the same element.
"""

import operator
from typing import Any

from numba.core import cgutils, types
from numba.core.typing.templates import AbstractTemplate, infer_global
from numba.extending import lower_builtin, models, register_model

from socsweep.lanes.vector import LanesType


class MatrixType(types.Type):
    """Like a record, it is passed as a pointer."""

    members = ()

    def __init__(self, lanes: LanesType, count: int, *, is_symmetric: bool) -> None:
        self.lanes, self.is_symmetric = lanes, is_symmetric
        self.order = int((2 * count) ** 0.5) if is_symmetric else count
        self.size = count * lanes.width * lanes.element.bitwidth // 8  # in bytes
        super().__init__(name=f"{'Symmetric' if is_symmetric else 'Vector'}({self.order}, {lanes})")


register_model(MatrixType)(models.RecordModel)


@infer_global(operator.getitem)
@infer_global(operator.setitem)
class _Indexing(AbstractTemplate):
    def generic(self, kinds: Any, _keywords: Any) -> Any:
        if not isinstance(matrix := kinds[0], MatrixType):
            return None
        index = types.UniTuple(types.intp, 2) if matrix.is_symmetric else types.intp
        is_read = len(kinds) == 2
        return matrix.lanes(matrix, index) if is_read else types.none(matrix, index, matrix.lanes)


def _element(context: Any, builder: Any, kind: MatrixType, matrix: Any, index: Any) -> Any:
    if kind.is_symmetric:
        one, other = cgutils.unpack_tuple(builder, index)
        is_upper = builder.icmp_signed("<=", one, other)
        row, column = builder.select(is_upper, one, other), builder.select(is_upper, other, one)
        before = builder.mul(row, builder.sub(row.type(2 * kind.order - 1), row))
        index = builder.add(builder.lshr(before, row.type(1)), column)
    first = builder.bitcast(matrix, context.get_value_type(kind.lanes).as_pointer())
    return builder.gep(first, [index], inbounds=True)


@lower_builtin(operator.getitem, MatrixType, types.Any)
def _read(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    return builder.load(_element(context, builder, signature.args[0], *values), align=1)


@lower_builtin(operator.setitem, MatrixType, types.Any, LanesType)
def _write(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    builder.store(values[2], _element(context, builder, signature.args[0], *values[:2]), align=1)
    return context.get_dummy_value()
