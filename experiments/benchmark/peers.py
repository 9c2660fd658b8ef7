"""The benchmark's peers. Each maps starting estimates to RMSEs, in float64."""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numba
import numpy as np
import xarray as xr

from experiments.benchmark.peer_maths import Settings, build

jax.config.update("jax_enable_x64", True)

Peer = Callable[[np.ndarray], np.ndarray]


class Problem(NamedTuple):
    settings: Settings
    # [sample, (voltage, rate, last rate, dt, reference, A of eq. 6, y, ARLS on)]
    samples: np.ndarray
    table: np.ndarray  # [segment, (intercept, slope)]

    @classmethod
    def of(cls, log: xr.Dataset, curve: xr.Dataset, ours: dict[str, Any]) -> "Problem":
        """`ours` are socsweep's settings, for a cell of 1 Ah."""
        voltage = log.voltage_v.values
        rate = log.current_a.values
        index = np.arange(log.sizes["time"])
        dv, di, active = np.diff(voltage, prepend=0), np.diff(rate, prepend=0), index >= 2
        regression = active * np.array([np.roll(dv, 1), di, np.roll(di, 1), dv, active])
        samples = np.column_stack([voltage, rate, rate - di, index > 0, log.soc_ref, *regression])
        volts = (
            curve.discharge_v + ours["charge_weight"] * (curve.charge_v - curve.discharge_v)
        ).values
        slope = np.diff(volts) / np.diff(curve.soc)
        decay = np.exp(-1 / ours["tau_s"])
        circuit = (ours["r0_ohm"], decay, ours["rp_ohm"] * (1 - decay))
        settings = Settings(*(ours[name] for name in Settings._fields[:-3]), *circuit)
        return cls(
            settings, samples, np.column_stack([volts[:-1] - slope * curve.soc.values[:-1], slope])
        )


def _python_steps() -> Any:
    return build(lambda test, a, b: a if test else b, max, min, lambda function: function)


def numba_ekf(problem: Problem) -> Peer:
    compile_ = numba.njit(error_model="numpy", fastmath={"contract"}, forceinline=True)
    steps = build(compile_(lambda test, a, b: a if test else b), max, min, compile_)
    start, step, segment = steps.start, steps.ekf_step, compile_(lambda position: int(position))

    @numba.njit(error_model="numpy", fastmath={"contract"})
    def run(
        settings: Settings, samples: np.ndarray, table: np.ndarray, soc0: np.ndarray
    ) -> np.ndarray:
        squared = np.empty(len(soc0))
        for number in range(len(soc0)):
            x, arls = start(settings, soc0[number])
            carry = (x, arls, soc0[number], 0.0)
            for k in range(len(samples)):
                carry = step(settings, carry, samples[k], table, segment)
            squared[number] = carry[3]
        return np.sqrt(squared / len(samples))

    return lambda soc0: run(*problem, soc0)


def filterpy_ekf(problem: Problem) -> Peer:
    from filterpy.kalman import ExtendedKalmanFilter

    (s, samples, table), steps = problem, _python_steps()

    def run(soc0: float) -> float:
        peer = ExtendedKalmanFilter(2, 1)
        _, arls = steps.start(s, soc0)
        earlier = soc0
        squared = 0.0
        peer.x = np.array([soc0, 0])
        peer.P = np.diag([s.p0_soc, s.p0_up])
        peer.R = s.r
        peer.B = np.eye(2)
        noise = np.diag([s.q_soc, s.q_up])
        for voltage, rate, last_rate, dt, reference, *row in samples.tolist():
            before = float(peer.x[0])
            if dt:
                peer.F[1, 1], peer.Q = arls[2][1], noise
                peer.predict(np.array([-last_rate / 3600, arls[2][2] * last_rate]))
            arls, earlier = steps.identify(s, arls, row, before, earlier), before
            intercept, slope = table[min(max(int(peer.x[0] * len(table)), 0), len(table) - 1)]
            h = np.array([[slope, -1]])
            peer.update(
                np.array([voltage + arls[2][0] * rate - intercept]), lambda _x, h=h: h, h.dot
            )
            peer.x[0] = min(max(peer.x[0], 0), 1)
            squared += (peer.x[0] - reference) ** 2
        return np.sqrt(squared / len(samples))

    return lambda soc0: np.array([run(value) for value in soc0.tolist()])


def _batched(run: Callable[[Any], Any]) -> Peer:
    compiled = jax.jit(jax.vmap(run))
    return lambda soc0: np.asarray(compiled(soc0))


def _jax_steps() -> Any:
    return build(jnp.where, jnp.maximum, jnp.minimum, lambda function: function)


def _segment(position: Any) -> Any:
    return position.astype(jnp.int32)


def jax_ekf(problem: Problem, unroll: int) -> Peer:
    (s, samples, table), steps = problem, _jax_steps()

    def run(soc0: Any) -> Any:
        def step(carry: Any, sample: Any) -> Any:
            return steps.ekf_step(s, carry, sample, jnp.asarray(table), _segment), None

        carry, _ = jax.lax.scan(
            step, (*steps.start(s, soc0), soc0, 0 * soc0), samples, unroll=unroll
        )
        return jnp.sqrt(carry[3] / len(samples))

    return _batched(run)


