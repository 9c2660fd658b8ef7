"""A proportional-integral observer, as a plain class. From this folder:

socsweep run "estimators=[ekf,observer.PiObserver]" "+grid.gain=[0.001,0.01]" replicates=1
"""

import math


class PiObserver:
    """Counts charge, and feeds the voltage's error back. The integral learns a current offset."""

    def __init__(
        self,
        cell: object,
        soc0: float,
        gain: float = 0.01,  # SOC per volt and second
        integral_gain: float = 1e-6,  # SOC per volt and second squared
        r0_v_per_c: float = 0.03,  # about the simulated cell's circuit at 25 °C
        rp_v_per_c: float = 0.08,
        tau_s: float = 30.0,
        charge_weight: float = 0.0,
    ) -> None:
        self.cell, self.gain, self.integral_gain = cell, gain, integral_gain
        self.r0, self.rp, self.tau_s, self.charge_weight = (
            r0_v_per_c,
            rp_v_per_c,
            tau_s,
            charge_weight,
        )
        self.soc, self.up_v, self.drift, self.c_rate = soc0, 0.0, 0.0, 0.0

    def step(
        self, step_s: float, current_a: float, voltage_v: float, temperature_c: float
    ) -> float:
        self.soc += step_s * (self.drift - self.c_rate / 3600)
        self.up_v += (1 - math.exp(-step_s / self.tau_s)) * (self.rp * self.c_rate - self.up_v)
        self.c_rate = current_a / self.cell.capacity_ah
        if not math.isnan(voltage_v):
            ocv = self.cell.ocv(self.soc, self.charge_weight)
            error_v = voltage_v - (ocv - self.up_v - self.r0 * self.c_rate)
            self.soc += step_s * self.gain * error_v
            self.drift += step_s * self.integral_gain * error_v
        self.soc = min(max(self.soc, 0.0), 1.0)
        return self.soc
