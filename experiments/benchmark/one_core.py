"""The benchmark's comparison on one core: every estimator, the peers, and the core's peak."""

import json
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

import socsweep
from experiments.benchmark.timing import SAMPLES, fastest, sweep, timed_sweep, write_inputs
from experiments.pages import markdown
from socsweep.lanes.buffers import Buffers
from socsweep.lanes.jit import entry_point, inlined

WORK = 131072  # runs of `ekf` in a timed sweep
# The peers run these settings. They keep the SOC off its bounds, which dynamax does not have.
SHARED = {
    "q_soc": 1e-9,
    "q_up": 1e-5,
    "r": 1e-3,
    "p0_soc": 1e-4,
    "p0_up": 1e-3,
    "charge_weight": 0.1,
}
SHARED |= {"forgetting_gain": 0.004, "arls_p0": 1e3, "r0_ohm": 0.03, "rp_ohm": 0.05, "tau_s": 30}
SHARED |= {"arls_filter_s": 0}
AMMKF = {
    "interval_length": 20,
    "filter_count": 7,
    "warmup_intervals": 2,
    "warmup_s": 0,
    "converged_v": 1,
    "acm_gate": 0,
}

kernel: Any = None


class Timing(NamedTuple):
    call_ns: float  # per run and sample
    kernel_ns: float
    rmse: np.ndarray


def ours(
    data: dict[str, Any], estimator: str, runs: int, precision: str = "float64", **settings: Any
) -> Timing:
    arguments = sweep(data, estimator, 256, precision=precision, settings={estimator: settings})
    arguments["grid"]["current_offset_a"] = np.linspace(0, 0.01, runs // 256).tolist()
    seconds, result = timed_sweep(arguments)
    scale = 1e9 / runs / SAMPLES
    return Timing(
        seconds * scale,
        result.encoding["kernel_s"] * scale,
        result.rmse.sel(current_offset_a=0).values.ravel(),
    )


def theirs(
    peer: Callable[[np.ndarray], np.ndarray],
    soc0: np.ndarray,
    expected: np.ndarray,
    sizes: tuple[int, ...],
) -> tuple[float, float]:
    """Return the time per run and sample at the best batch size, and how far the RMSEs differ."""
    best, difference = np.inf, 0.0
    for size in sizes:
        starts = np.resize(soc0, size)
        difference = max(difference, np.abs(peer(starts) - np.resize(expected, size)).max())
        best = min(best, fastest(partial(peer, starts))[0] * 1e9 / size / SAMPLES)
    if not difference < 1e-6:
        raise RuntimeError(f"a peer's RMSE differs from ours by {difference:g}")
    return best, difference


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
        rates.append(6 * width * rounds / fastest(partial(compiled, x, rounds))[0] / 1e9)
    return max(rates)


def estimator_table(data: dict[str, Any]) -> str:
    cases = {"`coulomb`": ("coulomb", WORK * 4, {}), "`ekf`": ("ekf", WORK, {})}
    cases |= {"`ekf`, ARLS as printed": ("ekf", WORK, SHARED)}
    cases |= {f"`{name}`": (name, WORK // 2, {}) for name in ("ukf", "bias_ekf")}
    cases |= {f"`ammkf`, n = {n}": ("ammkf", WORK // 2, {"filter_count": n}) for n in (3, 7, 14)}
    cases |= {"`socbank`": ("socbank", WORK // 8, {})}
    doubles = {label: ours(data, *case[:2], **case[2]) for label, case in cases.items()}
    rows, ekf = [], doubles["`ekf`"]
    for label, (name, runs, settings) in cases.items():
        double = doubles[label]
        single = ours(data, name, runs // 2, "float32", **settings)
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
    return markdown(header, rows)


def compare(folder: Path) -> dict[str, str]:
    from experiments.benchmark import peers

    data = write_inputs(folder)
    log, curve = socsweep.read_log(data["path"]), socsweep.read_ocv(data["ocv"])
    soc0 = log.soc_ref.values[0] + np.array(sweep(data, "ekf", 256)["grid"]["soc_error"])
    chosen = socsweep.estimate(
        log, curve, capacity_ah=1, soc0=0.9, estimator="ammkf", **SHARED, **AMMKF
    )
    settings = json.loads(chosen.attrs["settings"])
    problem = peers.Problem.of(log, curve, settings)
    ekf = ours(data, "ekf", WORK, **SHARED)
    ammkf = ours(data, "ammkf", WORK // 2, **SHARED, **AMMKF)
    fixed = ours(data, "ekf", 256, **SHARED, fixed_circuit=True)
    batches = (128, 512, 2048)
    found = {
        "JAX, by hand": (
            ekf,
            min(
                theirs(peers.jax_ekf(problem, unroll), soc0, ekf.rmse, batches) for unroll in (1, 2)
            ),
        ),
        "Numba, one run after another": (
            ekf,
            theirs(peers.numba_ekf(problem), soc0, ekf.rmse, (1024,)),
        ),
        "dynamax, without ARLS": (
            ekf,
            theirs(peers.dynamax_ekf(problem), soc0, fixed.rmse, (128, 512)),
        ),
        "filterpy": (ekf, theirs(peers.filterpy_ekf(problem), soc0, ekf.rmse, (2,))),
        "JAX AMMKF, by hand, n = 7": (
            ammkf,
            theirs(peers.jax_ammkf(problem, settings), soc0, ammkf.rmse, batches),
        ),
    }
    rows = [
        [
            name,
            f"{ns:,.1f}",
            f"{ns / own.call_ns:,.1f}",
            f"{ns / own.kernel_ns:,.1f}",
            f"{difference:.0e}",
        ]
        for name, (own, (ns, difference)) in found.items()
    ]
    flops, peak = peers.count_flops(problem), peak_gflops()
    return {
        "peers": markdown(
            ["Peer", "Time (ns)", "Over our call", "Over our kernel", "Largest difference in RMSE"],
            rows,
        ),
        "peak": f"An `ekf` step with ARLS as printed has {flops} floating-point operations, so "
        f"the kernel reaches {flops / ekf.kernel_ns:.1f} "
        f"GFLOP/s. That is {100 * flops / ekf.kernel_ns / peak:.0f} % of the core's multiply-add "
        f"peak of {peak:.1f} GFLOP/s.",
        "estimators": estimator_table(data),
    }
