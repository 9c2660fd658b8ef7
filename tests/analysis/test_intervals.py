"""Intervals against SciPy's, their coverage, and the verdicts that follow from them."""

import math

import numpy as np
import pytest
import xarray as xr
from scipy import stats

import socsweep
from experiments.verdicts import coverage
from experiments.verdicts.tails import ONE_START, normal
from socsweep import SocsweepError, analysis, intervals
from socsweep.analysis.labels import chance_text, interval_text, percent
from socsweep.store.metrics import DIVERGED, MISSING, NOT_STARTED, OK


def runs_of(errors, dims=("sample",), **more):
    """Return a result of one estimator with these settled errors."""
    variables = {"settled_max_error": errors, **more}
    return xr.Dataset(
        {name: (("estimator", *dims), np.array([values])) for name, values in variables.items()},
        {"estimator": ["a"]},
    )


@pytest.mark.parametrize("count", [8, 32, 71, 72, 300])
@pytest.mark.parametrize("level", [0.05, 0.5, 0.95])
def test_the_interval_of_a_quantile_is_scipys_and_open_where_that_is(count, level):
    errors = np.random.default_rng(count).normal(size=count)
    found = analysis.summarise(runs_of(errors), "settled_max_error", quantiles=[level])
    low, high = stats.quantile_test(errors, p=level).confidence_interval()
    assert found.value_low.item() == np.nan_to_num(low, nan=-np.inf)
    assert found.value_high.item() == np.nan_to_num(high, nan=np.inf)


@pytest.mark.parametrize("failures", [0, 1, 6, 200, 256])
def test_the_interval_of_a_chance_is_clopper_and_pearsons(failures):
    errors = np.where(np.arange(256) < failures, 0.1, 0.01)
    found = analysis.verdict(runs_of(errors), 0.05)
    expected = stats.binomtest(failures, 256).proportion_ci()
    assert [found.chance_low.item(), found.chance_high.item()] == pytest.approx(list(expected))


def test_the_variance_of_crossed_sources_is_that_of_the_analysis_of_variance():
    rng = np.random.default_rng(0)
    runs = rng.normal(size=(12, 1)) + rng.normal(size=(1, 5)) + rng.normal(size=(12, 5))
    rows, columns = runs.mean(axis=1), runs.mean(axis=0)
    residual = np.sum((runs - rows[:, None] - columns + runs.mean()) ** 2) / (11 * 4)
    squares = 5 * rows.var(ddof=1) + 12 * columns.var(ddof=1) - residual
    assert intervals.variance_of_mean(runs[..., None]).value == pytest.approx(squares / 60)


@pytest.mark.parametrize("mix", coverage.MIXES)
def test_intervals_hold_with_few_samples_that_share_few_replicates(mix):
    figures = coverage.measured(coverage.trials(16, 4, mix, 400))
    assert figures.pop("width") <= 1.5
    assert min(figures.values()) >= 0.9


def test_scenarios_count_where_they_are_asked_for_and_the_rest_still_counts():
    rng = np.random.default_rng(0)
    shapes = (400, 6, 1, 1), (400, 1, 16, 1), (400, 1, 1, 4)
    errors = 10 + sum(rng.normal(size=shape) for shape in shapes)
    runs = xr.Dataset({"rmse": (("trial", "scenario", "sample", "replicate"), errors)})

    def covered(**options):
        found = analysis.summarise(runs, by="trial", quantiles=[], **options)
        return ((found.mean_low <= 10) & (found.mean_high >= 10)).mean()

    assert covered() < 0.9 <= covered(across="scenario")


def test_the_interval_of_an_error_stays_above_zero_but_not_that_of_a_difference():
    errors = [[0.001, 0.002, 0.001, 0.3], [0.0, 0.0, 0.0, 0.0]]
    runs = xr.Dataset({"rmse": (("estimator", "replicate"), errors)}, {"estimator": ["a", "b"]})
    summary = analysis.summarise(runs.sel(estimator="a"))
    assert summary.mean_low > 0
    assert summary.value_low.min() >= 0
    assert analysis.paired_difference(runs, "a", "b").mean_low < 0


def test_no_failure_in_256_runs_decides_a_large_chance_and_not_a_small_one():
    runs = runs_of(np.random.default_rng(0).uniform(0, 0.04, 256))
    assert analysis.verdict(runs, 0.05, chance=0.02).verdict == "met"
    small = analysis.verdict(runs, 0.05, chance=1e-3)
    assert small.verdict == "undecided"
    assert small.runs_needed == math.ceil(math.log(0.025) / math.log(1 - 1e-3))
    enough = runs_of(np.full(int(small.runs_needed.item()), 0.01))
    assert analysis.verdict(enough, 0.05, chance=1e-3).verdict == "met"
    assert analysis.verdict(runs, 0.03, chance=0.1).verdict == "not met"


