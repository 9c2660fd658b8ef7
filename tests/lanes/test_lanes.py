import numpy as np
import pytest

from socsweep.lanes.buffers import Buffers, floats, numba_type
from socsweep.lanes.gather import gather_pair
from socsweep.lanes.jit import inlined, specialise
from socsweep.lanes.maths import clip, exp, log

kernel = None


def apply(values, table, out):
    for row in range(len(values)):
        out[row, 0], out[row, 1], out[row, 2], out[row, 3] = kernel(values[row], table)


@inlined
def functions(value, table):
    first, second = gather_pair(table, min(max(0.0, value), 9))
    return exp(value), log(value), clip(value, 0, 1), first - second


@pytest.mark.parametrize(
    ("real", "width", "tolerance"), [("float64", 8, 2e-14), ("float32", 16, 1e-5)]
)
def test_functions_of_lanes_match_numpy(real, width, tolerance):
    buffers, rng = Buffers(real, width), np.random.default_rng(0)
    values, out, table = buffers.lanes(200), buffers.lanes(200, 4), buffers.pairs(10)
    x = floats(values)
    x[:] = rng.choice([-1, 1], x.shape) * np.exp(rng.uniform(-20, 4, x.shape))
    x[0, :2] = np.nan, 0
    table[:] = rng.random(table.shape)
    signature = tuple(map(numba_type, (values, table, out)))
    specialise(apply, {"kernel": functions}, signature).compile(signature)(values, table, out)

    pairs = table[np.nan_to_num(x).clip(0, 9).astype(int), np.arange(width)]
    expected = [
        np.exp(x),
        np.log(np.where(x > 0, x, np.nan)),
        x.clip(0, 1),
        pairs[..., 0] - pairs[..., 1],
    ]
    np.testing.assert_allclose(
        floats(out), np.stack(expected, axis=1), rtol=tolerance, atol=tolerance / 20
    )
