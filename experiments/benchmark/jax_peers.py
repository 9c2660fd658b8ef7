"""The EKF and the AMMKF by hand in JAX.

Arrays have the runs as their last axis, and what the runs share has no such axis. Each phase of
the log has a scan of its own, so that no step tests for it.
"""

import itertools
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from experiments.benchmark.peer_maths import FIRST, STEADY, Sample, build
from experiments.benchmark.problem import Peer, Problem

jax.config.update("jax_enable_x64", True)


class Tuning(NamedTuple):
    """What the benchmark tries for each peer."""

    unroll: int
    vector_bits: int  # XLA uses 256 unless it is told otherwise


def compiled(run: Callable[[Any], Any], tuning: Tuning) -> Peer:
    options = {"xla_cpu_prefer_vector_width": tuning.vector_bits}
    function = jax.jit(run, compiler_options=options)
    return lambda soc0: np.asarray(function(soc0))


def steps_of(problem: Problem) -> Any:
    return build(jnp.where, jnp.maximum, jnp.minimum, lambda step: step, filtered=problem.filtered)


def line(table: Any, soc: Any) -> tuple[Any, Any]:
    row = jnp.clip(soc * len(table), 0, len(table) - 1).astype(jnp.uint32)
    intercept, slope = (jnp.asarray(part).at[row].get(mode="promise_in_bounds") for part in table.T)
    return intercept, slope


def _joined(parts: list[Any]) -> Any:
    return jax.tree.map(lambda *arrays: jnp.concatenate(arrays), *parts)


def scan_phases(step: Any, carry: Any, items: Any, phases: np.ndarray, unroll: int = 1) -> Any:
    """Scan `step(carry, item, phase)` over each stretch of equal `phases`."""
    edges, outputs = [0, *(np.flatnonzero(np.diff(phases)) + 1), len(phases)], []
    for first, stop in itertools.pairwise(edges):
        carry, output = jax.lax.scan(
            lambda carry, item, phase=int(phases[first]): step(carry, item, phase),
            carry,
            jax.tree.map(lambda array, cut=slice(first, stop): array[cut], items),
            unroll=unroll,
        )
        outputs.append(output)
    return carry, _joined(outputs)


def jax_ekf(problem: Problem, tuning: Tuning) -> Peer:
    (s, samples, phases, table), steps = problem, steps_of(problem)

    def step(carry: Any, now: Sample, phase: int) -> Any:
        return steps.ekf_step(s, carry, now, phase, table, line), None

    def run(soc0: Any) -> Any:
        carry = (*steps.start(s, soc0, jnp.zeros(())), soc0, 0 * soc0)
        return jnp.sqrt(
            scan_phases(step, carry, samples, phases, tuning.unroll)[0][3] / len(phases)
        )

    return compiled(run, tuning)


def jax_ammkf(problem: Problem, ours: dict[str, Any], tuning: Tuning) -> Peer:
    """It has the printed sign rule, two warm-up intervals, and whole intervals only.

    Like ours, it takes ARLS through an interval, then the n filters, and then the winner again.
    """
    (s, samples, phases, table), steps = problem, steps_of(problem)
    length, exponents = ours["interval_length"], np.linspace(0, 1, ours["filter_count"])[:, None]
    intervals, phases = jax.tree.map(lambda array: array.reshape(-1, length), (samples, phases))

    def ocv(soc: Any) -> Any:
        intercept, slope = line(table, soc)
        return intercept + slope * soc

    def model_step(carry: Any, now: Sample, phase: int) -> Any:
        before, soc, earlier = carry
        arls = steps.identify(s, before, now, phase, (soc, earlier), line(table, earlier)[1])
        motion = before[2][1], before[2][2] * now.last_rate, now.last_rate
        return (arls, soc - now.last_rate / 3600, soc), (motion, steps.measurement(s, arls, now))

    def filter_step(x: Any, model: Any, phase: int, lines: Callable[[Any], Any]) -> Any:
        x = x if phase == FIRST else steps.predict(s, x, *model[0])
        return steps.update(x, *model[1], *lines(x[0]))

    def winning_slope(x: Any, anchor: Any, side: Any, models: Any) -> Any:
        base = jnp.maximum((ocv(x[0] + 0.01) - ocv(x[0] - 0.01)) / 0.02, ours["min_slope_v"])
        spread = ours["slope_spread"] ** exponents
        slopes = base * jnp.where(side > 0, spread, 1 / spread)
        lines = anchor - slopes * x[0], slopes

        def step(carry: Any, model: Any) -> Any:
            x, innovation, variance = filter_step(carry[0], model, STEADY, lambda _soc: lines)
            return (x, carry[1] + innovation**2 / variance, carry[2] * variance / s.r), None

        bank = tuple(jnp.broadcast_to(value, slopes.shape) for value in x)
        carry = (bank, 0 * slopes, 0 * slopes + 1)
        (_, total, product), _ = jax.lax.scan(step, carry, models, unroll=tuning.unroll)
        return jnp.take_along_axis(slopes, jnp.argmin(total + jnp.log(product), 0)[None], 0)[0]

    def take(carry: Any, interval: Sample, phases: np.ndarray, *, competes: bool) -> Any:
        x, arls, anchor, side, previous, squared = carry
        (arls, _, _), models = scan_phases(model_step, (arls, x[0], x[0]), interval, phases)
        slope = winning_slope(x, anchor, side, models) if competes else 0
        winner = anchor - slope * x[0], slope

        def lines(soc: Any) -> Any:
            return winner if competes else line(table, soc)

        def step(carry: Any, item: Any, phase: int) -> Any:
            (x, squared), (model, reference) = carry, item
            x, innovation, _ = filter_step(x, model, phase, lines)
            return (x, squared + (jnp.clip(x[0], 0, 1) - reference) ** 2), innovation

        items = models, interval.reference
        (x, squared), innovations = scan_phases(step, (x, squared), items, phases, tuning.unroll)
        soc, is_charging = jnp.clip(x[0], 0, 1), interval.last_rate.sum() < 0
        side = jnp.where(((previous * innovations).sum(0) > 0) != is_charging, 1.0, -1.0)
        intercept, slope = lines(soc)
        return (soc, *x[1:]), arls, intercept + slope * soc, side, innovations, squared

    def compete(carry: Any, interval: Sample, phase: int) -> Any:
        return take(carry, interval, np.full(length, phase), competes=True), None

    def run(soc0: Any) -> Any:
        zero = 0 * soc0
        carry = (*steps.start(s, soc0, jnp.zeros(())), zero, zero, zero, zero)
        for index in range(2):
            interval = Sample(*(column[index] for column in intervals))
            carry = take(carry, interval, phases[index], competes=False)
        later = Sample(*(column[2:] for column in intervals))
        return jnp.sqrt(scan_phases(compete, carry, later, phases[2:, 0])[0][-1] / phases.size)

    return compiled(run, tuning)


def count_flops(problem: Problem) -> int:
    """Count the adds, multiplies and divides of one ARLS + EKF step that differ between runs."""
    (s, samples, _, table), steps = problem, steps_of(problem)
    soc0, now = jnp.full(2, 0.5), Sample(*(float(column[9]) for column in samples))
    step = jax.make_jaxpr(lambda carry: steps.ekf_step(s, carry, now, STEADY, table, line))
    return sum(
        equation.primitive.name in ("add", "sub", "mul", "div")
        and (equation.outvars[0].aval.dtype, equation.outvars[0].aval.shape) == (np.float64, (2,))
        for equation in step((*steps.start(s, soc0, 0.0), soc0, soc0)).eqns
    )
