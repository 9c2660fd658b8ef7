import html
import re
import shutil

import numpy as np
import pytest
import xarray as xr

import socsweep
from socsweep.analysis.report import report_html
from socsweep.analysis.report.requirement import Requirement
from socsweep.analysis.report.sections.settings import each_setting

ONE_POINT = {
    "soc_start": 0.8,
    "soc_error": 0.1,
    "osc_shift_mv": 0,
    "interval_length": 20,
    "filter_count": 3,
}
UNIFORM = {"distribution": "uniform", "low": -0.1, "high": 0.1}


@pytest.fixture(autouse=True)
def no_drawing(monkeypatch):
    """Sentences need no figures. The tests that run the command draw them all."""
    monkeypatch.setattr("socsweep.analysis.report.page._drawn", lambda _picture: "")


def texts(tag, part):
    found = re.findall(rf"(?s)<(?:{tag})\b[^>]*>(.*?)</(?:{tag})>", part)
    return [html.unescape(text) for text in found]


def sections(result, **options):
    """Return the page's HTML by heading. The first screen has the heading ""."""
    page = report_html(result, "title", 0.05, **options).split("<details>")[0]
    parts = re.split(r"<h2[^>]*>(.*?)</h2>", page)
    return dict(zip(["", *parts[1::2]], parts[::2], strict=True))


def verdict(result, **options):
    """Return the sentences of the verdict and of the alerts."""
    return texts("li", sections(result, **options)[""])


def table(part):
    """Return a table's entries by row and column."""
    (_, *header), *rows = (texts("th|td", row) for row in re.findall(r"<tr>.*?</tr>", part))
    return {name: dict(zip(header, entries, strict=True)) for name, *entries in rows}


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
    monkeypatch.setattr(
        "socsweep.analysis.report.sections.tracks._replayed", lambda _run: (None, "")
    )
    return lambda rmse: frame.assign(rmse=xr.zeros_like(frame.rmse) + rmse)


def by_scenario(frame, *values):
    return xr.DataArray(list(values), coords=[frame.scenario])


def test_there_is_an_answer_for_what_was_swept_and_for_nothing_else(frame, small):
    found = sections(frame)
    assert list(found) == [
        "",
        "All disturbances together",
        "Initial SOC error",
        "Curve shift",
        "Scenario",
        "L and n together",
        "Interval length L",
        "Filter count n",
        "Which factor matters most?",
        "Where does ammkf beat ekf?",
        "Every run",
    ]
    assert texts("p", found[""])[0].startswith(f"{4 * 2 * (5 + 5 * 5 + 5 * 5 * 9):,} runs on")
    assert found[""].count("<figure>") == 1
    gains = socsweep.run_sweep(small, grid=ONE_POINT | {"current_gain_error": [0, 0.1]})
    assert list(sections(gains))[1:3] == ["Current gain error", "Scenario"]


def test_a_range_is_read_where_the_other_disturbance_is_zero(frame, with_errors):
    shift = xr.where(frame.osc_shift_mv > 0, 0.003, -0.001) * frame.osc_shift_mv
    found = sections(with_errors(0.01 + 0.3 * abs(frame.soc_error) + shift))
    shifts = table(found["Curve shift"])
    assert shifts["Within the limit"]["ekf"] == "-20 to 10"
    assert (shifts["10"]["ekf"], shifts["20"]["ekf"]) == ("4.0", "7.0")
    assert table(found["Initial SOC error"])["Within the limit"]["ekf"] == "-10 to 10"
    assert "With initial SOC error 0 points, L = 20 and n = 7" in found["Curve shift"]


def test_the_verdicts_ranges_hold_in_every_combination(frame, with_errors):
    """Each of the two is tolerated alone, at its largest too."""
    result = with_errors(0.01 + 0.19 * abs(frame.soc_error) + 0.0019 * abs(frame.osc_shift_mv))
    assert table(sections(result)["Curve shift"])["Within the limit"]["ekf"] == "all"
    assert verdict(result)[1].endswith(
        "within 5 points at every combination of initial SOC error -10 to 10 points and "
        "curve shift -10 to 10 mV."
    )


