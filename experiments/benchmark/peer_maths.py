"""ARLS and the EKF on plain scalars, for even one-second steps and a current in C.

The benchmark's JAX and Numba peers both compile these functions. They leave out what
the engine also does: odd steps, missing voltages, and every metric but the RMSE.
"""

from collections.abc import Callable
from types import SimpleNamespace
from typing import Any, NamedTuple


class Settings(NamedTuple):
    q_soc: float
    q_up: float
    r: float
    p0_soc: float
    p0_up: float
    forgetting_gain: float
    arls_p0: float
    r0: float
    decay: float
    drive: float


def build(
    where: Any, maximum: Any, minimum: Any, compile_: Callable[[Any], Any]
) -> SimpleNamespace:
    """Return the steps, written with one library's selections."""

    @compile_
    def start(s: Settings, soc0: Any) -> Any:
        zero = 0.0 * soc0
        theta = (zero + s.decay, zero - s.r0, zero + s.decay * s.r0 - s.drive)
        p = (zero + s.arls_p0, zero, zero, zero + s.arls_p0, zero, zero + s.arls_p0)
        circuit = (zero + s.r0, zero + s.decay, zero + s.drive)
        return (soc0, zero, zero + s.p0_soc, zero, zero + s.p0_up), (theta, p, circuit)

    @compile_
    def identify(s: Settings, arls: Any, row: Any, soc: Any, earlier: Any) -> Any:
        (t1, t2, t3), (p11, p12, p13, p22, p23, p33), (r0, decay, drive) = arls
        a1, a2, a3, y, active = row
        lam = maximum(1 - s.forgetting_gain * abs(soc - 0.5) * soc / maximum(earlier, 0.01), 0.9)
        lam = where(p11 + p22 + p33 > 3 * s.arls_p0 * active, 1.0, lam)
        b1 = p11 * a1 + p12 * a2 + p13 * a3
        b2 = p12 * a1 + p22 * a2 + p23 * a3
        b3 = p13 * a1 + p23 * a2 + p33 * a3
        inverse, growth = 1 / (lam + a1 * b1 + a2 * b2 + a3 * b3), 1 / lam
        k1, k2, k3 = b1 * inverse, b2 * inverse, b3 * inverse
        error = y - a1 * t1 - a2 * t2 - a3 * t3
        t1, t2, t3 = t1 + k1 * error, t2 + k2 * error, t3 + k3 * error
        p = (
            (p11 - k1 * b1) * growth,
            (p12 - k1 * b2) * growth,
            (p13 - k1 * b3) * growth,
            (p22 - k2 * b2) * growth,
            (p23 - k2 * b3) * growth,
            (p33 - k3 * b3) * growth,
        )
        found = -t1 * t2 - t3
        valid = minimum(minimum(t1, 1 - t1), minimum(-t2, found)) > 0
        return (
            (t1, t2, t3),
            p,
            (where(valid, -t2, r0), where(valid, t1, decay), where(valid, found, drive)),
        )

    @compile_
    def predict(s: Settings, x: Any, circuit: Any, last_rate: Any, dt: Any) -> Any:
        """`dt` is 0 at the first sample, where `last_rate` is 0 too, and 1 after it."""
        soc, up, p11, p12, p22 = x
        decay = where(dt > 0, circuit[1], 1.0)
        return (
            soc - last_rate / 3600,
            decay * up + circuit[2] * last_rate,
            p11 + s.q_soc * dt,
            decay * p12,
            decay * decay * p22 + s.q_up * dt,
        )

    @compile_
    def update(s: Settings, x: Any, y: Any, intercept: Any, slope: Any) -> Any:
        soc, up, p11, p12, p22 = x
        b1, b2 = slope * p11 - p12, slope * p12 - p22
        innovation, variance = y - intercept - slope * soc + up, slope * b1 - b2 + s.r
        inverse = 1 / variance
        k1, k2 = b1 * inverse, b2 * inverse
        x = (
            soc + k1 * innovation,
            up + k2 * innovation,
            p11 - k1 * b1,
            p12 - k1 * b2,
            p22 - k2 * b2,
        )
        return x, innovation, variance

    @compile_
    def ekf_step(s: Settings, carry: Any, sample: Any, table: Any, segment: Any) -> Any:
        x, arls, earlier, squared = carry
        voltage, rate, last_rate = sample[0], sample[1], sample[2]
        dt, reference = sample[3], sample[4]
        before, x = x[0], predict(s, x, arls[2], last_rate, dt)
        arls = identify(
            s, arls, (sample[5], sample[6], sample[7], sample[8], sample[9]), before, earlier
        )
        row = segment(minimum(maximum(x[0] * len(table), 0.0), len(table) - 1.0))
        x, _, _ = update(s, x, voltage + arls[2][0] * rate, table[row, 0], table[row, 1])
        soc = minimum(maximum(x[0], 0.0), 1.0)
        error = soc - reference
        return (soc, x[1], x[2], x[3], x[4]), arls, before, squared + error * error

    return SimpleNamespace(
        start=start, identify=identify, predict=predict, update=update, ekf_step=ekf_step
    )
