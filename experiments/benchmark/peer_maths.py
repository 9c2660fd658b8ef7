"""ARLS and the EKF on plain numbers, for even one-second steps and a current in C.

The benchmark's peers all compile or call these functions. They leave out what the engine also
does: odd steps, missing voltages, and every metric but the RMSE.
"""

from collections.abc import Callable
from types import SimpleNamespace
from typing import Any, NamedTuple

# A sample's phase. The first has no change, and the second no row. The prefilter's onset follows.
FIRST, SECOND, ONSET, STEADY = range(4)


class Settings(NamedTuple):
    q_soc: float
    q_up: float
    r: float
    r_circuit: float
    p0_soc: float
    p0_up: float
    forgetting_gain: float
    arls_p0: float
    pole: float  # of the prefilter; zero for ARLS as printed
    r0: float
    decay: float
    drive: float


class Sample(NamedTuple):
    """All that follows from the log alone, and so is worked out once for every run."""

    voltage: Any
    rate: Any
    last_rate: Any
    dv: Any
    last_dv: Any
    di: Any
    last_di: Any
    reference: Any
    response: Any  # these three take the onset out of a row
    gain: Any
    shrink: Any


def build(
    where: Any, maximum: Any, minimum: Any, compile_: Callable[[Any], Any], *, filtered: bool
) -> SimpleNamespace:
    """Return the steps, written with one library's selections."""

    @compile_
    def start(s: Settings, soc0: Any, shared_zero: Any) -> Any:
        """`shared_zero` has the shape of a sample's current."""
        zero = 0.0 * soc0
        theta = (zero + s.decay, zero - s.r0, zero + s.decay * s.r0 - s.drive)
        p = (zero + s.arls_p0, zero, zero, zero + s.arls_p0, zero, zero + s.arls_p0)
        circuit = (zero + s.r0, zero + s.decay, zero + s.drive)
        of_current = (shared_zero, shared_zero, shared_zero + 10, shared_zero)
        prefilter = (of_current, (zero, zero), (zero, shared_zero, shared_zero, zero), (zero, zero))
        x = (soc0, zero, zero + s.p0_soc, zero, zero + s.p0_up)
        return x, (theta, p, circuit, prefilter)

    @compile_
    def regress(s: Settings, arls: Any, row: Any, error: Any, socs: Any, noise: Any) -> Any:
        (t1, t2, t3), (p11, p12, p13, p22, p23, p33), (r0, decay, drive), prefilter = arls
        (a1, a2, a3, _), (soc, earlier) = row, socs
        lam = maximum(1 - s.forgetting_gain * abs(soc - 0.5) * soc / maximum(earlier, 0.01), 0.9)
        lam = where(p11 + p22 + p33 > 3 * s.arls_p0, 1.0, lam)
        b1 = p11 * a1 + p12 * a2 + p13 * a3
        b2 = p12 * a1 + p22 * a2 + p23 * a3
        b3 = p13 * a1 + p23 * a2 + p33 * a3
        inverse, growth = 1 / (noise * lam + a1 * b1 + a2 * b2 + a3 * b3), 1 / lam
        k1, k2, k3 = b1 * inverse, b2 * inverse, b3 * inverse
        t1, t2, t3 = t1 + k1 * error, t2 + k2 * error, t3 + k3 * error
        p = (
            (p11 - k1 * b1) * growth,
            (p12 - k1 * b2) * growth,
            (p13 - k1 * b3) * growth,
            (p22 - k2 * b2) * growth,
            (p23 - k2 * b3) * growth,
            (p33 - k3 * b3) * growth,
        )
        found, most = -t1 * t2 - t3, 1 - 1 / 600 if filtered else 1.0
        valid = minimum(minimum(t1, most - t1), minimum(-t2, found)) > 0
        circuit = (where(valid, -t2, r0), where(valid, t1, decay), where(valid, found, drive))
        return (t1, t2, t3), p, circuit, prefilter

    @compile_
    def residual(theta: Any, row: Any) -> Any:
        return row[3] - row[0] * theta[0] - row[1] * theta[1] - row[2] * theta[2]

    @compile_
    def without_onset(share: Any, row: Any, now: Sample) -> Any:
        (s1, s2, s3, s4), (a1, a2, a3, y), r = share, row, now.response
        a1, a2, a3, y = a1 - r * s1, a2 - r * s2, a3 - r * s3, y - r * s4
        share = (s1 + now.gain * a1, s2 + now.gain * a2, s3 + now.gain * a3, s4 + now.gain * y)
        return share, (now.shrink * a1, now.shrink * a2, now.shrink * a3, now.shrink * y)

    @compile_
    def filtered_row(s: Settings, prefilter: Any, now: Sample, phase: int, slope: Any) -> Any:
        (i1, last_i2, load, swing), (v1, last_v2), share, misfits = prefilter
        v1 = s.pole * v1 + now.dv + minimum(slope, 0.3) * (now.last_rate / 3600)
        i1 = s.pole * i1 + now.di
        v2, i2 = s.pole * last_v2 + v1, s.pole * last_i2 + i1
        load += (1 - s.pole) * (now.rate * now.rate - load)
        swing = maximum(s.pole * swing, (1 - s.pole) * abs(i2))
        row = (last_v2, i2, last_i2, v2)
        if phase != STEADY:
            share, row = without_onset(share, row, now)
        return ((i1, i2, load, swing), (v1, v2), share, misfits), row

    @compile_
    def weigh(s: Settings, prefilter: Any, error: Any, slope: Any) -> Any:
        of_current, of_voltage, share, (misfit, worst) = prefilter
        misfit = misfit + (1 - s.pole) * (error - misfit)
        worst = maximum(s.pole * worst, misfit * misfit)
        noise = (1 + 100 * slope * slope) * minimum(1 + worst * 1.5e-4**-2, 60.0)
        noise = where(of_current[3] < 0.02, 1e20, noise)
        return (of_current, of_voltage, share, (misfit, worst)), noise

    @compile_
    def identify(s: Settings, arls: Any, now: Sample, phase: int, socs: Any, slope: Any) -> Any:
        """`slope` is the curve's, at the earlier of `socs`."""
        theta, p, circuit, prefilter = arls
        row, noise = (now.last_dv, now.di, now.last_di, now.dv), 1.0
        if filtered and phase != FIRST:
            prefilter, row = filtered_row(s, prefilter, now, phase, slope)
        if phase <= SECOND:
            return theta, p, circuit, prefilter
        error = residual(theta, row)
        if filtered:
            prefilter, noise = weigh(s, prefilter, error, slope)
        return regress(s, (theta, p, circuit, prefilter), row, error, socs, noise)

    @compile_
    def measurement(s: Settings, arls: Any, now: Sample) -> Any:
        """Return the voltage less the drop across R0, and its variance."""
        _, (p11, p12, p13, p22, p23, p33), (r0, decay, drive), prefilter = arls
        if not filtered:
            return now.voltage + r0 * now.rate, s.r
        per_leak = 1 / (1 - decay)
        total = r0 + drive * per_leak
        spread = total * (total * p11 - 2 * (p12 + p13)) + p22 + 2 * p23 + p33
        doubt = spread * per_leak * per_leak * (s.r_circuit * prefilter[0][2])
        return now.voltage + r0 * now.rate, s.r + minimum(maximum(doubt, 0.0), 10.0)

    @compile_
    def predict(s: Settings, x: Any, decay: Any, up_change: Any, last_rate: Any) -> Any:
        soc, up, p11, p12, p22 = x
        p22 = decay * decay * p22 + s.q_up
        return soc - last_rate / 3600, decay * up + up_change, p11 + s.q_soc, decay * p12, p22

    @compile_
    def update(x: Any, y: Any, r: Any, intercept: Any, slope: Any) -> Any:
        soc, up, p11, p12, p22 = x
        b1, b2 = slope * p11 - p12, slope * p12 - p22
        innovation, variance = y - intercept - slope * soc + up, slope * b1 - b2 + r
        inverse = 1 / variance
        k1, k2 = b1 * inverse, b2 * inverse
        p = (p11 - k1 * b1, p12 - k1 * b2, p22 - k2 * b2)
        return (soc + k1 * innovation, up + k2 * innovation, *p), innovation, variance

    @compile_
    def ekf_step(s: Settings, carry: Any, now: Sample, phase: int, table: Any, line: Any) -> Any:
        """`line(table, soc)` returns the curve's intercept and slope."""
        x, arls, earlier, squared = carry
        before = x[0]
        if phase != FIRST:
            x = predict(s, x, arls[2][1], arls[2][2] * now.last_rate, now.last_rate)
        slope = line(table, earlier)[1] if filtered else 0.0
        arls = identify(s, arls, now, phase, (before, earlier), slope)
        (y, r), (intercept, slope) = measurement(s, arls, now), line(table, x[0])
        x, _, _ = update(x, y, r, intercept, slope)
        soc = minimum(maximum(x[0], 0.0), 1.0)
        error = soc - now.reference
        return (soc, x[1], x[2], x[3], x[4]), arls, before, squared + error * error

    steps = (start, identify, measurement, predict, update, ekf_step)
    return SimpleNamespace(**{step.__name__: step for step in steps})