def test_an_error_that_the_shift_did_not_cause_is_not_blamed_on_it(frame, with_errors):
    result = with_errors(0.1 + 0.001 * frame.osc_shift_mv.where(frame.estimator != "coulomb", 0))
    shifts = table(sections(result)["Curve shift"])
    assert set(shifts["Within the limit"].values()) == {"none"}
    increase = shifts["Largest increase in error"]
    assert (increase["coulomb"], increase["ekf"]) == ("0.0", "2.0")
    assert verdict(result)[1].startswith("No estimator keeps the mean RMSE within 5 points")


def test_a_quantile_narrows_the_range_that_the_mean_allows(frame, with_errors):
    result = with_errors(0.01 + by_scenario(frame, 0, 0, 0, 0.003) * abs(frame.osc_shift_mv))
    assert "curve shift -20 to 20 mV" in verdict(result)[1]
    assert verdict(result, quantile=0.95)[1].startswith("Undecided")
    many = result.isel(replicate=[0] * 100).assign_coords(replicate=range(100))
    tail = verdict(many, quantile=0.95)[1]
    assert "95th-percentile RMSE" in tail
    assert "curve shift -10 to 10 mV" in tail


def advice(result):
    return texts("li", sections(result)["L and n together"])[0]


def test_a_setting_is_advised_only_if_it_matters_across_scenarios(frame, with_errors):
    longest, trifle = frame.interval_length == 50, 1e-5 * frame.filter_count
    assert advice(with_errors(0.1 - 0.02 * longest + trifle)).startswith(
        "For ammkf, take L = 50, at any n: its mean RMSE is then 8.0, against 10.0"
    )
    mixed = with_errors(0.1 + longest * by_scenario(frame, -0.05, 0.01, 0.01, 0.0))
    assert advice(mixed).startswith("For ammkf, L and n make no clear difference")


def test_settings_that_interact_are_chosen_together(frame, with_errors):
    """On average the longest L is best, but one filter is better still at any L."""
    harm = (frame.filter_count > 1) * (0.01 + 0.1 / frame.interval_length)
    assert advice(with_errors(0.1 + harm)).startswith("For ammkf, take n = 1, at any L:")


def test_advice_names_only_what_the_map_marks_as_clearly_worse(frame, with_errors):
    loss = (frame.filter_count == 1) * by_scenario(frame, 0.08, -0.01, 0, 0)
    slight = 0.003 * (frame.filter_count > 1) * (frame.interval_length == 5)
    said = advice(with_errors(0.1 + loss + slight))
    assert said.startswith("For ammkf, avoid L = 5 and n = 3 or 7:")
    assert "The other 7 combinations have 10.0 to 11.7" in said


def test_scatter_alone_seldom_gives_advice(frame, with_errors):
    one = frame.sel(estimator=["ammkf"], soc_error=[0], osc_shift_mv=[0])
    runs, need, advised = one.rmse, Requirement(0.05, None, "rmse", "RMSE"), 0
    for seed in range(40):
        errors = runs.copy(data=np.random.default_rng(seed).uniform(0, 0.2, runs.shape))
        advised += (
            "no clear difference" not in each_setting(one.assign(rmse=errors), need)[0].verdict
        )
    assert advised <= 4


def test_the_map_counts_clear_wins_and_losses(frame, with_errors):
    gap = xr.where(frame.osc_shift_mv == 20, -0.03, 0) + 0.01 * (frame.osc_shift_mv == -20)
    gap = gap + (frame.osc_shift_mv == 0) * by_scenario(frame, -0.05, 0.01, 0.01, 0.0)
    result = with_errors(0.1 + gap * (frame.estimator == "ammkf"))
    won, lost, unclear, lead, _ = table(sections(result)["Where does ammkf beat ekf?"])[
        "ekf"
    ].values()
    assert (won, lost, unclear) == ("5", "5", "15")
    assert lead.startswith("3.0, at curve shift 20 mV")


