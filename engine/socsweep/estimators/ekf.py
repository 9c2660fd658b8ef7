"""The extended Kalman filter of Algorithm 2, with ARLS."""

from typing import Any

from socsweep.estimators import kalman
from socsweep.estimators.arls import Socs
from socsweep.estimators.curve import look_up
from socsweep.estimators.inputs import Cell, Reading, record
from socsweep.estimators.kalman import Filter, model_step, predict, update, within_range
from socsweep.lanes.jit import inlined
from socsweep.lanes.vector import Lanes, any_lane, where


@inlined
def step(settings: Any, cell: Cell, last: Filter, reading: Reading) -> tuple[Filter, Lanes, Lanes]:
    # The predicted SOC needs no circuit, so its look-up need not wait for ARLS.
    ocv, slope = look_up(cell.curve, last.x.soc + kalman.counted(last.arls, reading))
    arls, model = model_step(settings, cell, last.arls, reading, Socs(last.x.soc, last.earlier_soc))
    x = predict(last.x, model)
    if any_lane(reading.has_voltage):
        updated, (innovation, variance) = update(x, model.y, ocv, slope, model.r)
        x = where(reading.has_voltage, updated, x)
        record(cell.diagnostics, reading.sample, kalman.AFTER_CIRCUIT, (x.up, innovation, variance))
    x = within_range(x)
    return Filter(x, arls, last.x.soc), x.soc, x.p11


ESTIMATOR = kalman.estimator(
    kalman.start_filter, step, kalman.KalmanSettings, lambda _settings: 1.0, "ekf", widest_bytes=128
)
