import json
import sys

import numpy as np
import pandas as pd
import pytest

import socsweep
from experiments.cells.carry_over import voltage_error_mv
from socsweep.errors import collecting
from socsweep.fitting.physics import experiments as physics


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
        physics.physics_of("Prada2013"), 25, rate * cell.capacity_ah, cell.capacity_ah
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
    with pytest.raises(socsweep.SocsweepError, match="it is no BPX file"):
        physics.tested(str(tmp_path / "bpx.json"), None)


LFP = "3.45 - 0.06 * x + 0.5 * exp(-40 * x) - 0.8 * exp(-60 * (1 - x))"


def least_bpx():
    """Return a file for the single particle model, with no key that is optional."""

    def electrode(*values):
        keys = "Thickness [m]", "Particle radius [m]", "OCP [V]", "Minimum stoichiometry"
        keys += "Maximum stoichiometry", "Maximum concentration [mol.m-3]"
        keys += "Surface area per unit volume [m-1]", "Diffusivity [m2.s-1]"
        return dict(zip((*keys, "Reaction rate constant [mol.m-2.s-1]"), values, strict=True))

    graphite = "0.1 + 0.9 * exp(-40 * x) + 0.1 * exp(-4 * x)"
    parts = {
        "Cell": {
            "Lower voltage cut-off [V]": 2.5,
            "Upper voltage cut-off [V]": 3.6,
            "Nominal cell capacity [A.h]": 2,
            "Electrode area [m2]": 0.1,
            "Number of electrode pairs connected in parallel to make a cell": 1,
        },
        "Negative electrode": electrode(
            4.5e-5, 5e-6, graphite, 0.005, 0.8, 3e4, 4.5e5, 3e-14, 2e-5
        ),
        "Positive electrode": electrode(6e-5, 5e-7, LFP, 0.02, 0.93, 2.2e4, 4e6, 5e-16, 3e-6),
    }
    return {"Header": {"BPX": "1.0.0", "Model": "SPM"}, "Parameterisation": parts}


def slow_test_of(content, tmp_path):
    (tmp_path / "bpx.json").write_text(json.dumps(content))
    with collecting() as said:
        curve = physics._slow_curve(physics.physics_of(str(tmp_path / "bpx.json")), 25)
    return float((curve.charge_v - curve.discharge_v).interp(soc=0.5)), " ".join(said)


@pytest.mark.usefixtures("pybamm")
@pytest.mark.parametrize("decay", [{}, {"OCP hysteresis decay constant": 50}])
def test_a_bpx_files_hysteresis_widens_the_gap_by_as_much(tmp_path, decay):
    content = least_bpx()
    without_v, said = slow_test_of(content, tmp_path)
    assert "no reference temperature" in said
    branches = {"OCP (delithiation) [V]": f"{LFP} + 0.02", "OCP (lithiation) [V]": f"{LFP} - 0.02"}
    content["Parameterisation"]["Positive electrode"] |= branches | decay
    assert slow_test_of(content, tmp_path)[0] - without_v == pytest.approx(0.04, abs=0.003)


@pytest.mark.usefixtures("pybamm")
def test_what_a_bpx_file_states_and_the_tests_leave_out_is_named(tmp_path):
    content = least_bpx()
    losses = dict.fromkeys(["LLI", "LAM: Positive electrode", "LAM: Negative electrode"], 0.1)
    content["State"] = {
        "Degradation": losses,
        "Initial conditions": {"Initial state-of-charge": 0.5},
    }
    parts = content["Parameterisation"]
    parts["Cell"]["Density [kg.m-3]"], parts["User-defined"] = 2000, {"Swelling": 1}
    parts["Positive electrode"]["OCP (lithiation) [V]"] = LFP
    said = slow_test_of(content, tmp_path)[1]
    assert all(
        one in said for one in ("degradation", "Density", "Swelling", "hysteresis", "initial")
    )
    parts["Negative electrode"] = {"Particle": dict.fromkeys("ab", parts["Negative electrode"])}
    with pytest.raises(socsweep.SocsweepError, match="negative electrode is blended"):
        slow_test_of(content, tmp_path)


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