def test_intervals_cover_scenarios_and_say_so_where_they_cannot(frame, with_errors):
    result = with_errors(by_scenario(frame, 0.08, 0.1, 0.1, 0.12) + 1e-4 * frame.replicate)
    reach = 3.182 * np.std([8, 10, 10, 12], ddof=1) / 2
    mean = table(sections(result)[""])["ekf"]["Mean RMSE"]
    assert mean == f"10.0 ({10.005 - reach:.1f} to {10.005 + reach:.1f})"
    two = sections(result.isel(scenario=[0, 3]))[""]
    assert table(two)["ekf"]["Mean RMSE"] == "10.0 (9.9 to 10.1)"
    assert "across the 2 noise replicates. With under three scenarios, they say nothing" in two


@pytest.mark.parametrize("metric", ["rmse", "settled_max_error"])
def test_a_report_opens_with_the_winner(frame, metric):
    means = frame[metric].groupby("estimator").mean(...)
    first = verdict(frame, metric=metric)[0]
    assert first.startswith(f"{means.idxmin().item()} has the lowest error: a mean")
    assert f"of {100 * means.min().item():.1f} points" in first


def test_runs_that_are_too_short_are_counted_apart(small):
    result = socsweep.run_sweep(small, settling_time_s=700, estimators=["ekf"])
    short = int(result.settled_max_error.isnull().sum()) // 4  # ekf ignores L and n
    first = sections(result, metric="settled_max_error")[""]
    row = table(first)["ekf"]
    assert (row["Runs"], row["Too short"]) == (str(64 - short), str(short))
    judged = result.settled_max_error.values[result.settled_max_error.notnull().values]
    assert row["% over 5 points"].startswith(f"{100 * np.mean(judged > 0.05):.0f} (")
    assert 0 < short < 64
    assert "neither as passes nor as failures" in first


@pytest.fixture(scope="module")
def sampled(small, files):
    """4,096 independent samples of two factors, whose errors the tests then set themselves."""
    factors = dict.fromkeys(("current_offset_a", "soc_error"), UNIFORM)
    return socsweep.run_sweep(
        small,
        estimators=["coulomb"],
        data={"path": files / "a.csv"},
        grid=ONE_POINT,
        design={"factors": factors, "samples": 4096, "independent": True, "method": "random"},
        replicates=1,
    )


def test_a_few_runs_do_not_vouch_for_a_rare_failure(sampled, with_errors):
    errors = xr.zeros_like(sampled.rmse) + xr.where(sampled["sample"] >= 4096 - 6, 0.1, 0.01)
    few = sampled.assign(rmse=errors).isel(sample=slice(256))
    said = verdict(few, quantile=0.999)
    assert "too few to bound it" in said[0]
    assert said[1].startswith("Undecided")
    assert "about 3,700 such runs" in said[1]
    assert verdict(few, quantile=0.98)[1].startswith("The requirement is met")
    row = table(sections(sampled.assign(rmse=errors))[""])["coulomb"]
    assert row["% over 5 points"].startswith("0.15 (")


def test_no_range_is_read_from_scatter_and_each_bin_has_its_count(sampled, with_errors):
    scatter = np.random.default_rng(0).uniform(0, 0.096, sampled.rmse.shape)
    result = sampled.assign(rmse=sampled.rmse.copy(data=scatter))
    found = sections(result)
    for heading in ("Current offset", "Initial SOC error"):
        met, *_, last = table(found[heading]).values()
        assert met["coulomb"] == "no clear effect"
        assert (last["Samples"], last["Runs"]) == ("512", "512")
    assert "one factor at a time" not in found[""]
    assert "no factor has a clear effect" in found[""]


@pytest.mark.parametrize("quantile", [None, 0.9])
def test_levels_of_unequal_size_count_each_run_once(sampled, quantile):
    rng = np.random.default_rng(0)
    offsets = rng.choice([0, 0.01, 0.02], sampled.sizes["sample"], p=[0.7, 0.29, 0.01])
    errors = sampled.rmse.copy(data=rng.uniform(0, 0.1, sampled.rmse.shape))
    result = sampled.assign(rmse=errors).assign_coords(current_offset_a=("sample", offsets))
    need = Requirement(0.05, quantile, "rmse", "RMSE")
    found = need.judged(result.sel(estimator="coulomb"), ["current_offset_a"])
    for offset in np.unique(offsets):
        runs = errors.sel(estimator="coulomb").isel(sample=offsets == offset).values
        level = found.sel(current_offset_a=offset)
        expected = runs.mean() if quantile is None else np.quantile(runs, quantile)
        assert level.score.item() == pytest.approx(expected)
        assert (level.runs, level.over) == (runs.size, np.sum(runs > 0.05))


