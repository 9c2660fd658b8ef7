"""The Thevenin circuit, identified by adaptive recursive least squares (Algorithm 1)."""

from typing import Any, NamedTuple

from socsweep.kernels.case import Case, Reading, note
from socsweep.kernels.hints import rarely
from socsweep.kernels.jit import inlined
from socsweep.kernels.lanes import Lanes, full, where
from socsweep.kernels.maths import exp, log

CIRCUIT_CHANNELS = ("r0_ohm", "rp_ohm", "cp_f")

_DEFAULT_R0 = 0.05  # volts per C
_DEFAULT_RP = 0.03
_LOWEST_FORGETTING = 0.9
_LOWEST_SOC = 0.01  # the forgetting factor divides by the SOC
_STEP_TOLERANCE = 0.2  # steps this close to the usual one count as usual
_STEPS_TO_ADOPT = 5  # this many equal odd steps in a row become the usual step
_USUAL_STEPS_S = (1e-3, 120.0)


class Circuit(NamedTuple):
    """Eq. 2 for one length of step: Up(k) = decay Up(k-1) + drive I(k-1)."""

    r0: Lanes
    decay: Lanes
    drive: Lanes


class Regression(NamedTuple):
    """θ of eq. 3, and the upper triangle of its covariance."""

    theta1: Lanes
    theta2: Lanes
    theta3: Lanes
    p11: Lanes
    p12: Lanes
    p13: Lanes
    p22: Lanes
    p23: Lanes
    p33: Lanes


class History(NamedTuple):
    """The previous reading, and how much it had changed."""

    voltage: Lanes
    rate: Lanes
    voltage_change: Lanes
    rate_change: Lanes


class Clock(NamedTuple):
    """The step length for which θ holds. It follows the log, and never looks ahead."""

    usual_s: float
    odd_s: float
    odd_count: int
    streak: int  # readings in a row that have a voltage and lie a usual step apart


class Arls(NamedTuple):
    circuit: Circuit  # the last physical one, for the usual step
    regression: Regression
    history: History
    clock: Clock


@inlined
def _start_regression(circuit: Circuit, variance: Lanes) -> Regression:
    zero = full(variance, 0)
    theta3 = circuit.decay * circuit.r0 - circuit.drive
    return Regression(
        circuit.decay, -circuit.r0, theta3, variance, zero, zero, variance, zero, variance
    )


@inlined
def start_arls(case: Case, settings: Any) -> Arls:
    """Start from the circuit in `settings`, where an unset resistance is NaN."""
    r0 = where(settings.r0_ohm >= 0, settings.r0_ohm * case.run.capacity_ah, _DEFAULT_R0)
    rp = where(settings.rp_ohm >= 0, settings.rp_ohm * case.run.capacity_ah, _DEFAULT_RP)
    decay = exp(-1 / settings.tau_s)
    circuit = Circuit(r0, decay, rp * (1 - decay))
    zero = full(r0, 0)
    history = History(zero, zero, zero, zero)
    return Arls(
        circuit, _start_regression(circuit, settings.arls_p0), history, Clock(1.0, 0.0, 0, 0)
    )


@inlined
def _is_near(step_s: float, other_s: float) -> bool:
    return abs(step_s - other_s) <= _STEP_TOLERANCE * other_s


@inlined
def _rescale(circuit: Circuit, ratio: float) -> Circuit:
    decay = exp(ratio * log(circuit.decay))
    return Circuit(circuit.r0, decay, circuit.drive * (1 - decay) / (1 - circuit.decay))


@inlined
def circuit_over(arls: Arls, settings: Any, step_s: float) -> Circuit:
    """Return the circuit for one step. An identified one is too rough for jitter to matter."""
    usual_s = arls.clock.usual_s
    if rarely(step_s != usual_s and (settings.fixed_circuit or not _is_near(step_s, usual_s))):
        return _rescale(arls.circuit, step_s / usual_s)
    return arls.circuit


@inlined
def forgetting_factor(gain: Lanes, soc: Lanes, earlier_soc: Lanes) -> Lanes:
    """Return λ of step 2, from the last two SOC estimates."""
    # This quotient is known a step early, so nothing waits for it.
    scaled_gain = gain / max(earlier_soc, _LOWEST_SOC)
    return max(1 - scaled_gain * soc * abs(soc - 0.5), _LOWEST_FORGETTING)


