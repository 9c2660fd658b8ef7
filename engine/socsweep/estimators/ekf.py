"""The extended Kalman filter of Algorithm 2, with ARLS."""

from typing import Any

from socsweep.estimators.arls import Socs
from socsweep.estimators.curve import look_up
from socsweep.estimators.inputs import Cell, Reading, note
from socsweep.estimators.kalman import (
    AFTER_CIRCUIT,
    KALMAN_CHANNELS,
    Filter,
    KalmanSettings,
    counted,
    filter_route,
    filter_with_arls,
    model_step,
    predict,
    start_filter,
    update,
    within_range,
)
from socsweep.estimators.spec import Estimator
from socsweep.lanes.jit import inlined
from socsweep.lanes.vector import Lanes


@inlined
def step(settings: Any, cell: Cell, last: Filter, reading: Reading) -> tuple[Filter, Lanes, Lanes]:
    # The predicted SOC needs no circuit, so its look-up need not wait for ARLS.
    ocv, slope = look_up(cell.curve, last.x.soc + counted(last.arls, reading))
    arls, model = model_step(settings, cell, last.arls, reading, Socs(last.x.soc, last.earlier_soc))
    x = predict(last.x, model)
    if reading.has_voltage:
        x, (innovation, variance) = update(x, model.y, ocv, slope, model.r)
        note(cell.notes, reading.sample, AFTER_CIRCUIT, (x.up, innovation, variance))
    x = within_range(x)
    return Filter(x, arls, last.x.soc), x.soc, x.p11


ESTIMATOR = Estimator(
    start_filter,
    step,
    KalmanSettings,
    lambda _settings: 1.0,
    "ekf",
    with_arls=filter_with_arls,
    channels=KALMAN_CHANNELS,
    route=filter_route,
    halvings=1,
)