def test_a_users_axis_may_be_named_level(sampled):
    values = np.arange(sampled.sizes["sample"]) % 2
    result = sampled.assign_coords(current_offset_a=("sample", values)).expand_dims(level=[1, 2])
    scores = Requirement(0.05, None, "rmse", "RMSE").scores(result, ["current_offset_a"])
    expected = [result.rmse.isel(sample=values == one).mean() for one in (0, 1)]
    np.testing.assert_allclose(scores, expected)


def test_a_metric_that_all_runs_lack_is_refused(small):
    with pytest.raises(socsweep.SocsweepError, match="end before settling_time_s"):
        verdict(socsweep.run_sweep(small, settling_time_s=1e4), metric="settled_max_error")


def test_a_report_on_a_single_run(small, files):
    one = socsweep.run_sweep(
        small, estimators=["ekf"], grid=ONE_POINT, replicates=1, data={"path": files / "a.csv"}
    )
    assert f"{100 * one.rmse.item():.1f} points" in verdict(one)[0]
    assert list(sections(one)) == ["", "Every run"]


@pytest.mark.parametrize("for_indices", [True, False])
def test_a_report_on_a_sampled_design(small, for_indices):
    factors = {
        name: {"distribution": "uniform", "low": 0, "high": 0.1}
        for name in ("osc_tilt_mv", "soc_error")
    }
    design = {"factors": factors, "samples": 64, "for_indices": for_indices}
    sampled = socsweep.run_sweep(small, estimators=["coulomb"], grid=ONE_POINT, design=design)
    assert verdict(sampled.chunk()) == verdict(sampled)
    assert verdict(sampled)[2].startswith("For coulomb, initial SOC error")
    within = table(sections(sampled)["Initial SOC error"])["Within the limit"]["coulomb"]
    assert float(within.split(" to ")[1]) == pytest.approx(5, abs=0.5)


@pytest.mark.parametrize(("noise", "share"), [([0.01, 1e308], 50), ([1e308], 100)])
@pytest.mark.filterwarnings("ignore:overflow")
def test_failed_runs_are_on_the_first_screen(small, noise, share):
    failing = socsweep.run_sweep(
        small, "conditions.current_noise_a=0", grid={"current_noise_a": noise}
    )
    assert f"coulomb failed in {share} % of the sweep" in sections(failing)[""]


@pytest.mark.parametrize(("load", "is_short"), [("dst", True), ("solar", False)])
def test_logs_too_short_to_show_a_current_offset_earn_a_warning(load, is_short):
    result = socsweep.run_sweep(
        estimators=["coulomb"],
        data={"loads": [load], "temperatures_c": [25]},
        grid=ONE_POINT | {"current_offset_a": [0, 0.005]},
    )
    assert any("too short" in sentence for sentence in verdict(result)) == is_short


def test_a_multirun_joins_its_axes_and_keeps_its_variants_apart(small, cli, tmp_path):
    words = [word for word in small if "osc_shift_mv" not in word]
    words += ["grid.osc_shift_mv=null", "grid.interval_length=[20]", "grid.filter_count=[3]"]
    swept = ["preset=paper,cautious", "conditions.osc_shift_mv=0,20"]
    cli("run", "-m", *words, *swept, "output=jobs.v1/job.nc")
    cli("report", "jobs.v1")
    page = (tmp_path / "jobs.v1.html").read_text()
    ekf = socsweep.gather_results(tmp_path / "jobs.v1").rmse.sel(estimator="ekf")
    for preset in ("paper", "cautious"):
        entry = table(page.split("<h2")[0])[f"preset={preset}"]["ekf"]
        assert abs(float(entry) - 100 * ekf.sel(preset=preset).mean()) <= 0.05
    assert page.count("<h2>Curve shift</h2>") == 2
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
