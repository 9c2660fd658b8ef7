import sys

import numpy as np
import pandas as pd
import pytest

import socsweep
from experiments.cells.carry_over import voltage_error_mv
from socsweep.fitting import physics


@pytest.fixture
def pybamm(monkeypatch):
    monkeypatch.setenv("PYBAMM_DISABLE_TELEMETRY", "true")
    return pytest.importorskip("pybamm", reason="the extra `physics` is not installed")


@pytest.mark.usefixtures("pybamm")
@pytest.mark.regression
def test_a_cell_fitted_to_the_dfn_follows_it_on_another_drive(cli, tmp_path):
    cli("fit", "--physics", "Prada2013", "--out", "cell.json")
    cell = socsweep.read_cell(tmp_path / "cell.json")
    rate = np.repeat([2, 2, *np.random.default_rng(0).uniform(-1.2, 2.8, 230)], 15)
    log = physics.driven(
        physics.parameters_of("Prada2013"), 25, rate * cell.capacity_ah, cell.capacity_ah
    )
    log.to_netcdf(tmp_path / "dfn.nc")
    assert log.soc_ref.min() < 0.25
    simulated, _ = socsweep.simulate(tmp_path / "dfn.nc", cell=cell)
    assert voltage_error_mv(simulated, log.where(log.voltage_v > 2.8)) < 10
    assert voltage_error_mv(simulated, log) < 15  # with its last plunge; a regression limit


@pytest.mark.usefixtures("pybamm")
def test_what_pybamm_cannot_test_is_refused(tmp_path):
    (tmp_path / "bpx.json").write_text('{"Header": {}}')
    with pytest.raises(socsweep.SocsweepError, match="Did you mean Prada2013"):
        physics.tested("Prada2012", None)
    with pytest.raises(socsweep.SocsweepError, match="PyBaMM cannot test"):
        physics.tested(str(tmp_path / "bpx.json"), None)


def test_without_the_extra_one_line_says_what_to_install(monkeypatch):
    monkeypatch.setitem(sys.modules, "pybamm", None)
    with pytest.raises(socsweep.SocsweepError, match=r'^[^\n]*pip install "\.\[physics\]"$'):
        physics.tested("Prada2013", None)


def test_pybamms_own_output_is_read_with_its_sign_and_temperature(pybamm, tmp_path):
    """So slow a discharge hardly moves the voltage."""
    experiment = pybamm.Experiment(["Discharge at 0.1 A for 1 hour"], period="10 seconds")
    parameters = pybamm.ParameterValues("Prada2013")
    simulation = pybamm.Simulation(
        pybamm.lithium_ion.SPM(), parameter_values=parameters, experiment=experiment
    )
    solution = simulation.solve(initial_soc=0.6)
    names = ["Time [s]", "Current [A]", "Voltage [V]", "X-averaged cell temperature [K]"]
    for form in ("csv", "json"):
        solution.save_data(tmp_path / form, names, to_format=form)
    solution.save_data(tmp_path / "bare", names[:3], to_format="csv")
    logs = [
        socsweep.read_log(one)
        for one in (tmp_path / "bare", solution, tmp_path / "csv", tmp_path / "json")
    ]
    assert all(np.allclose(log.current_a, 0.1) for log in logs)
    assert all(np.allclose(log.temperature_c, 24.85) for log in logs[1:])


def test_a_testers_file_with_pybamms_labels_keeps_its_convention():
    columns = {"Time [s]": np.arange(50.0), "Step": 0, "Current [A]": 0.1, "Voltage [V]": 3.3}
    assert (socsweep.read_log(pd.DataFrame(columns)).current_a == -0.1).all()
