"""What one core does: each estimator's time, and the most multiply-adds that it can."""

from functools import partial
from itertools import product
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from experiments.benchmark.timing import SAMPLES, fastest, sweep, timed_in_turns, write_inputs
from experiments.pages import markdown
from socsweep.estimators.registry import BASELINES
from socsweep.lanes.buffers import Buffers
from socsweep.lanes.jit import entry_point, inlined

WORK = 131072  # runs; each timed sweep has the share of them that takes a second or so
AS_PRINTED = {"arls_filter_s": 0}

kernel: Any = None


class Timing(NamedTuple):
    seconds: float
    call_ns: float  # per run and sample
    kernel_ns: float
    rmse: np.ndarray  # without a current offset


def grid_of(
    data: dict[str, Any], estimator: str, runs: int, settings: dict[str, Any]
) -> dict[str, Any]:
    """Return the arguments of a sweep over 256 initial errors, times offsets of the current."""
    arguments = sweep(data, estimator, 256, settings={estimator: settings})
    arguments["grid"]["current_offset_a"] = np.linspace(0, 0.01, runs // 256).tolist()
    return arguments


def timing_of(seconds: float, result: Any, samples: int = SAMPLES) -> Timing:
    scale = 1e9 / result.rmse.size / samples
    rmse = result.rmse.isel(current_offset_a=0, missing_dims="ignore").values.ravel()
    return Timing(seconds, seconds * scale, result.encoding["kernel_s"] * scale, rmse)


@inlined
def multiply_add(x: Any, rounds: int) -> None:
    a, b, c = x[0], x[1], x[2]
    for _ in range(rounds):
        a, b, c = a * 0.5 + 1, b * 0.5 + 1, c * 0.5 + 1
    x[0], x[1], x[2] = a, b, c


def spin(x: Any, rounds: int) -> None:
    kernel(x, rounds)


def peak_gflops() -> float:
    """Time independent chains of multiply-adds, at the width that fills the registers best."""
    rates, rounds = [], 20_000_000
    for width in (8, 16, 32):
        x = Buffers("float64", width).lanes(3)
        compiled = entry_point(spin, (("kernel", multiply_add),), (x, rounds))
        rates.append(6 * width * rounds / fastest(partial(compiled, x, rounds), 20)[0] / 1e9)
    return max(rates)


def estimators(folder: Path) -> dict[str, str]:
    data = write_inputs(folder) | {"given_cell": "lfp"}
    cases = {"`coulomb`": ("coulomb", WORK, {}), "`ekf`": ("ekf", WORK // 4, {})}
    cases |= {"`ekf`, ARLS as printed": ("ekf", WORK // 4, AS_PRINTED)}
    cases |= {f"`{name}`": (name, WORK // 4, {}) for name in ("ukf", "bias_ekf")}
    cases |= {f"`ammkf`, n = {n}": ("ammkf", WORK // 8, {"filter_count": n}) for n in (3, 7, 14)}
    cases |= {f"`{name}`": (name, WORK // 8, {}) for name in BASELINES if name != "pf"}
    cases |= {f"`{name}`": (name, WORK // 32, {}) for name in ("pf", "socbank", "gsf")}
    sweeps = (
        grid_of(data, *case) | {"precision": real}
        for real, case in product(("float64", "float32"), cases.values())
    )
    timings = [timing_of(*best) for best in timed_in_turns(sweeps, 8)]
    doubles = dict(zip(cases, timings, strict=False))
    rows, ekf = [], doubles["`ekf`"]
    for (label, double), single in zip(doubles.items(), timings[len(cases) :], strict=True):
        error = 100 * np.abs(single.rmse - double.rmse)
        times = (
            f"{value:.1f}"
            for value in (
                double.call_ns,
                double.kernel_ns,
                double.kernel_ns / ekf.kernel_ns,
                single.kernel_ns,
            )
        )
        rows.append([label, *times, f"{np.median(error):.1g} / {error.max():.1g}"])
    header = [
        "Estimator",
        "Call (ns)",
        "Kernel (ns)",
        "Kernel over `ekf`'s",
        "float32 kernel (ns)",
        "float32's change of RMSE, median / largest (points)",
    ]
    return {"estimators": markdown(header, rows)}
