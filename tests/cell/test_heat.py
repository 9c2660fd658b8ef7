"""A cell that warms itself."""

import numpy as np
import pandas as pd
import pytest

import socsweep
from experiments.accuracy.ageing import temperature_error_k
from support import ROOT

K_PER_W, TAU_S = 4.35 * 2.5 / 1.1, 1020  # the typical cell's, at the size of `lfp`


def test_the_temperature_follows_the_heat():
    """The heat is taken here with the curve at 25 °C, which a few kelvin hardly move."""
    log, curve = socsweep.simulate("highway", heating_scale=1)
    ocv_v = np.interp(log.soc_ref, curve.soc, (curve.discharge_v + curve.charge_v) / 2)
    heat_w = (log.current_a * (ocv_v - log.voltage_v)).values
    rise_k = [0.0]
    for step_s, watts in zip(np.diff(log.time), heat_w, strict=False):
        settled_k = K_PER_W * watts
        rise_k.append(settled_k + (rise_k[-1] - settled_k) * np.exp(-step_s / TAU_S))
    assert max(rise_k) > 0.5
    np.testing.assert_allclose(log.temperature_c - 25, rise_k, atol=0.03 * max(rise_k))


def test_a_warmed_cell_has_the_voltage_of_one_at_that_temperature():
    warmed = socsweep.simulate("dst", temperature_c=0, heating_scale=5)[0]
    middle = slice(2500, 2860)  # one cycle of the profile
    degrees = float(warmed.temperature_c[middle].mean())
    cold, warm = (
        abs(socsweep.simulate("dst", temperature_c=at)[0].voltage_v - warmed.voltage_v)[middle]
        for at in (0, degrees)
    )
    assert degrees > 3
    assert warm.mean() < 0.25 * cold.mean()


def test_a_shipped_cell_warms_only_when_asked_to():
    assert (socsweep.simulate("highway")[0].temperature_c == 25).all()


def test_a_load_brings_its_temperature(tmp_path):
    time_s, path = np.arange(3000.0), tmp_path / "load.csv"
    load = {"time_s": time_s, "current_a": 0.5, "voltage_v": 3.3 - time_s / 3e4}
    pd.DataFrame(load | {"temperature_c": 5 + time_s / 150}).to_csv(path, index=False)
    followed, held = (socsweep.simulate(path, temperature_c=at)[0] for at in (None, 5))
    np.testing.assert_allclose(followed.temperature_c, 5 + time_s / 150, atol=0.1)
    assert (held.temperature_c == 5).all()
    assert followed.voltage_v[-1] > held.voltage_v[-1] + 0.005


@pytest.mark.filterwarnings("ignore::socsweep.SocsweepWarning")
def test_two_hot_drives_predict_the_third(data):
    left_out = sorted(data.glob("a123_26650_hot/*.csv"))[0]
    assert temperature_error_k(data, left_out)[1] < 1


def test_a_cell_file_of_version_2_warms_as_it_did():
    log = socsweep.simulate("dst", cell=ROOT / "tests/formats/cell_v2/cell.json")[0]
    expected = pd.read_json(ROOT / "tests/formats/cell_v2/log.json")
    assert np.ptp(expected.temperature_c) > 0.5
    for name, values in expected.items():
        np.testing.assert_allclose(log[name][::200], values, atol=1e-6)
