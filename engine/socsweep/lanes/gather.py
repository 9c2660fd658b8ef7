"""Table access at a different row in each lane.

Tables hold pairs, such as a segment's intercept and slope. One plain load a lane
fetches both, which beats the processor's gather instruction.
"""

from typing import Any

from llvmlite import ir
from numba.core import cgutils, types
from numba.extending import intrinsic

from socsweep.lanes.vector import LanesType, shuffle

_INT = ir.IntType(32)
_LONG = ir.IntType(64)


def _join(builder: Any, vectors: list[Any]) -> Any:
    if len(vectors) == 1:
        return vectors[0]
    half = len(vectors) // 2
    left, right = _join(builder, vectors[:half]), _join(builder, vectors[half:])
    return shuffle(builder, left, right, list(range(2 * left.type.count)))


def _unzip(builder: Any, pairs: list[Any]) -> list[Any]:
    """Turn one pair a lane into two vectors, with no shuffle across register halves."""
    if len(pairs) == 1:
        return [shuffle(builder, pairs[0], pairs[0], [item]) for item in (0, 1)]
    even, odd = _join(builder, pairs[0::2]), _join(builder, pairs[1::2])
    width = len(pairs)
    return [
        shuffle(
            builder, even, odd, [lane - lane % 2 + item + lane % 2 * width for lane in range(width)]
        )
        for item in (0, 1)
    ]


def _elements(builder: Any, whole: Any) -> list[Any]:
    """Return each of a vector's 32-bit numbers. They leave its registers two at a time."""
    count = whole.type.count
    if count == 1:
        return [builder.zext(builder.extract_element(whole, _INT(0)), _LONG)]
    twos = builder.bitcast(whole, ir.VectorType(_LONG, count // 2))
    return [
        builder.and_(builder.lshr(builder.extract_element(twos, _INT(at)), shift), _LONG(2**32 - 1))
        for at in range(count // 2)
        for shift in (_LONG(0), _LONG(32))
    ]


def _gathered(context: Any, builder: Any, signature: Any, values: Any, later: int = 0) -> Any:
    """Load each lane's pair from the row that is `later` rows after its own."""
    table, rows = signature.args
    array = context.make_array(table)(context, builder, values[0])
    pair_type = ir.VectorType(context.get_value_type(rows.element), 2)
    pair_bytes = 2 * rows.element.bitwidth // 8
    whole = builder.fptosi(values[1], ir.VectorType(_INT, rows.width))
    is_per_lane, stride = table.ndim == 3, builder.extract_value(array.strides, 0)
    row_bytes = stride
    if table.layout == "C":  # one 32-bit product serves every lane
        size = pair_bytes * (rows.width if is_per_lane else 1)
        whole = builder.mul(whole, whole.type([size] * rows.width))
        row_bytes, stride = _LONG(size), _LONG(1)
    start = builder.bitcast(array.data, cgutils.voidptr_t)
    pairs = []
    for lane, row in enumerate(_elements(builder, whole)):
        fixed = builder.mul(row_bytes, _LONG(later))
        fixed = builder.add(fixed, _LONG(is_per_lane * lane * pair_bytes))
        address = builder.gep(builder.gep(start, [builder.mul(row, stride)]), [fixed])
        pairs.append(builder.load(builder.bitcast(address, pair_type.as_pointer()), align=1))
    return context.make_tuple(builder, types.UniTuple(rows, 2), _unzip(builder, pairs))


@intrinsic
def gather_pair(_typing: Any, table: Any, rows: Any) -> Any:
    """Return `table[row, lane]`, or `table[row]` of a 2-D table, as two `Lanes`.

    `rows` are floats that are cut to whole numbers. They must lie within the table's first 4 GB.
    """
    if not isinstance(rows, LanesType) or table.dtype != rows.element:
        return None
    return types.UniTuple(rows, 2)(table, rows), _gathered


@intrinsic
def gather_segment(_typing: Any, table: Any, rows: Any) -> Any:
    """Return what `gather_pair` gives for these rows, and for the next."""
    result = types.UniTuple(types.UniTuple(rows, 2), 2)

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        ends = [_gathered(context, builder, signature, values, later) for later in (0, 1)]
        return context.make_tuple(builder, result, ends)

    if not isinstance(rows, LanesType) or table.dtype != rows.element:
        return None
    return result(table, rows), generate


@intrinsic
def store_pair(_typing: Any, row: Any, first: Any, second: Any) -> Any:
    """Write each lane's two numbers into `row`, one row of a `Buffers.pairs` table."""

    def generate(context: Any, builder: Any, _signature: Any, values: Any) -> Any:
        picks = [lane + item * first.width for lane in range(first.width) for item in (0, 1)]
        zipped = shuffle(builder, values[1], values[2], picks)
        data = context.make_array(row)(context, builder, values[0]).data
        builder.store(zipped, builder.bitcast(data, zipped.type.as_pointer()), align=1)
        return context.get_dummy_value()

    return types.none(row, first, second), generate


@intrinsic
def scatter(_typing: Any, column: Any, rows: Any, value: Any, chosen: Any) -> Any:
    """Write the `chosen` lanes of `value` into an array of `Lanes`, each at its own row."""

    def generate(context: Any, builder: Any, _signature: Any, values: Any) -> Any:
        data = context.make_array(column)(context, builder, values[0]).data
        for lane in map(_INT, range(value.width)):
            row, number, is_chosen = (builder.extract_element(one, lane) for one in values[1:])
            with builder.if_then(is_chosen):
                first = builder.gep(data, [builder.fptosi(row, _LONG)])
                first = builder.bitcast(first, number.type.as_pointer())
                builder.store(number, builder.gep(first, [lane]))
        return context.get_dummy_value()

    return types.none(column, rows, value, chosen), generate
