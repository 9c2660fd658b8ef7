import html
import re
import shutil

import numpy as np
import pytest
import xarray as xr

import socsweep
from socsweep.analysis import report
from socsweep.analysis.report import report_html

ONE_POINT = {
    "soc_start": 0.8,
    "soc_error": 0.1,
    "osc_shift_mv": 0,
    "interval_length": 20,
    "filter_count": 3,
}


@pytest.fixture(autouse=True)
def no_drawing(monkeypatch):
    """Sentences need no figures. The tests that run the command draw them all."""
    monkeypatch.setattr(report, "_png_base64", lambda _picture: "")


def sections(page):
    """Return each heading's sentences and notes, up to the first variant's provenance."""
    parts = re.split(r"<h2[^>]*>(.*?)</h2>", page.split("<details>")[0])
    texts = (re.findall(r"(?s)<(?:li|p)\b[^>]*>(.*?)</(?:li|p)>", part) for part in parts[::2])
    return {
        heading: [html.unescape(text) for text in own]
        for heading, own in zip(["", *parts[1::2]], texts, strict=True)
    }


def said(result, word):
    """Return the sentences under the first heading with this word."""
    found = sections(report_html(result, "title", 0.05))
    return next(own for heading, own in found.items() if word in heading)


@pytest.fixture(scope="module")
def frame():
    """A sweep of four scenarios, whose errors the tests then set themselves."""
    return socsweep.run_sweep(
        estimators=["coulomb", "ekf", "ammkf"],
        data={"loads": ["dst", "urban"], "temperatures_c": [10, 25], "every": 20},
        grid={"soc_start": [0.8], "interval_length": [5, 20, 50]},
        replicates=2,
    )


@pytest.fixture
def with_errors(frame, monkeypatch):
    monkeypatch.setattr("socsweep.analysis.sections._worst_track", lambda *_: [])
    return lambda rmse: frame.assign(rmse=xr.zeros_like(frame.rmse) + rmse)


def by_scenario(frame, *values):
    return xr.DataArray(list(values), coords=[frame.scenario])


def test_the_four_questions_come_first_and_runs_are_counted_once(frame):
    found = sections(report_html(frame, "title", 0.05))
    words = ["initial error", "curve shift", "length L", "count n", "beat ekf", "whole sweep"]
    assert all(word in heading for word, heading in zip(words, list(found)[1:], strict=False))
    assert found[""][0].startswith(f"{4 * 2 * (5 + 5 * 5 + 5 * 5 * 9):,} runs on")


def test_each_tolerance_is_read_where_the_other_disturbance_is_zero(frame, with_errors):
    shift = xr.where(frame.osc_shift_mv > 0, 0.003, -0.001) * frame.osc_shift_mv
    result = with_errors(0.01 + 0.3 * abs(frame.soc_error) + shift)
    assert said(result, "curve shift")[1] == (
        "ekf bears -20 to 10 mV, with a mean RMSE of up to 4.0. It has 7.0 at 20 mV."
    )
    assert said(result, "initial error")[1].startswith("ekf bears -10 to 10 points")
    assert "With initial SOC error 0 points, L = 20, n = 7" in said(result, "curve shift")[-1]


def test_an_error_that_the_shift_did_not_cause_is_not_blamed_on_it(frame, with_errors):
    shifted = 0.1 + 0.001 * frame.osc_shift_mv.where(frame.estimator != "coulomb", 0)
    coulomb, ekf, *_ = said(with_errors(shifted), "curve shift")
    assert coulomb.startswith("coulomb is not affected")
    assert ekf == (
        "ekf is over the limit for other reasons, with 10.0 at no curve shift. Its mean RMSE runs "
        "from 8.0 at -20 mV to 12.0 at 20 mV."
    )


def test_a_setting_is_advised_only_if_it_matters_across_scenarios(frame, with_errors):
    longest, trifle = frame.interval_length == 50, 1e-5 * frame.filter_count
    result = with_errors(0.1 - 0.02 * longest + trifle)
    assert said(result, "length L")[0].startswith(
        "Take L = 50. It has a mean RMSE of 8.0, against 10.0"
    )
    assert said(result, "count n")[0].startswith("n makes no difference")
    mixed = with_errors(0.1 + longest * by_scenario(frame, -0.05, 0.01, 0.01, 0.0))
    assert said(mixed, "length L")[0].startswith("L makes no clear difference")


