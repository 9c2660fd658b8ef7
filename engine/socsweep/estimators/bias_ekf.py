"""An EKF with ARLS and a third state: an offset of the curve, as a random walk."""

from dataclasses import dataclass
from typing import Any, NamedTuple

from socsweep.estimators.arls import Socs, note_circuit, start_arls
from socsweep.estimators.case import Case, Score, empty_score, note, read, report, samples
from socsweep.estimators.curve import look_up, tabulate
from socsweep.estimators.kalman import (
    AFTER_CIRCUIT,
    KALMAN_CHANNELS,
    Innovation,
    KalmanSettings,
    State,
    correct,
    curve_table,
    model_step,
    predict,
    start_state,
    within_range,
)
from socsweep.estimators.spec import Estimator, NonNegative
from socsweep.lanes.jit import inlined
from socsweep.lanes.vector import Lanes, full


@dataclass(frozen=True)
class BiasEkfSettings(KalmanSettings):
    q_bias: NonNegative
    p0_bias: NonNegative


class Bias(NamedTuple):
    """The offset, and the third column of P."""

    volts: Lanes
    p13: Lanes
    p23: Lanes
    p33: Lanes


@inlined
def _update(x: State, bias: Bias, y: Lanes, table: Any, r: Lanes) -> tuple[State, Bias, Innovation]:
    """Step 3 of Algorithm 2, with H = [slope, -1, 1]."""
    ocv, slope = look_up(table, x.soc)
    with_soc = slope * x.p11 - x.p12 + bias.p13
    with_up = slope * x.p12 - x.p22 + bias.p23
    with_bias = slope * bias.p13 - bias.p23 + bias.p33
    innovation = Innovation(y - ocv + x.up - bias.volts, slope * with_soc - with_up + with_bias + r)
    gain = with_bias * (1 / innovation.variance)
    corrected = Bias(
        bias.volts + gain * innovation.value,
        bias.p13 - gain * with_soc,
        bias.p23 - gain * with_up,
        bias.p33 - gain * with_bias,
    )
    return correct(x, with_soc, with_up, innovation), corrected, innovation


@inlined
def bias_ekf(case: Case, settings: Any, table: Any) -> Score:
    tabulate(table, case, settings.charge_weight)
    x, arls, score = start_state(case, settings), start_arls(case, settings), empty_score(case)
    zero = full(x.soc, 0)
    bias, earlier_soc = Bias(zero, zero, zero, settings.p0_bias), x.soc
    for sample in samples(case):
        reading = read(case, sample)
        arls, step = model_step(arls, settings, reading, Socs(x.soc, earlier_soc), table)
        earlier_soc = x.soc
        x = predict(x, step)
        bias = Bias(
            bias.volts, bias.p13, step.decay * bias.p23, bias.p33 + settings.q_bias * reading.step_s
        )
        if reading.has_voltage:
            x, bias, innovation = _update(x, bias, step.y, table, step.r)
            note(
                case,
                sample,
                AFTER_CIRCUIT,
                (x.up, innovation.value, innovation.variance, bias.volts),
            )
        x = within_range(x)
        note_circuit(case, sample, arls)
        score = report(case, score, sample, x.soc, x.p11)
    return score


ESTIMATOR = Estimator(
    bias_ekf,
    BiasEkfSettings,
    curve_table,
    cost=lambda _settings: 1.2,
    channels=(*KALMAN_CHANNELS, "curve_offset_v"),
    small_state=True,
)