@inlined
def _regress(
    r: Regression, row: tuple[Lanes, Lanes, Lanes], y: Lanes, forgetting: Lanes
) -> Regression:
    """Steps 2 and 3, for the row A of eq. 6."""
    a1, a2, a3 = row
    pa1 = r.p11 * a1 + r.p12 * a2 + r.p13 * a3
    pa2 = r.p12 * a1 + r.p22 * a2 + r.p23 * a3
    pa3 = r.p13 * a1 + r.p23 * a2 + r.p33 * a3
    spread = a1 * pa1 + a2 * pa2 + a3 * pa3 + forgetting
    both = 1 / (spread * forgetting)  # one division gives both reciprocals
    per_spread, growth = both * forgetting, both * spread
    k1, k2, k3 = pa1 * per_spread, pa2 * per_spread, pa3 * per_spread
    residual = y - a1 * r.theta1 - a2 * r.theta2 - a3 * r.theta3
    return Regression(
        r.theta1 + k1 * residual,
        r.theta2 + k2 * residual,
        r.theta3 + k3 * residual,
        (r.p11 - k1 * pa1) * growth,
        (r.p12 - k1 * pa2) * growth,
        (r.p13 - k1 * pa3) * growth,
        (r.p22 - k2 * pa2) * growth,
        (r.p23 - k2 * pa3) * growth,
        (r.p33 - k3 * pa3) * growth,
    )


@inlined
def _physical(r: Regression, last: Circuit) -> Circuit:
    """Return the circuit that θ stands for, or `last` if there is no such circuit."""
    r0 = -r.theta2
    drive = r.theta1 * r0 - r.theta3
    valid = min(min(r.theta1, 1 - r.theta1), min(r0, drive)) > 0
    return Circuit(
        where(valid, r0, last.r0),
        where(valid, r.theta1, last.decay),
        where(valid, drive, last.drive),
    )


@inlined
def _after_odd_step(
    arls: Arls, settings: Any, reading: Reading
) -> tuple[Circuit, Regression, Clock]:
    clock, step_s, streak = arls.clock, reading.step_s, int(reading.has_voltage)
    count = clock.odd_count + 1 if _is_near(step_s, clock.odd_s) else 1
    if count < _STEPS_TO_ADOPT or not _USUAL_STEPS_S[0] <= step_s <= _USUAL_STEPS_S[1]:
        return arls.circuit, arls.regression, Clock(clock.usual_s, step_s, count, streak)
    circuit = _rescale(arls.circuit, step_s / clock.usual_s)
    return circuit, _start_regression(circuit, settings.arls_p0), Clock(step_s, 0.0, 0, streak)


@inlined
def identify(arls: Arls, settings: Any, reading: Reading, forgetting: Lanes) -> Arls:
    """Take one reading. Eq. 6 needs three voltages in a row, a usual step apart."""
    circuit, regression, last, clock = arls
    now = History(
        reading.voltage, reading.rate, reading.voltage - last.voltage, reading.rate - last.rate
    )
    if rarely(settings.fixed_circuit):
        return Arls(circuit, regression, now, clock)
    if rarely(not _is_near(reading.step_s, clock.usual_s)):
        circuit, regression, clock = _after_odd_step(arls, settings, reading)
        return Arls(circuit, regression, now, clock)
    streak = clock.streak + 1 if reading.has_voltage else 0
    if not rarely(streak < 3):
        # Without excitation, forgetting would grow the covariance without bound.
        wound_up = regression.p11 + regression.p22 + regression.p33 > 3 * settings.arls_p0
        row = (last.voltage_change, now.rate_change, last.rate_change)
        regression = _regress(regression, row, now.voltage_change, where(wound_up, 1, forgetting))
        circuit = _physical(regression, circuit)
    return Arls(circuit, regression, now, Clock(clock.usual_s, 0.0, 0, streak))


@inlined
def note_circuit(case: Case, sample: int, arls: Arls) -> None:
    """Record CIRCUIT_CHANNELS, which come first among an estimator's channels."""
    if rarely(case.inputs.detailed):
        circuit, capacity_ah = arls.circuit, case.run.capacity_ah
        rp_ohm = circuit.drive / (1 - circuit.decay) / capacity_ah
        tau_s = -arls.clock.usual_s / log(circuit.decay)
        note(case, sample, 0, (circuit.r0 / capacity_ah, rp_ohm, tau_s / rp_ohm))
