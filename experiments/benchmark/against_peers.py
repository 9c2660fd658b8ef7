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
from experiments.benchmark.cells import SPREAD, population
from experiments.benchmark.jax_cells import jax_population
from experiments.benchmark.jax_noise import Noise, jax_noisy_ekf
from experiments.benchmark.jax_peers import Tuning, count_flops, jax_ammkf, jax_ekf
from experiments.benchmark.one_core import AS_PRINTED, WORK, Timing, grid_of, peak_gflops, timing_of
from experiments.benchmark.peers import dynamax_ekf, filterpy_ekf, numba_ekf
from experiments.benchmark.problem import Peer, Problem
from experiments.benchmark.timing import NO_AXES, NOISE, SAMPLES, sweep, timed_sweep, write_inputs
from experiments.pages import markdown
from socsweep.sweep.config.compose import compose
from socsweep.sweep.config.schema import checked_config
from socsweep.sweep.plan import make_plan

TURNS, CELLS = 8, 4
BATCHES = (2048, 128, 512, 4096)
VECTOR_BITS = (256, 512) if "avx512f" in Path("/proc/cpuinfo").read_text() else (256,)
TUNINGS = [Tuning(*choice) for choice in product((1, 2), VECTOR_BITS)]
WIDTHS = TUNINGS[: len(VECTOR_BITS)]
# The peers run these settings. They keep the SOC off its bounds, which dynamax does not have.
SHARED = {"q_soc": 1e-9, "q_up": 1e-5, "r": 1e-3, "p0_soc": 1e-4, "p0_up": 1e-3}
SHARED |= {"charge_weight": 0.1, "forgetting_gain": 0.004, "arls_p0": 1e3}
SHARED |= {"r0_ohm": 0.03, "rp_ohm": 0.05, "tau_s": 30}
AMMKF = {"interval_length": 20, "filter_count": 7, "warmup_intervals": 2, "warmup_s": 0}
AMMKF |= {"converged_v": 1, "acm_gate": 0}


class Race(NamedTuple):
    ours: dict[str, Any]  # the arguments of our sweep
    peers: Iterable[Peer]  # the ways to compile one
    batches: tuple[int, ...]  # the first is usually the best, and a quick run tries no other
    soc0: Any
    expected: np.ndarray  # the RMSEs of a batch's runs, which begin again if it has more
    samples: int = SAMPLES


class Finish(NamedTuple):
    ours: Timing
    peer_ns: float
    difference: float  # the largest, in RMSE


def _peer_s(peer: Peer, starts: np.ndarray, least_s: float) -> float:
    """Run batch after batch for at least this long. Return the time of a run."""
    began, runs = time.perf_counter(), 0
    while (seconds := time.perf_counter() - began) < least_s:
        runs += len(peer(starts))
    return seconds / runs


def _turn(race: Race, peer: Peer, starts: np.ndarray) -> tuple[Timing, float]:
    """Both run equally long, as the best of short timings would be the luckier."""
    timing = timing_of(*timed_sweep(race.ours), race.samples)
    return timing, 1e9 * _peer_s(peer, starts, timing.seconds) / race.samples


def _finish(race: Race, *, quick: bool) -> Finish:
    tried, difference = [], 0.0
    for peer, size in product(race.peers, race.batches[:1] if quick else race.batches):
        starts, expected = np.resize(race.soc0, size), np.resize(race.expected, size)
        difference = np.maximum(difference, np.abs(peer(starts) - expected).max())
        tried.append((min(_peer_s(peer, starts, 0.05) for _ in range(2)), peer, starts))
    if not difference < 1e-6:
        raise RuntimeError(f"a peer's RMSE differs from ours by {difference:g}")
    _, *best = min(tried, key=lambda entry: entry[0])
    # Taking turns keeps a drift of the machine's speed from favouring either.
    ours, theirs = zip(*(_turn(race, *best) for _ in range(2 if quick else TURNS)), strict=True)
    return Finish(min(ours, key=lambda timing: timing.call_ns), min(theirs), difference)


def _problem(data: dict[str, Any], arls: dict[str, Any]) -> tuple[Problem, dict[str, Any]]:
    log, curve = socsweep.read_log(data["path"]), socsweep.read_ocv(data["ocv"])
    chosen = socsweep.estimate(
        log, curve, capacity_ah=1, soc0=0.9, estimator="ammkf", **SHARED, **AMMKF, **arls
    )
    settings = json.loads(chosen.attrs["settings"])
    branches = np.column_stack([curve.discharge_v, curve.charge_v])
    signals = (log[name].values for name in ("voltage_v", "current_a", "soc_ref"))
    return Problem.of(*signals, branches, settings), settings


