"""An H-infinity filter on a fixed Thevenin circuit, compiled. With theta = 0 it is an EKF."""

from typing import Any, NamedTuple

from socsweep import compiled
from socsweep.compiled import clip, exp, full, ocv_and_slope


class State(NamedTuple):
    soc: float
    up_v: float
    p11: float
    p12: float
    p22: float
    c_rate: float


@compiled.estimator
class HInfinity:
    theta: float = 0.5  # the weight of the worst case of the SOC's error, per second
    q_soc: float = 1e-8
    q_up: float = 1e-7
    r: float = 1e-3
    p0_soc: float = 0.02
    p0_up: float = 1e-3
    r0_v_per_c: float = 0.03  # about the simulated cell's circuit at 25 °C
    rp_v_per_c: float = 0.08
    tau_s: float = 30.0
    charge_weight: float = 0.0

    def start(self, cell: Any, soc0: float) -> State:
        zero = full(soc0, 0)
        return State(soc0, zero, self.p0_soc, zero, self.p0_up, zero)

    def step(self, cell: Any, x: State, reading: Any) -> tuple[State, float, float]:
        dt = reading.step_s
        decay = exp(-1 / self.tau_s * dt)
        soc = x.soc - x.c_rate * (dt / 3600)
        up_v = decay * x.up_v + (1 - decay) * self.rp_v_per_c * x.c_rate
        p11, p12 = x.p11 + self.q_soc * dt, decay * x.p12
        p22 = decay * decay * x.p22 + self.q_up * dt
        if reading.has_voltage:
            # Take theta from the SOC's information, but never more than half of that.
            lift = min(self.theta * dt, 0.5 / p11)
            lift /= 1 - lift * p11
            p11, p12, p22 = p11 + lift * p11 * p11, p12 + lift * p11 * p12, p22 + lift * p12 * p12
            ocv, slope = ocv_and_slope(cell, soc)
            with_soc, with_up = slope * p11 - p12, slope * p12 - p22
            per_variance = 1 / (slope * with_soc - with_up + self.r)
            k_soc, k_up = with_soc * per_variance, with_up * per_variance
            error_v = reading.voltage_v + self.r0_v_per_c * reading.c_rate - ocv + up_v
            soc, up_v = soc + k_soc * error_v, up_v + k_up * error_v
            p11, p12, p22 = p11 - k_soc * with_soc, p12 - k_soc * with_up, p22 - k_up * with_up
        soc = clip(soc, 0, 1)
        return State(soc, up_v, p11, p12, p22, reading.c_rate), soc, p11
