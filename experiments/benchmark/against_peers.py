"""Time each peer at its best, in turns with our own call, and check that it gives our RMSEs."""

import json
import time
from collections.abc import Iterable, Iterator
from functools import partial
from itertools import product
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

import socsweep
from experiments.benchmark.jax_noise import Noise, jax_noisy_ekf
from experiments.benchmark.jax_peers import Tuning, count_flops, jax_ammkf, jax_ekf
from experiments.benchmark.one_core import AS_PRINTED, WORK, Timing, grid_of, peak_gflops, timing_of
from experiments.benchmark.peers import dynamax_ekf, filterpy_ekf, numba_ekf
from experiments.benchmark.problem import Peer, Problem
from experiments.benchmark.timing import SAMPLES, sweep, timed_sweep, write_inputs
from experiments.pages import markdown

TURNS = 8
BATCHES = (128, 512, 2048, 4096)
VECTOR_BITS = (256, 512) if "avx512f" in Path("/proc/cpuinfo").read_text() else (256,)
TUNINGS = [Tuning(*choice) for choice in product((1, 2), VECTOR_BITS)]
# The peers run these settings. They keep the SOC off its bounds, which dynamax does not have.
SHARED = {"q_soc": 1e-9, "q_up": 1e-5, "r": 1e-3, "p0_soc": 1e-4, "p0_up": 1e-3}
SHARED |= {"charge_weight": 0.1, "forgetting_gain": 0.004, "arls_p0": 1e3}
SHARED |= {"r0_ohm": 0.03, "rp_ohm": 0.05, "tau_s": 30}
AMMKF = {"interval_length": 20, "filter_count": 7, "warmup_intervals": 2, "warmup_s": 0}
AMMKF |= {"converged_v": 1, "acm_gate": 0}


class Race(NamedTuple):
    ours: dict[str, Any]  # the arguments of our sweep
    peers: Iterable[Peer]  # the ways to compile one
    batches: tuple[int, ...]
    checked_by: dict[str, Any] | None = None  # the sweep whose RMSEs it must give, if not `ours`


class Finish(NamedTuple):
    ours: Timing
    peer_ns: float
    difference: float  # the largest, in RMSE


def _peer_ns(peer: Peer, starts: np.ndarray, least_s: float) -> float:
    """Run batch after batch for at least this long."""
    began, runs = time.perf_counter(), 0
    while (seconds := time.perf_counter() - began) < least_s:
        runs += len(peer(starts))
    return seconds * 1e9 / runs / SAMPLES


def _turn(ours: dict[str, Any], peer: Peer, starts: np.ndarray) -> tuple[Timing, float]:
    """Both run equally long, as the best of short timings would be the luckier."""
    timing = timing_of(*timed_sweep(ours))
    return timing, _peer_ns(peer, starts, timing.seconds)


def _finish(race: Race, first_soc: float) -> Finish:
    result = socsweep.run_sweep(**race.checked_by or race.ours)
    result = result.isel(current_offset_a=0, missing_dims="ignore")
    soc0, tried, difference = first_soc + result.soc_error.values, [], 0.0
    for peer, size in product(race.peers, race.batches):
        starts, expected = np.resize(soc0, size), np.resize(result.rmse.values, size)
        difference = np.maximum(difference, np.abs(peer(starts) - expected).max())
        tried.append((min(_peer_ns(peer, starts, 0.05) for _ in range(2)), peer, starts))
    if not difference < 1e-6:
        raise RuntimeError(f"a peer's RMSE differs from ours by {difference:g}")
    _, *best = min(tried, key=lambda entry: entry[0])
    # Taking turns keeps a drift of the machine's speed from favouring either.
    turns = [_turn(race.ours, *best) for _ in range(TURNS)]
    ours, theirs = zip(*turns, strict=True)
    return Finish(min(ours, key=lambda timing: timing.call_ns), min(theirs), difference)


def _problem(data: dict[str, Any], arls: dict[str, Any]) -> tuple[Problem, dict[str, Any]]:
    log, curve = socsweep.read_log(data["path"]), socsweep.read_ocv(data["ocv"])
    chosen = socsweep.estimate(
        log, curve, capacity_ah=1, soc0=0.9, estimator="ammkf", **SHARED, **AMMKF, **arls
    )
    settings = json.loads(chosen.attrs["settings"])
    return Problem.of(log, curve, settings), settings


def _races(data: dict[str, Any], arls: dict[str, Any]) -> Iterator[tuple[str, Race]]:
    (problem, settings), shared = _problem(data, arls), SHARED | arls
    ekf = grid_of(data, "ekf", WORK // 2, shared)
    yield "`ekf` by hand in JAX", Race(ekf, map(partial(jax_ekf, problem), TUNINGS), BATCHES)
    peers = map(partial(jax_ammkf, problem, settings), TUNINGS[: len(VECTOR_BITS)])
    ammkf = grid_of(data, "ammkf", WORK // 4, shared | AMMKF)
    yield "`ammkf` by hand in JAX, n = 7", Race(ammkf, peers, (256, 512, 1024, 2048))
    noisy = sweep(data, "ekf", 1, WORK // 4, settings={"ekf": shared}, seed=1)
    levels = noisy["conditions"]["voltage_noise_mv"] / 1000, noisy["conditions"]["current_noise_a"]
    noise = Noise(noisy["seed"], Path(data["path"]).stem, *levels)
    peers = map(partial(jax_noisy_ekf, problem, noise), TUNINGS[: len(VECTOR_BITS)])
    yield "`ekf` by hand in JAX, each run with its own noise", Race(noisy, peers, BATCHES)
    if problem.filtered:
        yield "`ekf` in Numba, one run after another", Race(ekf, [numba_ekf(problem)], (256,))
        fixed = grid_of(data, "ekf", 256, shared | {"fixed_circuit": True})
        peers = map(partial(dynamax_ekf, problem), TUNINGS[: len(VECTOR_BITS)])
        yield "dynamax's EKF, without ARLS", Race(ekf, peers, BATCHES[:2], fixed)
        yield "filterpy's EKF", Race(ekf, [filterpy_ekf(problem)], (2,))


def _row(label: str, mode: str, finish: Finish) -> list[str]:
    ours, peer_ns, difference = finish
    numbers = peer_ns, ours.call_ns, peer_ns / ours.call_ns
    return [label, mode, *(f"{number:,.1f}" for number in numbers), f"{difference:.0e}"]


def against_peers(folder: Path) -> dict[str, str]:
    data, rows, shares = write_inputs(folder), [], []
    for mode, arls in (("filtered", {}), ("as printed", AS_PRINTED)):
        problem, _ = _problem(data, arls)
        first_soc = problem.samples.reference[0]
        finishes = {label: _finish(race, first_soc) for label, race in _races(data, arls)}
        rows += [_row(label, mode, finish) for label, finish in finishes.items()]
        flops = count_flops(problem)
        shares.append((mode, flops, flops / finishes["`ekf` by hand in JAX"].ours.kernel_ns))
    peak = peak_gflops()
    header = [
        "Peer",
        "ARLS",
        "Its time (ns)",
        "Our call (ns)",
        "Ratio",
        "Largest difference in RMSE",
    ]
    return {
        "peers": markdown(header, rows),
        "peak": markdown(
            ["ARLS", "Operations in a step", "GFLOP/s", f"Share of the peak, {peak:.1f} GFLOP/s"],
            [[mode, n, f"{rate:.1f}", f"{100 * rate / peak:.0f} %"] for mode, n, rate in shares],
        ),
    }
