"""The estimator whose `start` and `step` call a shared library's, once for each lane.

It is given their addresses as settings, so one compiled kernel serves every library.
"""

import ctypes
import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from llvmlite import ir
from numba.core import types
from numba.extending import intrinsic

from socsweep.estimators.curve import SEGMENTS
from socsweep.estimators.inputs import Cell, Reading
from socsweep.estimators.spec import Estimator
from socsweep.lanes.buffers import Buffers, floats
from socsweep.lanes.hints import CACHE_LINE
from socsweep.lanes.jit import inlined
from socsweep.lanes.vector import Lanes, full
from socsweep.runs.launch import Outcome
from socsweep.runs.plugins.library import Library, state_size

MEAN_OF_BRANCHES = 0.5  # the charge weight of a user's curve, unless they ask for another

_DOUBLE, _POINTER = ir.DoubleType(), ir.IntType(8).as_pointer()


@dataclass(frozen=True)
class _Binding:
    start_address: int
    step_address: int
    state_bytes: int
    table_address: int  # of the library's own settings, as [run, setting]
    row_bytes: int
    row: float
    charge_weight: float


UNBOUND = dict.fromkeys(_Binding.__annotations__, 0)


class _Scratch(NamedTuple):
    lanes: Any  # three values that go to the library, or come from it
    numbers: Any  # the same memory, as [value, lane]
    states: Any  # [lane, byte]
    ocv_v: Any  # [lane, node]
    soc_std: Any  # one double


def _c_function(result: Any, *kinds: Any) -> Any:
    """Return `call(address, arguments)` for C functions of this type. Pointers are integers."""

    @intrinsic
    def call(_typing: Any, address: Any, arguments: Any) -> Any:
        def generate(context: Any, builder: Any, _signature: Any, values: Any) -> Any:
            given = []
            for place, kind in enumerate(kinds):
                value = builder.extract_value(values[1], place)
                wanted = {_DOUBLE: types.float64, _POINTER: types.uintp}.get(kind, types.intc)
                value = context.cast(builder, value, arguments[place], wanted)
                given.append(builder.inttoptr(value, kind) if kind == _POINTER else value)
            function = builder.inttoptr(values[0], ir.FunctionType(result, kinds).as_pointer())
            returned = builder.call(function, given)
            return returned if result == _DOUBLE else context.get_dummy_value()

        return (types.float64 if result == _DOUBLE else types.none)(address, arguments), generate

    return call


_c_start = _c_function(
    ir.VoidType(), _POINTER, _DOUBLE, _DOUBLE, _POINTER, ir.IntType(32), _POINTER
)
_c_step = _c_function(_DOUBLE, _POINTER, _DOUBLE, _DOUBLE, _DOUBLE, _DOUBLE, _POINTER)


@inlined
def _start(settings: Any, cell: Cell, soc0: Lanes) -> int:
    lanes, numbers, states, ocv_v, _ = cell.scratch
    for node in range(SEGMENTS + 1):
        discharge_v, charge_v = cell.branches[node].discharge_v, cell.branches[node].charge_v
        lanes[0] = discharge_v + settings.charge_weight * (charge_v - discharge_v)
        for lane in range(len(states)):
            ocv_v[lane, node] = numbers[0, lane]
    lanes[0], lanes[1], lanes[2] = soc0, cell.capacity_ah, settings.row
    for lane in range(len(states)):
        for byte in range(states.shape[1]):
            states[lane, byte] = 0
        own = settings.table_address + settings.row_bytes * int(numbers[2, lane])
        state, curve = states[lane].ctypes.data, ocv_v[lane].ctypes.data
        first = state, numbers[0, lane], numbers[1, lane], curve, SEGMENTS + 1, own
        _c_start(settings.start_address, first)
    return 0


@inlined
def _step(settings: Any, cell: Cell, state: int, reading: Reading) -> tuple[int, Lanes, Lanes]:
    """A `soc_std` that the library does not write is infinite."""
    lanes, numbers, states, _, soc_std = cell.scratch
    lanes[0], lanes[1] = reading.current_a, reading.voltage_v
    lanes[2] = full(reading.current_a, reading.lane_temperature_c)
    for lane in range(len(states)):
        soc_std[0] = math.inf
        sensed = reading.step_s, numbers[0, lane], numbers[1, lane], numbers[2, lane]
        arguments = (states[lane].ctypes.data,) + sensed + (soc_std.ctypes.data,)  # noqa: RUF005
        numbers[0, lane] = _c_step(settings.step_address, arguments)
        numbers[1, lane] = soc_std[0]
    return state, lanes[0] + 0 * min(lanes[1], 1), lanes[1] * lanes[1]  # a NaN fails the run


def _scratch(buffers: Buffers, largest: dict[str, int]) -> _Scratch:
    lanes, lines = buffers.lanes(3), largest["state_bytes"] // CACHE_LINE + 1
    aligned = Buffers("float64", CACHE_LINE // 8).lanes(buffers.width, lines)
    states = aligned.view(np.uint8).reshape(buffers.width, -1)
    return _Scratch(
        lanes, floats(lanes), states, np.zeros((buffers.width, SEGMENTS + 1)), np.zeros(1)
    )


ESTIMATOR = Estimator(
    _start, _step, _Binding, lambda _settings: 4.0, "library", _scratch,
    uses_temperature=True, mixes_temperatures=True, halvings=2,
)  # fmt: skip


def launch_library(
    library: Library,
    settings: Mapping[str, Any],
    count: int,
    launch: Callable[[dict[str, Any], int | None], Outcome],
) -> Outcome:
    """`settings` are the library's own, and `launch` takes `ESTIMATOR`'s and a width."""
    table, loaded, size = np.zeros((count, len(settings) + 1)), library.load(), state_size(library)
    for column, values in zip(table.T, settings.values(), strict=False):
        column[:] = values
    start, step = (
        ctypes.cast(function, ctypes.c_void_p).value
        for function in (loaded.socsweep_start, loaded.socsweep_step)
    )
    weight = settings.get("charge_weight", MEAN_OF_BRANCHES)
    binding = start, step, size, table.ctypes.data, table.strides[0], np.arange(count), weight
    outcome = launch(dict(zip(UNBOUND, binding, strict=True)), None if size else 1)
    lacking = np.isposinf(outcome.score.final_variance)
    outcome.score.final_variance[lacking], outcome.score.covered[lacking] = 0, np.nan
    outcome.trace[:, 1][np.isposinf(outcome.trace[:, 1])] = np.nan
    return outcome
