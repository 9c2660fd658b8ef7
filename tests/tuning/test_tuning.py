from itertools import islice

import numpy as np
import pytest

import socsweep
from socsweep.estimators.registry import estimator_named
from socsweep.runs.launching.blocks import full_width
from socsweep.runs.launching.launch import Launch
from socsweep.tuning.search import generations
from support import make_log, write_log


def suite(files, path, **more):
    data = {"path": path, "ocv": files / "curve.csv", "capacity_ah": 1}
    return {"data": data, "grid": {"soc_start": [0.8]}, **more}


def test_the_left_out_score_comes_from_a_search_without_that_log(files, tmp_path):
    write_log(
        make_log(seed=5).pipe(lambda log: log.assign(voltage_v=log.voltage_v + 0.03)),
        tmp_path / "c.csv",
    )
    search = {"budget": 48, "start": "middle"}
    both = socsweep.tune(
        "ekf", suite(files, files / "a.csv", tune=search), suite(files, tmp_path / "c.csv")
    )
    on_a = socsweep.tune("ekf", suite(files, files / "a.csv", tune=search | {"folds": 0}))
    on_c = socsweep.run_sweep(
        experiment="protocol",
        estimators=["ekf"],
        settings={"ekf": on_a.settings},
        **suite(files, tmp_path / "c.csv"),
    )
    assert both.left_out_by_suite[1] == pytest.approx(on_c.rmse.mean())


def test_whole_number_and_text_settings_are_searched(files):
    space = {"ammkf": {"sign_rule": {"distribution": "choice", "values": ["mean", "both"]}}}
    case = suite(
        files, files / "a.csv", tune={"budget": 32, "folds": 0, "start": "middle", "space": space}
    )
    tuned = socsweep.tune("ammkf", case)
    assert tuned.settings["sign_rule"] in ("mean", "both")
    again = socsweep.run_sweep(
        experiment="protocol", estimators=["ammkf"], settings={"ammkf": tuned.settings}, **case
    )
    assert again.rmse.mean() == pytest.approx(tuned.after)


def test_a_short_search_needs_no_kernel_for_narrow_blocks(files, monkeypatch):
    widths, run = set(), Launch.run
    monkeypatch.setattr(Launch, "run", lambda one: widths.add(one.packed.buffers.width) or run(one))
    socsweep.tune("ammkf", suite(files, files / "a.csv", tune={"budget": 32, "folds": 0}))
    assert widths == {full_width(estimator_named("ammkf"), "float64")}


def test_a_range_outside_a_settings_bounds_is_refused(files):
    space = {"ekf": {"charge_weight": {"high": 2}}}
    with pytest.raises(socsweep.SocsweepError, match=r"tune\.space\.ekf\.charge_weight"):
        socsweep.tune("ekf", suite(files, files / "a.csv", tune={"space": space}))


def test_a_null_range_holds_a_setting(files):
    search = {"budget": 32, "folds": 0, "start": "middle", "space": {"ekf": {"r": None}}}
    case = suite(files, files / "a.csv", tune=search, settings={"ekf": {"r": 0.0123}})
    assert socsweep.tune("ekf", case).settings["r"] == 0.0123


def test_a_stalled_search_restarts_and_finds_the_deeper_minimum():
    def score(points):
        near, far = (np.sum((points - centre) ** 2, axis=1) for centre in (0.5, 0.75))
        return np.minimum(2 + near, 1 + 400 * far)

    search = generations(score, np.array([0.5, 0.5]), 0.1, seed=0)
    least = [scores.min() for _, scores in islice(search, 1500)]
    assert min(least[:25]) >= 2
    assert min(least) == pytest.approx(1, abs=0.01)
