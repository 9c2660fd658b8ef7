"""The EKF in a plain Numba loop, in filterpy and in dynamax."""

from typing import Any

import jax
import jax.numpy as jnp
import numba
import numpy as np

from experiments.benchmark.jax_peers import Tuning, compiled, line
from experiments.benchmark.peer_maths import FIRST, Sample, Settings, build
from experiments.benchmark.problem import Peer, Problem


def _line(table: np.ndarray, soc: float) -> tuple[float, float]:
    row = min(max(int(soc * len(table)), 0), len(table) - 1)
    return table[row, 0], table[row, 1]


def _where(test: bool, chosen: float, otherwise: float) -> float:
    return chosen if test else otherwise


def numba_ekf(problem: Problem) -> Peer:
    compile_ = numba.njit(error_model="numpy", fastmath={"contract"}, forceinline=True)
    steps = build(compile_(_where), max, min, compile_, filtered=problem.filtered)
    start, step, look_up = steps.start, steps.ekf_step, compile_(_line)
    records = np.rec.fromarrays(
        [*problem.samples, problem.phases], names=[*Sample._fields, "phase"]
    )

    @numba.njit(error_model="numpy", fastmath={"contract"})
    def run(s: Settings, samples: np.ndarray, table: np.ndarray, soc0: np.ndarray) -> np.ndarray:
        squared = np.empty(len(soc0))
        for number in range(len(soc0)):
            x, arls = start(s, soc0[number], 0.0)
            carry = (x, arls, soc0[number], 0.0)
            for now in samples:
                carry = step(s, carry, now, now.phase, table, look_up)
            squared[number] = carry[3]
        return np.sqrt(squared / len(samples))

    return lambda soc0: run(problem.settings, np.asarray(records), problem.table, soc0)


def filterpy_ekf(problem: Problem) -> Peer:
    from filterpy.kalman import ExtendedKalmanFilter

    s, table = problem.settings, problem.table
    steps = build(_where, max, min, lambda step: step, filtered=problem.filtered)
    samples = [Sample(*row) for row in np.column_stack(problem.samples).tolist()]

    def run(soc0: float) -> float:
        peer = ExtendedKalmanFilter(2, 1)
        peer.x, peer.P = np.array([soc0, 0]), np.diag([s.p0_soc, s.p0_up])
        peer.B, peer.Q = np.eye(2), np.diag([s.q_soc, s.q_up])
        arls, earlier, squared = steps.start(s, soc0, 0.0)[1], soc0, 0.0
        for now, phase in zip(samples, problem.phases.tolist(), strict=True):
            before, (_, decay, drive) = float(peer.x[0]), arls[2]
            if phase != FIRST:
                peer.F[1, 1] = decay
                peer.predict(np.array([-now.last_rate / 3600, drive * now.last_rate]))
            arls = steps.identify(s, arls, now, phase, (before, earlier), _line(table, earlier)[1])
            (y, peer.R), (intercept, slope) = (
                steps.measurement(s, arls, now),
                _line(table, peer.x[0]),
            )
            h = np.array([[slope, -1]])
            peer.update(np.array([y - intercept]), lambda _x, h=h: h, h.dot)
            peer.x[0], earlier = min(max(peer.x[0], 0), 1), before
            squared += (peer.x[0] - now.reference) ** 2
        return np.sqrt(squared / len(samples))

    return lambda soc0: np.array([run(value) for value in soc0.tolist()])


def dynamax_ekf(problem: Problem, tuning: Tuning) -> Peer:
    """dynamax has no place for ARLS, so it gets the cheaper task of a fixed circuit."""
    from dynamax.nonlinear_gaussian_ssm import ParamsNLGSSM, extended_kalman_filter

    s, samples, _, table = problem

    def move(x: Any, rates: Any) -> Any:
        return jnp.array([x[0] - rates[1] / 3600, s.decay * x[1] + s.drive * rates[1]])

    def measure(x: Any, rates: Any) -> Any:
        intercept, slope = line(table, x[0])
        return intercept + slope * x[0] - x[1] - s.r0 * rates[:1]

    def run(soc0: Any) -> Any:
        first = jnp.array([soc0, 0]), jnp.diag(jnp.array([s.p0_soc, s.p0_up]))
        model = ParamsNLGSSM(
            *first, move, jnp.diag(jnp.array([s.q_soc, s.q_up])), measure, jnp.array([[s.r]])
        )
        rates = jnp.column_stack([samples.rate, samples.last_rate])
        means = extended_kalman_filter(
            model, jnp.asarray(samples.voltage[:, None]), rates, output_fields=["filtered_means"]
        ).filtered_means
        return jnp.sqrt(jnp.mean((means[:, 0] - samples.reference) ** 2))

    return compiled(jax.vmap(run), tuning)
