"""Find out whether a C library keeps part of a run's state in static variables."""

import ctypes
import math
from collections.abc import Iterator, Sequence
from typing import Any, Literal

Sharing = Literal["none", "while running", "between runs"]

_STEPS, _STEP_S = 600, 10.0
_ALIGNMENT = 64
_DOUBLE, _POINTER = ctypes.c_double, ctypes.c_void_p


def _ocv_v(soc: float) -> float:
    """Return a curve with a plateau and two knees."""
    return 3.25 + 0.1 * soc - 0.6 * math.exp(-20 * soc) + 0.2 * math.exp(-40 * (1 - soc))


def _run(
    loaded: Any, state_bytes: int, settings: Sequence[float], nodes: int, is_other: bool
) -> Iterator[bytes]:
    """Yield each answer to pulses that take a cell from near one end to near the other."""
    soc, capacity_ah, way = (0.1, 2.0, -1) if is_other else (0.95, 1.0, 1)
    memory = ctypes.create_string_buffer(state_bytes + 2 * _ALIGNMENT)
    state = _POINTER(-(-ctypes.addressof(memory) // _ALIGNMENT) * _ALIGNMENT)
    curve = (_DOUBLE * nodes)(*(_ocv_v(node / (nodes - 1)) for node in range(nodes)))
    own = (_DOUBLE * (len(settings) + 1))(*settings)
    loaded.socsweep_start(state, _DOUBLE(soc), _DOUBLE(capacity_ah), curve, nodes, own)
    for step in range(_STEPS):
        rate, step_s = way * (1.5, 0.0, 0.5, 0.0)[step // 5 % 4], _STEP_S if step else 0.0
        soc -= rate * step_s / 3600
        sensed = step_s, rate * capacity_ah, _ocv_v(soc) - 0.04 * rate, 25.0 + 5 * is_other
        soc_std = _DOUBLE()
        found = loaded.socsweep_step(state, *map(_DOUBLE, sensed), ctypes.byref(soc_std))
        yield bytes(_DOUBLE(found)) + bytes(soc_std)


def sharing(loaded: Any, state_bytes: int, settings: Sequence[float], nodes: int) -> Sharing:
    """Make one run alone, then after another run, and then in turns with it."""
    loaded.socsweep_step.restype = _DOUBLE

    def run(*, is_other: bool = False) -> Iterator[bytes]:
        return _run(loaded, state_bytes, settings, nodes, is_other)

    alone = list(run())
    list(run(is_other=True))
    if list(run()) != alone:
        return "between runs"
    if state_bytes and [own for own, _ in zip(run(), run(is_other=True), strict=True)] != alone:
        return "while running"
    return "none"
