import json

import numpy as np
import pytest
import xarray as xr
from scipy import stats

import socsweep
from socsweep import analysis
from socsweep.sweep.config.schema import Design, Factor
from socsweep.sweep.sampling import sample_factors

# Closed forms for a = 7 and b = 0.1.
FIRST, TOTAL = [0.3139, 0.4424, 0], [0.5576, 0.4424, 0.2437]
SECOND = [[np.nan, 0, 0.2437], [0, np.nan, 0], [0.2437, 0, np.nan]]
TRIALS = 600


def ishigami(x, y, z):
    return np.sin(x) + 7 * np.sin(y) ** 2 + 0.1 * z**4 * np.sin(x)


def sampled_ishigami(method, samples, seed=0, second_order=False):
    factors = dict.fromkeys("xyz", Factor("uniform", -np.pi, np.pi))
    values = sample_factors(Design(method, samples, True, factors, second_order=second_order), seed)
    design = {"for_indices": True, "samples": samples, "factors": dict.fromkeys(factors)}
    design["second_order"] = second_order
    return xr.Dataset(
        {"rmse": ("sample", ishigami(**values))}, attrs={"config": json.dumps({"design": design})}
    )


def test_sobol_indices_from_a_grid():
    points = (np.arange(50) + 0.5) / 25 * np.pi - np.pi
    grid = xr.Dataset(coords=dict.fromkeys("xyz", points))
    result = grid.assign(rmse=ishigami(grid.x, grid.y, grid.z))
    for data in (result, result.chunk(x=7)):
        indices = analysis.sobol_indices(data, second_order=True)
        np.testing.assert_allclose(indices.second_order, SECOND, atol=0.002)
        np.testing.assert_allclose([indices.first_order, indices.total], [FIRST, TOTAL], atol=0.002)


@pytest.mark.parametrize(
    ("method", "samples"), [("sobol", 4096), ("lhs", 30_000), ("random", 30_000)]
)
def test_sobol_indices_from_samples(method, samples):
    indices = analysis.sobol_indices(sampled_ishigami(method, samples))
    np.testing.assert_allclose([indices.first_order, indices.total], [FIRST, TOTAL], atol=0.02)


@pytest.mark.parametrize("has_blocks", [True, False])
def test_second_order_indices_from_samples(has_blocks):
    runs = sampled_ishigami("sobol", 4096, second_order=has_blocks)
    indices = analysis.sobol_indices(runs, second_order=True)
    np.testing.assert_allclose(indices.second_order, SECOND, atol=0.02)


def test_indices_are_those_of_salib(small):
    from SALib.analyze import sobol

    names = ["soc_error", "current_offset_a", "capacity_error", "current_gain_error", "osc_tilt_mv"]
    factors = {name: {"distribution": "uniform", "low": -0.1, "high": 0.1} for name in names}
    design = {"factors": factors, "samples": 64, "for_indices": True}
    keys = {"estimators": ["coulomb"], "replicates": 1}
    with pytest.raises(socsweep.SocsweepError, match=r"design\.second_order=true"):
        analysis.sobol_indices(socsweep.run_sweep(small, **keys, design=design), second_order=True)
    result = socsweep.run_sweep(small, **keys, design=design | {"second_order": True})
    ours = analysis.sobol_indices(result, second_order=True).isel(estimator=0)
    errors = result.rmse.mean([dim for dim in result.rmse.dims if dim != "sample"])
    order = ["A", *(f"{kind}_{name}" for kind in ("AB", "BA") for name in names), "B"]
    outputs = np.transpose([errors.values[result.block.values == block] for block in order])
    theirs = sobol.analyze({"num_vars": 5, "names": names}, outputs.ravel(), num_resamples=2)
    # SALib centres on the mean of all blocks, and we on that of A and B.
    np.testing.assert_allclose(ours.total, theirs["ST"], atol=1e-12)
    np.testing.assert_allclose(ours.first_order, theirs["S1"], atol=0.002)
    upper = np.triu_indices(5, 1)
    np.testing.assert_allclose(ours.second_order.values[upper], theirs["S2"][upper], atol=0.002)


def test_intervals_of_sobol_indices_have_their_coverage():
    runs = xr.concat([sampled_ishigami("random", 400, seed) for seed in range(200)], "trial")
    indices = analysis.sobol_indices(runs, by="trial")
    for name, truth in (("first_order", FIRST), ("total", TOTAL)):
        assert (
            0.92
            < ((indices[f"{name}_low"] <= truth) & (indices[f"{name}_high"] >= truth)).mean()
            < 0.98
        )


@pytest.fixture(scope="module")
def trials():
    """Unit normals, of which runs that share a replicate share half the variance."""
    rng = np.random.default_rng(0)
    values = (rng.normal(size=(TRIALS, 2, 1, 30)) + rng.normal(size=(TRIALS, 2, 8, 30))) / np.sqrt(
        2
    )
    return xr.Dataset(
        {"rmse": (("trial", "estimator", "point", "replicate"), values)}, {"estimator": ["a", "b"]}
    )


def covered(found, name, truth):
    return float(((found[f"{name}_low"] <= truth) & (found[f"{name}_high"] >= truth)).mean())


