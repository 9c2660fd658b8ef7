"""Fits to measured logs."""

import numpy as np
import pytest

import socsweep
from experiments.cells import a123_18650
from experiments.cells.carry_over import BETWEEN, PAIRS, outcome_of
from known_cell import log_of, mean_v

pytestmark = pytest.mark.filterwarnings("ignore::socsweep.SocsweepWarning")


@pytest.mark.regression
def test_a_fitted_cell_predicts_the_sweep_on_another_log(data, tmp_path):
    outcomes = [outcome_of(pair, data, tmp_path) for pair in PAIRS]
    # Regression limits. The miss moves by 0.3 with the noise's seed, and so with the last bits.
    assert (
        np.mean([own.miss for own in outcomes])
        < 1.6
        < 4
        < np.mean([own.lfp_miss for own in outcomes])
    )
    assert np.all([own.voltage_mv for own in outcomes] < np.array([9, 2, 1.8, 50, 14, 8.8, 8, 20]))


@pytest.mark.regression
def test_three_temperatures_give_a_fourth(data, tmp_path):
    outcome = outcome_of(BETWEEN, data, tmp_path)
    assert outcome.miss < 2.5
    assert outcome.voltage_mv < 20


def test_the_papers_cold_curve_is_recovered_from_a_drive(data):
    warm, cold = (
        socsweep.read_ocv(data / name)
        for name in ("calce_a123/curve_25C.csv", "calce_curves/curve_-10C.csv")
    )
    drive = socsweep.read_log(data / "calce_a123/US06_25C.csv")
    current_a = drive.current_a.values[drive.soc_ref.values > 0.3]
    cold_v = mean_v(cold, cold.soc)
    log = log_of(
        current_a,
        0.24,
        [(0.1, 50)],
        ocv=lambda soc: np.interp(soc, cold.soc, cold_v),
        capacity_ah=1.0636,
    )
    soc, corrected = np.linspace(0.32, 0.8, 97), socsweep.fit_cell(log, warm, 1.0636).curve()
    assert abs(mean_v(warm, soc) - mean_v(cold, soc)).mean() > 0.015
    assert abs(mean_v(corrected, soc) - mean_v(cold, soc)).max() < 0.0015


def test_the_shipped_cell_is_what_the_command_fits(data, tmp_path):
    again = a123_18650.fitted(data, tmp_path)
    for degrees in (-10, 10, 50):
        ours, shipped = (
            socsweep.simulate("urban", cell=cell, temperature_c=degrees)[0].voltage_v[:3000]
            for cell in (again, "a123_18650")
        )
        assert abs(ours - shipped).max() < 5e-4
    soc, cold = np.linspace(0.3, 0.8, 51), socsweep.read_ocv(data / "calce_curves/curve_-10C.csv")
    assert abs(mean_v(again.curve(-10), soc) - mean_v(cold, soc)).max() < 5e-4


@pytest.mark.parametrize(
    ("log", "curve", "options", "limit_mv"),
    [
        ("eve280_pulses/log_hppc_charge_25C", "eve280_pulses/curve", {}, 4),
        ("home_pack/log_november", "home_pack/curve", {"series": 8}, 6),
        ("lg_hg2/log_us06_25C", "lg_hg2/curve", {}, 7),
    ],
)
@pytest.mark.regression
def test_pulse_tests_and_field_logs_give_a_cell(data, log, curve, options, limit_mv):
    cell = socsweep.fit_cell(
        socsweep.read_log(data / f"{log}.csv", **options), data / f"{curve}.csv"
    )
    assert cell.voltage_error_mv < limit_mv  # a regression limit


@pytest.mark.parametrize(
    ("log", "curve", "capacity_ah", "message"),
    [
        ("lg_hg2/log_us06_25C", "calce_a123/curve_25C", 2.78, "chemistry"),
        ("a123_26650/drive_-15C", "lg_hg2/curve", 2.58, "chemistry"),
        ("home_pack/log_november", "home_pack/curve", 560, "8 cells in series"),
        ("calce_a123/ocv_test_25C", "calce_a123/curve_25C", 1.06, "constant"),
    ],
)
def test_measured_logs_that_cannot_give_a_cell_are_refused(data, log, curve, capacity_ah, message):
    with pytest.raises(socsweep.SocsweepError, match=message):
        socsweep.fit_cell(data / f"{log}.csv", data / f"{curve}.csv", capacity_ah, soc0=1)
