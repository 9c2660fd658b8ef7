"""The paper's baseline: an unscented Kalman filter with ARLS.

Eq. 8a is linear, so the unscented prediction equals the Kalman one. Sigma points
are drawn after it, by the scaled rule of van der Merwe.
"""

import math
from dataclasses import dataclass
from typing import Annotated, Any

from annotated_types import Ge, Le

from socsweep.estimators.arls import Socs, note_circuit, start_arls
from socsweep.estimators.case import Case, Score, empty_score, note, read, report, samples
from socsweep.estimators.curve import look_up, tabulate
from socsweep.estimators.kalman import (
    AFTER_CIRCUIT,
    KALMAN_CHANNELS,
    Innovation,
    KalmanSettings,
    State,
    Step,
    correct,
    curve_table,
    model_step,
    predict,
    start_state,
    within_range,
)
from socsweep.estimators.spec import Estimator, NonNegative
from socsweep.lanes.jit import inlined


@dataclass(frozen=True)
class UkfSettings(KalmanSettings):
    alpha: Annotated[float, Ge(1e-3), Le(2)]
    beta: NonNegative
    kappa: NonNegative


@inlined
def unscented_update(x: State, step: Step, table: Any, settings: Any) -> tuple[State, Innovation]:
    """Correct `x` from five sigma points.

    The voltage is linear in Up, and only the first column of P's Cholesky factor
    moves the SOC. So the sums over the points reduce to the curve's slope and bend
    across three of them.
    """
    alpha2 = settings.alpha * settings.alpha
    scale = alpha2 * (2 + settings.kappa)  # n + λ
    reach = math.sqrt(scale * x.p11)
    centre, _ = look_up(table, x.soc)
    above, _ = look_up(table, x.soc + reach)
    below, _ = look_up(table, x.soc - reach)
    slope = (above - below) / (2 * reach)
    bend = (above + below - 2 * centre) * (0.5 / scale)  # the mean voltage less the centre's
    with_soc = slope * x.p11 - x.p12
    with_up = slope * x.p12 - x.p22
    from_bend = (scale - alpha2 + settings.beta) * bend * bend
    innovation = Innovation(
        step.y - centre - bend + x.up, slope * with_soc - with_up + from_bend + step.r
    )
    return correct(x, with_soc, with_up, innovation), innovation


@inlined
def ukf(case: Case, settings: Any, table: Any) -> Score:
    tabulate(table, case, settings.charge_weight)
    x, arls, score = start_state(case, settings), start_arls(case, settings), empty_score(case)
    earlier_soc = x.soc
    for sample in samples(case):
        reading = read(case, sample)
        arls, step = model_step(arls, settings, reading, Socs(x.soc, earlier_soc), table)
        earlier_soc = x.soc
        x = predict(x, step)
        if reading.has_voltage:
            x, innovation = unscented_update(x, step, table, settings)
            note(case, sample, AFTER_CIRCUIT, (x.up, innovation.value, innovation.variance))
        x = within_range(x)
        note_circuit(case, sample, arls)
        score = report(case, score, sample, x.soc, x.p11)
    return score


ESTIMATOR = Estimator(ukf, UkfSettings, curve_table, lambda _settings: 1.4, KALMAN_CHANNELS)
