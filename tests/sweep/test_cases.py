"""Cases, and the scorecard that is made of them."""

import re

import pytest

import socsweep
from socsweep.analysis import worst_run
from socsweep.analysis.scorecard import scorecard
from support import assert_same_numbers

QUIET = {"voltage_noise_mv": 0, "current_noise_a": 0}


@pytest.fixture(scope="module")
def card():
    data = {"loads": ["dst"], "capacity_ah": 5}
    return socsweep.run_sweep(
        experiment="scorecard", rivals=["coulomb", "ekf"], data=data, conditions=QUIET, replicates=1
    )


@pytest.mark.parametrize(
    ("case", "data", "conditions"),
    [
        ("nominal", {}, {}),
        ("curve_low", {}, {"osc_shift_mv": -20}),
        ("current_high", {}, {"current_offset_a": 0.1}),
        ("cold", {"temperatures_c": [0]}, {}),
        ("aged", {"ages": [0.5]}, {}),
        ("slow", {"every": 10}, {}),
    ],
)
def test_a_case_equals_a_sweep_with_that_one_change(card, case, data, conditions):
    alone = socsweep.run_sweep(
        experiment="protocol",
        estimators=["coulomb", "ekf"],
        grid={"soc_error": None},
        data={"loads": ["dst"], "capacity_ah": 5, "temperatures_c": [25]} | data,
        conditions=QUIET | conditions,
    )
    own = card.isel(scenario=card.case == case)
    assert_same_numbers(*(part.squeeze("scenario", drop=True) for part in (own, alone)))


def test_every_case_changes_the_ekfs_error_and_replays(card):
    table = scorecard(card)
    assert table["ekf"].iloc[:-2].is_unique
    assert table.loc["initial SOC error 20 points", "coulomb"] == pytest.approx(20, abs=0.05)
    run = worst_run(card.sel(estimator="ekf"))
    assert socsweep.replay(run).attrs["rmse"] == run.rmse


def test_a_voltage_offset_is_a_shift_of_the_curve_the_other_way(small):
    grid = {"osc_shift_mv": [0, -7], "voltage_offset_mv": [0, 7]}
    rmse = socsweep.run_sweep(small, estimators=["ekf"], grid=grid).rmse
    offset, shifted = (
        rmse.sel(osc_shift_mv=0, voltage_offset_mv=7),
        rmse.sel(osc_shift_mv=-7, voltage_offset_mv=0),
    )
    assert abs(offset - shifted).max() < 1e-9 < abs(offset - rmse[:, :, :, :, 0, :, :, 0]).max()


def test_a_scorecard_on_logs_says_what_it_left_out(small, cli, tmp_path):
    words = [word for word in small if word.startswith("data")]
    cli(
        "run",
        "experiment=scorecard",
        *words,
        "grid.soc_start=[0.8]",
        "estimators=[ekf]",
        "rivals=[coulomb,ekf]",
        "output=card.nc",
    )
    cli("report", "card.nc")
    page = (tmp_path / "card.html").read_text().split("<details>")[0]
    assert page.count("<table") == 1
    assert re.findall(r"<th>(\w+)</th>", page) == ["ekf", "coulomb"]
    assert "left out: cell at 0 °C, cell at 45 °C and cell 50 % through its life" in page


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"grid": {"soc_error": [0.1]}}, "soc_error is an axis or a factor too"),
        ({"cases": {"odd": {"conditions": {"r": 1}}}}, "cases.odd.r is not a condition"),
        ({"cases": {"odd": {"conditions": {"soc_error": 5}}}}, "soc_error of a case"),
        ({"cases": {"odd": {"data": {"evry": 2}}}}, "cases.odd: .*Did you mean every"),
    ],
)
def test_a_bad_case_is_refused(change, message):
    with pytest.raises(socsweep.SocsweepError, match=message):
        socsweep.run_sweep(experiment="scorecard", dry_run=True, **change)
