import html
import re
import shutil

import numpy as np
import pytest
from matplotlib.figure import Figure

import socsweep
from socsweep.analysis import plots, sobol_indices
from socsweep.analysis.report import report_html

ONE_POINT = {
    "soc_start": 0.8,
    "soc_error": 0.1,
    "osc_shift_mv": 0,
    "interval_length": 20,
    "filter_count": 3,
}


@pytest.fixture(scope="module")
def result(small):
    return socsweep.run_sweep(small, trajectory_stride=10)


@pytest.fixture
def ax():
    return Figure().subplots()


def findings(result):
    return [
        html.unescape(item)
        for item in re.findall(r"<li>(.*?)</li>", report_html(result, "title", 0.05))
    ]


def test_an_error_map_shows_the_means_in_points(result, ax):
    assert plots.interval_map(result, ax=ax) is ax
    means = (
        result.rmse.sel(estimator="ammkf").groupby(["filter_count", "interval_length"]).mean(...)
    )
    np.testing.assert_allclose(ax.images[0].get_array(), 100 * means)
    assert ax.get_xlabel() == "Interval length L (samples)"


def test_error_curves_show_the_means_in_points(result, ax):
    line = plots.error_curves(result, "soc_error", ax=ax).lines[1]
    means = result.rmse.sel(estimator="ekf").groupby("soc_error").mean(...)
    np.testing.assert_allclose(line.get_data(), [[-10, 10], 100 * means])


def test_distributions_show_failed_runs(result, ax):
    line = plots.distributions(result.where(result.replicate > 0), ax=ax).lines[0]
    assert line.get_ydata()[-1] == 75
    assert line.get_label() == "coulomb (64 of 256 failed)"


def test_tracks_of_a_sweep_have_a_band_for_each_estimator(result, ax):
    plots.tracks(result.sel(scenario="b", soc_start=0.8), ax=ax)
    assert len(ax.collections) == 3
    np.testing.assert_allclose(ax.lines[-1].get_ydata(), 100 * result.soc_ref.sel(scenario="b"))


def test_sensitivity_bars_put_the_largest_on_top(result, ax):
    plots.sensitivity_bars(sobol_indices(result).sel(estimator="coulomb"), ax=ax)
    widths = [bar.get_width() for bar in ax.containers[0]]
    assert widths == sorted(widths)


def test_a_report_leads_with_the_winner(result):
    means = result.rmse.groupby("estimator").mean(...)
    first = findings(result)[0]
    assert first.startswith(
        f"{means.idxmin().item()} has the lowest error: a mean RMSE of "
        f"{100 * means.min().item():.2f}"
    )


def test_a_report_on_a_single_run(small, files):
    one = socsweep.run_sweep(
        small, estimators=["ekf"], grid=ONE_POINT, replicates=1, data={"path": files / "a.csv"}
    )
    (only,) = findings(one)
    assert f"{100 * one.rmse.item():.2f} points" in only


def test_a_report_on_a_sampled_design(small):
    factors = {
        name: {"distribution": "uniform", "low": 0, "high": 0.1}
        for name in ("osc_tilt_mv", "soc_error")
    }
    design = {"factors": factors, "samples": 16, "for_indices": True}
    sampled = socsweep.run_sweep(
        small, grid=ONE_POINT, design=design, estimators=["coulomb", "ekf"]
    )
    assert "for coulomb, Initial SOC error" in findings(sampled)[-1]


@pytest.mark.parametrize(("noise", "count"), [([0.01, 1e308], "8 of 16"), ([1e308], "8 of 8")])
@pytest.mark.filterwarnings("ignore:overflow")
def test_a_report_puts_failed_runs_first(small, noise, count):
    failing = socsweep.run_sweep(
        small, "conditions.current_noise_a=0", grid=ONE_POINT | {"current_noise_a": noise}
    )
    assert findings(failing)[0].startswith(f"{count} runs of coulomb failed")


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