def dynamax_ekf(problem: Problem) -> Peer:
    """dynamax has no place for ARLS, so it gets the cheaper task of a fixed circuit."""
    from dynamax.nonlinear_gaussian_ssm import ParamsNLGSSM, extended_kalman_filter

    s, samples, table = problem.settings, problem.samples, jnp.asarray(problem.table)

    def move(x: Any, rates: Any) -> Any:
        return jnp.array([x[0] - rates[1] / 3600, s.decay * x[1] + s.drive * rates[1]])

    def measure(x: Any, rates: Any) -> Any:
        intercept, slope = table[_segment(jnp.clip(x[0] * len(table), 0, len(table) - 1))]
        return intercept + slope * x[0] - x[1] - s.r0 * rates[:1]

    def run(soc0: Any) -> Any:
        first = jnp.array([soc0, 0]), jnp.diag(jnp.array([s.p0_soc, s.p0_up]))
        model = ParamsNLGSSM(
            *first, move, jnp.diag(jnp.array([s.q_soc, s.q_up])), measure, jnp.array([[s.r]])
        )
        rates, voltages = jnp.asarray(samples[:, 1:3]), jnp.asarray(samples[:, :1])
        means = extended_kalman_filter(
            model, voltages, rates, output_fields=["filtered_means"]
        ).filtered_means
        return jnp.sqrt(jnp.mean((means[:, 0] - samples[:, 4]) ** 2))

    return _batched(run)


def jax_ammkf(problem: Problem, ours: dict[str, Any]) -> Peer:
    """The AMMKF with the printed sign rule, two warm-up intervals, and whole intervals only."""
    (s, samples, _), steps, table = problem, _jax_steps(), jnp.asarray(problem.table)
    intervals = jnp.asarray(samples.reshape(-1, ours["interval_length"], samples.shape[1]))
    exponents = jnp.linspace(0, 1, ours["filter_count"])

    def line_at(soc: Any) -> Any:
        return table[_segment(jnp.clip(soc * len(table), 0, len(table) - 1))]

    def ocv(soc: Any) -> Any:
        return line_at(soc) @ jnp.array([1, soc])

    def run_bank(x: Any, arls: Any, interval: Any, lines: Callable[[Any], Any]) -> Any:
        def step(carry: Any, sample: Any) -> Any:
            x, arls, soc, earlier, total, product = carry
            x = steps.predict(s, x, arls[2], sample[2], sample[3])
            arls = steps.identify(s, arls, sample[5:], soc, earlier)
            x, innovation, variance = steps.update(
                s, x, sample[0] + arls[2][0] * sample[1], *lines(x[0])
            )
            carry = (
                x,
                arls,
                soc - sample[2] / 3600,
                soc,
                total + innovation**2 / variance,
                product * variance / s.r,
            )
            return carry, (x[0], innovation)

        soc = x[0].ravel()[0]
        (x, arls, _, _, total, product), tracks = jax.lax.scan(
            step, (x, arls, soc, soc, 0 * x[0], 0 * x[0] + 1), interval
        )
        return x, arls, total + jnp.log(product), tracks

    def hand_over(x: Any, track: Any, interval: Any) -> Any:
        return (jnp.clip(x[0], 0, 1), *x[1:]), jnp.sum(
            (jnp.clip(track, 0, 1) - interval[:, 4]) ** 2
        )

    def side_after(previous: Any, innovation: Any, interval: Any) -> Any:
        return jnp.where(previous @ innovation > 0, 1.0, -1.0) * jnp.where(
            interval[:, 2].sum() < 0, -1, 1
        )

    def compete(carry: Any, interval: Any) -> Any:
        x, arls, anchor, side, previous = carry
        base = jnp.maximum((ocv(x[0] + 0.01) - ocv(x[0] - 0.01)) / 0.02, ours["min_slope_v"])
        slopes = base * ours["slope_spread"] ** (side * exponents)
        intercepts = anchor - slopes * x[0]
        bank = tuple(jnp.full(len(slopes), value) for value in x)
        bank, arls, misfit, (tracks, innovations) = run_bank(
            bank, arls, interval, lambda _soc: (intercepts, slopes)
        )
        best = jnp.argmin(misfit)
        x, squared = hand_over(tuple(value[best] for value in bank), tracks[:, best], interval)
        side = side_after(previous, innovations[:, best], interval)
        return (
            x,
            arls,
            intercepts[best] + slopes[best] * x[0],
            side,
            innovations[:, best],
        ), squared

    def run(soc0: Any) -> Any:
        (x, arls), total, innovations = steps.start(s, soc0), 0.0, []
        for interval in intervals[:2]:
            x, arls, _, (track, innovation) = run_bank(x, arls, interval, line_at)
            x, squared = hand_over(x, track, interval)
            total, innovations = total + squared, [*innovations, innovation]
        carry = (x, arls, ocv(x[0]), side_after(*innovations, intervals[1]), innovations[1])
        return jnp.sqrt(
            (total + jax.lax.scan(compete, carry, intervals[2:])[1].sum()) / len(samples)
        )

    return _batched(run)


def count_flops(problem: Problem) -> int:
    """Count the adds, multiplies and divides of one ARLS + EKF step that differ between runs."""
    steps = _jax_steps()
    carry = (*steps.start(problem.settings, 0.5), 0.5, 0.0)
    traced = jax.make_jaxpr(
        lambda carry: steps.ekf_step(
            problem.settings,
            carry,
            problem.samples[9].tolist(),
            jnp.asarray(problem.table),
            _segment,
        )
    )(carry)
    return sum(
        equation.primitive.name in ("add", "sub", "mul", "div")
        and equation.outvars[0].aval.dtype == np.float64
        for equation in traced.eqns
    )
