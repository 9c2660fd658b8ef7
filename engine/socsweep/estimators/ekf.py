"""The extended Kalman filter of Algorithm 2, with ARLS."""

from typing import Any

from socsweep.estimators.arls import Socs, note_circuit, start_arls
from socsweep.estimators.case import Case, Score, empty_score, note, read, report, samples
from socsweep.estimators.curve import look_up, tabulate
from socsweep.estimators.kalman import (
    AFTER_CIRCUIT,
    KALMAN_CHANNELS,
    KalmanSettings,
    curve_table,
    model_step,
    predict,
    start_state,
    update,
    within_range,
)
from socsweep.estimators.spec import Estimator
from socsweep.lanes.jit import inlined


@inlined
def ekf(case: Case, settings: Any, table: Any) -> Score:
    tabulate(table, case, settings.charge_weight)
    x, arls, score = start_state(case, settings), start_arls(case, settings), empty_score(case)
    earlier_soc = x.soc
    for sample in samples(case):
        reading = read(case, sample)
        arls, step = model_step(arls, settings, reading, Socs(x.soc, earlier_soc), table)
        earlier_soc = x.soc
        x = predict(x, step)
        if reading.has_voltage:
            ocv, slope = look_up(table, x.soc)
            x, innovation = update(x, step.y, ocv, slope, step.r)
            note(case, sample, AFTER_CIRCUIT, (x.up, innovation.value, innovation.variance))
        x = within_range(x)
        note_circuit(case, sample, arls)
        score = report(case, score, sample, x.soc, x.p11)
    return score


ESTIMATOR = Estimator(
    ekf, KalmanSettings, curve_table, lambda _settings: 1.0, KALMAN_CHANNELS, small_state=True
)