def test_intervals_have_their_coverage_although_runs_share_noise(trials):
    one = trials.sel(estimator="a")
    summary = analysis.summarise(one, by="trial", quantiles=[0.5, 0.9])
    assert covered(summary, "mean", 0) == pytest.approx(0.95, abs=0.025)
    assert covered(summary, "value", stats.norm.ppf([0.5, 0.9])) == pytest.approx(0.95, abs=0.025)
    chance = analysis.exceedance(one, 1.0, by="trial")
    assert covered(chance, "chance", 2 * stats.norm.sf(1)) == pytest.approx(0.95, abs=0.025)
    gap = analysis.paired_difference(trials, "a", "b", by="trial", confidence=0.8)
    assert covered(gap, "mean", 0) == pytest.approx(0.8, abs=0.05)


def test_the_interval_of_a_mean_is_students(trials):
    runs = trials.isel(trial=0, point=0, estimator=0)
    summary = analysis.summarise(runs)
    interval = stats.ttest_1samp(runs.rmse, 0).confidence_interval()
    assert [summary.mean_low, summary.mean_high] == pytest.approx(list(interval))


def test_lazy_results_give_the_same_statistics(trials):
    runs = trials.isel(trial=slice(3))
    for measure in (analysis.summarise, lambda data: analysis.exceedance(data, 1.0)):
        xr.testing.assert_allclose(measure(runs.chunk(replicate=7)), measure(runs))


@pytest.fixture
def bowl():
    """The best mean is at L = 20, and the best worst case at L = 50. `ekf` ignores L."""
    grid = xr.Dataset(
        coords={"osc_shift_mv": [20, -20, -10, 0, 10], "interval_length": [10, 20, 50]}
    )
    slope = xr.DataArray([0.004, 0.002, 0.0001], coords=[grid.interval_length])
    ammkf = abs(grid.osc_shift_mv) * slope + xr.DataArray(
        [0.01, 0.01, 0.04], coords=[grid.interval_length]
    )
    ekf = xr.full_like(ammkf, 0.2)
    return xr.Dataset(
        {"rmse": xr.concat([ammkf, ekf], "estimator")}, {"estimator": ["ammkf", "ekf"]}
    )


def test_best_settings(bowl):
    best = analysis.best_settings(bowl, over="interval_length")
    np.testing.assert_allclose([best.interval_length, best.score], [[20, np.nan], [0.034, 0.2]])
    assert (
        analysis.best_settings(bowl, over="interval_length", criterion="worst").interval_length[0]
        == 50
    )


def test_tolerated_range_stops_at_the_first_breach(bowl):
    one = bowl.sel(interval_length=20).copy(deep=True)
    found = analysis.tolerated_range(one, 0.035)
    np.testing.assert_array_equal([found.low, found.high], [[-10, np.nan], [10, np.nan]])
    one.rmse.loc["ammkf", -10] = np.nan
    found = analysis.tolerated_range(one, 0.06).sel(estimator="ammkf")
    assert [found.low, found.high, found.reaches_edge, found.failed] == [0, 20, True, 1]


def test_ranges_and_settings_by_a_quantile():
    """L = 20 has the lower mean, and the heavier tail."""
    rng = np.random.default_rng(0)
    errors = np.array([rng.exponential(0.01, 400), rng.uniform(0.01, 0.014, 400)])
    levels = {"osc_shift_mv": [0, 10, 20], "interval_length": [20, 50]}
    scaled = np.multiply.outer([1, 1.5, 3], errors)[None]
    result = xr.Dataset(
        {"rmse": (("estimator", *levels, "replicate"), scaled)}, levels | {"estimator": ["ammkf"]}
    )
    by_mean = analysis.best_settings(result, over="interval_length")
    by_tail = analysis.best_settings(result, over="interval_length", quantile=0.95)
    assert (by_mean.interval_length.item(), by_tail.interval_length.item()) == (20, 50)
    assert by_tail.score.item() == pytest.approx(np.quantile(scaled[0, :, 1], 0.95))
    assert analysis.tolerated_range(result, 0.04).high == 20
    for own in (result, result.chunk(replicate=50)):
        assert analysis.tolerated_range(own, 0.04, quantile=0.95).high == 10
    with pytest.raises(socsweep.SocsweepError, match="quantile"):
        analysis.tolerated_range(result, 0.04, quantile=95)


def test_failed_runs_are_counted_and_never_win(bowl):
    bowl.rmse.loc["ammkf", 0, 20] = np.nan
    assert analysis.summarise(bowl).failed.values.tolist() == [1, 0]
    assert analysis.paired_difference(bowl, "ekf", "ammkf").failed == 1
    assert analysis.exceedance(bowl, 1).chance.values.tolist() == [1 / 15, 0]
    assert analysis.best_settings(bowl, over="interval_length").interval_length[0] == 50
    assert analysis.worst_run(bowl).rmse.isnull()
    assert analysis.sobol_indices(bowl).total.isnull().all()
    assert analysis.sobol_indices(bowl, failed_as=1).total[0].notnull().all()


def test_a_mistyped_name_is_refused(bowl):
    with pytest.raises(socsweep.SocsweepError, match="Did you mean rmse"):
        analysis.summarise(bowl, "rsme")
    with pytest.raises(socsweep.SocsweepError, match="Did you mean osc_shift_mv"):
        analysis.summarise(bowl, by="osc_shift")