def test_many_samples_do_not_vouch_for_a_few_replicates_that_matter():
    rng = np.random.default_rng(0)
    own, shared = rng.uniform(0, 0.01, (4096, 1)), rng.uniform(0, 1, (1, 8))
    verdicts = [
        analysis.verdict(runs_of(own + size * shared, ("sample", "replicate")), 0.05, chance=0.01)
        for size in (1e-6, 0.03)
    ]
    assert [one.verdict.item() for one in verdicts] == ["met", "undecided"]


def test_a_run_that_is_too_short_neither_passes_nor_fails():
    status = [OK] * 96 + [OK, OK, NOT_STARTED, DIVERGED]
    runs = runs_of([0.01] * 96 + [np.nan] * 4, status=status)
    found = analysis.verdict(runs, 0.05)
    assert (found.runs, found.over, found.too_short) == (97, 1, 3)
    assert found.chance == analysis.exceedance(runs, 0.05, "settled_max_error").chance == 1 / 97
    summary = analysis.summarise(runs, "settled_max_error")
    assert (summary.failed, summary.too_short) == (1, 3)
    assert analysis.worst_run(runs, "settled_max_error").status == DIVERGED
    all_short = analysis.verdict(runs.isel(sample=[96, 97, 98]), 0.05)
    assert (all_short.verdict, all_short.too_short) == ("undecided", 3)


def test_runs_that_no_job_has_leave_the_verdict_open():
    runs = runs_of([0.01] * 50 + [np.nan] * 50, status=[OK] * 50 + [MISSING] * 50)
    assert analysis.verdict(runs, 0.05, chance=0.2).verdict == "undecided"


def test_copies_of_a_run_count_once(small):
    result = socsweep.run_sweep(
        small, estimators=["coulomb"], conditions={"voltage_noise_mv": 0, "current_noise_a": 0}
    )
    found = analysis.verdict(result, 0.5, "rmse", chance=0.1)
    assert (found.runs, found.verdict) == (2 * 2 * 2, "undecided")


@pytest.mark.parametrize("independent", [False, True])
def test_one_warp_that_all_samples_share_gives_no_interval(small, independent):
    design = {"samples": 64, "factors": {"soc_error": normal(0.02)}, "independent": independent}
    keys = {"grid": ONE_START, "design": design, "conditions": {"osc_warp_mv": 10}, "replicates": 1}
    result = socsweep.run_sweep(small, estimators=["ekf"], **keys)
    assert analysis.summarise(result).mean_high.notnull() == independent
    verdict = analysis.verdict(result, 0.9, "rmse", chance=0.5).verdict
    assert verdict == ("met" if independent else "undecided")


def test_the_terminal_gives_each_verdict(small, cli):
    need = "requirement.metric=rmse", "requirement.limit=0.09", "requirement.chance=1e-6"
    said = cli("run", *small, "estimators=[coulomb,ekf]", *need, "output=a.nc").stdout
    assert "RMSE is over 9 points is at most 1 in 1,000,000" in said
    assert "coulomb: not met. 32 of 32 runs are over the limit" in said
    assert "ekf: undecided. 0 of 64 runs" in said
    assert "such runs to decide" in said
    easier = *need, "requirement.chance=0.5"
    again = cli("run", *small, "estimators=[coulomb,ekf]", *easier, "output=a.nc").stdout
    assert "already there" in again
    assert "ekf: met." in again


@pytest.mark.parametrize(
    ("share", "text"),
    [
        (0, "0"),
        (6 / 4096, "0.15"),
        (1e-7, "0.00001"),
        (0.5, "50"),
        (1 - 3e-6, "99.9997"),
        (1, "100"),
    ],
)
def test_a_failure_is_never_rounded_away(share, text):
    assert percent(share) == text


def test_an_interval_is_rounded_outwards():
    assert chance_text(1.004e-5) == "1 in 100,000"
    assert interval_text(0.999e-6, 1.004e-5) == "1 in 1,100,000 to 1 in 99,000"


@pytest.mark.parametrize("key", [{"chance": 1.5}, {"confidence": 95}, {"limit": -1}])
def test_an_impossible_requirement_is_refused(key):
    with pytest.raises(SocsweepError, match=next(iter(key))):
        analysis.verdict(runs_of([0.01]), **{"limit": 0.05} | key)