def _population(settings: dict[str, Any], shared: dict[str, Any]) -> Race:
    """Each chunk has one cell's replicates, so no two of our runs share their noise either."""
    ours = population(CELLS, SPREAD, 1) | {"replicates": BATCHES[-1], "chunk_runs": BATCHES[-1]}
    ours["data"]["capacity_ah"], ours["design"]["factors"] = 1, SPREAD
    ours |= {"grid": NO_AXES | {"soc_error": [-0.1]}, "settings": {"ekf": shared}, "seed": 1}
    ours["conditions"] = NOISE
    plan = make_plan(checked_config(compose([], ours)))
    (scenario,), levels = plan.scenarios, {name: plan.varied[name].values for name in SPREAD}
    problem = Problem.of(
        scenario.voltage_v, scenario.current_a, scenario.soc_ref, scenario.branches, settings
    )
    cells = scenario.population.cells(plan.fixed["ekf"] | levels, CELLS)
    peer = partial(jax_population, problem, scenario.population, cells, _noise(scenario.noise_name))
    rmse = socsweep.run_sweep(**ours).rmse.values.reshape(CELLS, -1)
    expected = np.diagonal(np.resize(rmse, (BATCHES[-1], BATCHES[-1])))
    return Race(ours, map(peer, WIDTHS), (512, 128, 2048), 0.9, expected, len(scenario.time_s))


def _noise(name: str) -> Noise:
    return Noise(1, name, NOISE["voltage_noise_mv"] / 1000, NOISE["current_noise_a"])


def _races(
    data: dict[str, Any], arls: dict[str, Any], *, quick: bool
) -> Iterator[tuple[str, Race]]:
    (problem, settings), shared = _problem(data, arls), SHARED | arls

    def race(ours: Any, peers: Any, batches: tuple[int, ...], checked_by: Any = None) -> Race:
        result = socsweep.run_sweep(**checked_by or ours)
        rmse = result.rmse.isel(current_offset_a=0, missing_dims="ignore").values
        return Race(
            ours, peers, batches, problem.samples.reference[0] + result.soc_error.values, rmse
        )

    ekf, tunings = grid_of(data, "ekf", WORK // 4, shared), WIDTHS if quick else TUNINGS
    yield "`ekf` by hand in JAX", race(ekf, map(partial(jax_ekf, problem), tunings), BATCHES)
    peers = map(partial(jax_ammkf, problem, settings), WIDTHS)
    ammkf = grid_of(data, "ammkf", WORK // 8, shared | AMMKF)
    yield "`ammkf` by hand in JAX, n = 7", race(ammkf, peers, (512, 256, 1024, 2048))
    if problem.filtered:
        yield (
            "`ekf` by hand in JAX, each run with its own cell and noise",
            _population(settings, shared),
        )
    if quick:
        return
    noisy = sweep(data, "ekf", 1, WORK // 4, settings={"ekf": shared}, seed=1)
    peers = map(partial(jax_noisy_ekf, problem, _noise(Path(data["path"]).stem)), WIDTHS)
    yield "`ekf` by hand in JAX, each run with its own noise", race(noisy, peers, BATCHES)
    if problem.filtered:
        yield "`ekf` in Numba, one run after another", race(ekf, [numba_ekf(problem)], (256,))
        fixed = grid_of(data, "ekf", 256, shared | {"fixed_circuit": True})
        peers = map(partial(dynamax_ekf, problem), WIDTHS)
        yield "dynamax's EKF, without ARLS", race(ekf, peers, (128, 512), fixed)
        yield "filterpy's EKF", race(ekf, [filterpy_ekf(problem)], (2,))


def _row(label: str, mode: str, finish: Finish) -> list[str]:
    ours, peer_ns, difference = finish
    numbers = peer_ns, ours.call_ns, peer_ns / ours.call_ns
    return [label, mode, *(f"{number:,.1f}" for number in numbers), f"{difference:.0e}"]


def against_peers(folder: Path, *, quick: bool = False) -> dict[str, str]:
    data, rows, shares = write_inputs(folder), [], []
    for mode, arls in [("filtered", {}), ("as printed", AS_PRINTED)][: 1 if quick else 2]:
        problem, races = _problem(data, arls)[0], _races(data, arls, quick=quick)
        finishes = {label: _finish(race, quick=quick) for label, race in races}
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
