import numpy as np
import pytest
from matplotlib.figure import Figure

import socsweep
from socsweep.analysis import plots, sobol_indices


@pytest.fixture(scope="module")
def result(small):
    return socsweep.run_sweep(small, trajectory_stride=10)


@pytest.fixture
def ax():
    return Figure().subplots()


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