def test_the_map_counts_clear_wins_and_losses(frame, with_errors):
    gap = xr.where(frame.osc_shift_mv == 20, -0.03, 0) + 0.01 * (frame.osc_shift_mv == -20)
    gap = gap + (frame.osc_shift_mv == 0) * by_scenario(frame, -0.05, 0.01, 0.01, 0.0)
    sentence = said(with_errors(0.1 + gap * (frame.estimator == "ammkf")), "beat")[0]
    assert re.fullmatch(
        r"ammkf beats ekf at 5 of the 25 grid points, by up to 3.0 \(at .* curve shift 20 mV\)\. "
        r"It is worse at 5, by up to 1.0 \(.*\)\. At the other 15 there is no clear difference\.",
        sentence,
    )


def test_intervals_cover_scenarios_and_never_the_noise_alone(frame, with_errors):
    result = with_errors(by_scenario(frame, 0.08, 0.1, 0.1, 0.12) + 1e-4 * frame.replicate)
    reach = 3.182 * np.std([8, 10, 10, 12], ddof=1) / 2
    assert f"({10.005 - reach:.2f} to {10.005 + reach:.2f})" in report_html(result, "", 0.05)
    two = report_html(result.isel(scenario=[0, 3]), "", 0.05)
    assert not re.search(r"\(\S+ to \S+\)", two)
    assert "there are no intervals" in two


def test_a_report_names_the_winner(frame):
    means = frame.rmse.groupby("estimator").mean(...)
    assert said(frame, "whole sweep")[0].startswith(
        f"{means.idxmin().item()} has the lowest error: a mean RMSE of "
        f"{100 * means.min().item():.2f}"
    )


def test_a_report_on_a_single_run(small, files):
    one = socsweep.run_sweep(
        small, estimators=["ekf"], grid=ONE_POINT, replicates=1, data={"path": files / "a.csv"}
    )
    assert f"{100 * one.rmse.item():.2f} points" in said(one, "whole sweep")[0]
    assert said(one, "curve shift")[0].startswith("This sweep does not vary it")


def test_a_report_on_a_sampled_design(small):
    factors = {
        name: {"distribution": "uniform", "low": 0, "high": 0.1}
        for name in ("osc_tilt_mv", "soc_error")
    }
    design = {"factors": factors, "samples": 16, "for_indices": True}
    sampled = socsweep.run_sweep(small, grid=ONE_POINT, design=design)
    assert "for coulomb, initial SOC error" in said(sampled, "whole sweep")[2]
    assert "sampled factor" in said(sampled, "initial error")[0]


@pytest.mark.parametrize(("noise", "share"), [([0.01, 1e308], 50), ([1e308], 100)])
@pytest.mark.filterwarnings("ignore:overflow")
def test_a_report_puts_failed_runs_first(small, noise, share):
    failing = socsweep.run_sweep(
        small, "conditions.current_noise_a=0", grid={"current_noise_a": noise}
    )
    assert said(failing, "")[3].startswith(f"coulomb failed in {share} % of the sweep")


def test_a_multirun_joins_its_axes_and_keeps_its_variants_apart(small, cli, tmp_path):
    words = [word for word in small if "osc_shift_mv" not in word]
    words += ["grid.osc_shift_mv=null", "grid.interval_length=[20]", "grid.filter_count=[3]"]
    swept = ["preset=paper,cautious", "conditions.osc_shift_mv=0,20"]
    cli("run", "-m", *words, *swept, "output=jobs.v1/job.nc")
    cli("report", "jobs.v1")
    page = (tmp_path / "jobs.v1.html").read_text()
    ekf = socsweep.gather_results(tmp_path / "jobs.v1").rmse.sel(estimator="ekf")
    for preset in ("paper", "cautious"):
        row = re.search(rf">preset={preset}</a></td><td>.*?</td><td>(.*?)</td>", page)
        assert row[1] == f"{100 * ekf.sel(preset=preset).mean().item():.2f}"
    assert page.count("<figcaption>The mean RMSE against curve shift") == 2
    assert "384 runs in 4 jobs" in page

    (tmp_path / "empty").mkdir()
    cli("report", "empty", error="no file matches")


def test_names_stay_text_and_the_page_stands_alone(small, files, tmp_path, cli):
    for name in ("<script>", "$\\oops{$"):
        shutil.copy(files / "a.csv", tmp_path / f"{name}.csv")
    socsweep.run_sweep(
        small, data={"path": tmp_path / "*.csv"}, grid=ONE_POINT, output=tmp_path / "<b>.nc"
    )
    cli("report", "<b>.nc")
    page = (tmp_path / "<b>.html").read_text()
    assert "&lt;script&gt;" in page
    assert "<script" not in page
    assert "<b>" not in page
    assert set(re.findall(r'(?:src|href)="(.{5})', page)) == {"data:"}
