"""The two modes of ageing, and finding them from two slow tests."""

import shutil

import numpy as np
import pytest

import socsweep
from experiments.accuracy.ageing import half_cell_errors
from socsweep import SocsweepError, SocsweepWarning
from socsweep.reading.curves.ocv_table import write_curve
from socsweep.sweep.run import checked_config, compose
from support import ROOT

CELLS = ["lfp", "a123_18650"]


def curve_of(cell="lfp", **losses):
    return socsweep.simulate(cell=cell, **losses)[1]


def upper_step_ah(curve):
    """Return the charge from empty at which the discharge branch is steepest, on its upper step."""
    branch = curve.discharge_v.sel(soc=slice(0.5, 0.88))
    rise_v = branch.diff("soc").rolling(soc=15, center=True).mean()
    return float(rise_v.idxmax()) * curve.attrs["capacity_ah"]


@pytest.mark.parametrize("cell", CELLS)
@pytest.mark.parametrize(("lithium", "graphite"), [(0.1, 0), (0, 0.1), (0.15, 0.2)])
def test_lithium_takes_capacity_and_graphite_moves_the_steps(cell, lithium, graphite):
    fresh, aged = curve_of(cell), curve_of(cell, lithium_loss=lithium, graphite_loss=graphite)
    assert aged.capacity_ah == pytest.approx(fresh.capacity_ah * (1 - lithium))
    assert upper_step_ah(aged) == pytest.approx(upper_step_ah(fresh) * (1 - graphite), abs=0.015)


def test_age_has_the_curve_of_lithium_loss():
    aged, lost = curve_of(age=0.5), curve_of(lithium_loss=0.1)
    np.testing.assert_allclose(aged.to_dataarray(), lost.to_dataarray(), atol=1e-9)


@pytest.mark.parametrize("cell", CELLS)
@pytest.mark.parametrize("branches", [["discharge_v", "charge_v"], ["charge_v"]])
def test_the_losses_of_a_simulated_cell_are_found(cell, branches):
    aged = curve_of(cell, lithium_loss=0.12, graphite_loss=0.07)
    found = socsweep.degradation(curve_of(cell), aged[branches])
    assert [found.lithium_loss, found.graphite_loss] == pytest.approx([0.12, 0.07], abs=0.015)


def test_the_measured_pair_is_matched(data):
    fresh, aged = (data / f"ageing/curve_{state}.csv" for state in ("fresh", "aged"))
    matched = socsweep.degradation(fresh, aged)
    measured = socsweep.read_ocv(aged).interp(soc=np.linspace(0.1, 0.9, 321))
    errors_v = (matched.interp(soc=measured.soc) - measured).to_dataarray()
    assert 1000 * np.sqrt((errors_v**2).mean()) == pytest.approx(matched.error_mv, abs=0.05)
    assert matched.error_mv < 2.5


@pytest.mark.filterwarnings("ignore::socsweep.SocsweepWarning")
def test_the_losses_of_a_half_cell_model_are_found(data):
    errors = np.abs(list(half_cell_errors(data / "ageing")))
    is_full_of_lithium = np.repeat(np.arange(9) == 2, 4)  # 20 % of the graphite, and no lithium
    assert errors[~is_full_of_lithium].max() < 0.015
    # There the graphite limits the capacity, which then passes for lithium loss.
    assert errors[is_full_of_lithium].max() < 0.035


def test_a_curve_that_two_losses_do_not_explain_earns_a_warning():
    aged = curve_of(lithium_loss=0.1)
    tilted = aged.assign(discharge_v=aged.discharge_v + 0.08 * (aged.soc - 1))
    with pytest.warns(SocsweepWarning, match="do not explain the aged curve"):
        socsweep.degradation(curve_of(), tilted)


@pytest.mark.parametrize(
    ("spoil", "cause"),
    [
        (lambda fresh, aged: (aged, fresh), "Give the fresh one first"),
        (lambda fresh, aged: (fresh[["charge_v"]], aged[["discharge_v"]]), "same branch"),
        (lambda fresh, aged: (fresh, aged.drop_attrs()), "states no capacity"),
        (lambda fresh, aged: (fresh, aged.assign_attrs(capacity_ah=0.1)), "one kind of cell"),
    ],
)
def test_curves_that_cannot_be_compared_are_refused(spoil, cause):
    with pytest.raises(SocsweepError, match=cause):
        socsweep.degradation(*spoil(curve_of(), curve_of(lithium_loss=0.1)))


def test_the_command_prints_the_conditions_to_sweep(cli, tmp_path):
    write_curve(curve_of(), tmp_path / "fresh.csv")
    write_curve(curve_of(lithium_loss=0.1), tmp_path / "aged.csv")
    printed = cli("ocv", "aged.csv", "--fresh", "fresh.csv", "--plot", "ageing.png").stdout
    assert "conditions.cell_lithium_loss=0.100" in printed
    assert (tmp_path / "ageing.png").read_bytes().startswith(b"\x89PNG")


def test_null_takes_a_loss_out_of_the_population():
    overrides = ["experiment=population", "design.factors.cell_lithium_loss=null"]
    factors = checked_config(compose(overrides, {})).design.factors
    assert [name for name in factors if name.endswith("_loss")] == ["cell_graphite_loss"]


def test_a_users_own_experiment_of_that_name_still_wins(cli, tmp_path):
    (tmp_path / "experiment").mkdir()
    shutil.copy(ROOT / "conf/experiment/population.yaml", tmp_path / "experiment/ageing.yaml")
    assert "cell_lithium_loss" in compose(["experiment=ageing"], {})["grid"]
    assert "cell_lithium_loss" not in compose(["experiment=ageing"], {}, tmp_path)["grid"]
    words = "run", "experiment=ageing", "--cfg", "job"
    assert "for_indices: false" in cli(*words).stdout
    assert "for_indices: true" in cli(*words, "--config-dir", tmp_path).stdout
