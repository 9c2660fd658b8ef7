"""Packs, against a string of cells that is simulated in plain NumPy."""

import functools

import numpy as np
import pytest
from matplotlib.figure import Figure

import socsweep
from experiments.accuracy.packs import false_alarms
from experiments.accuracy.plain_pack import AH, CURVE, make_pack
from socsweep import SocsweepError, SocsweepWarning, Tracker, estimate, read_log
from socsweep.analysis import plots
from socsweep.packaged import packaged
from socsweep.runs.packs import differences

WEAK = 3  # its place; the log calls it cell 4
TOLERANCE = packaged("config")["convergence_tolerance"]


@functools.cache
def packed(seed=0, cells=12, weak=(WEAK,), **more):
    pack = make_pack(seed, cells, weak, **more)
    return pack, read_log(pack.table, cells=True)


def rms(errors):
    return np.sqrt(np.mean(np.square(errors)))


def fed(tracker, log):
    return tracker.update(log.time.values, log.current_a.values, log.cell_voltage_v.values)


@pytest.mark.regression
@pytest.mark.parametrize(
    ("seed", "cells", "cycles", "error"),
    [(100, 12, 2, 0.1), (101, 16, 3, -0.1), (102, 14, 3, 0.1), (103, 13, 2, -0.1)],
)
def test_a_weak_cell_is_found_from_a_wrong_start(seed, cells, cycles, error):
    pack, log = packed(seed, cells, cycles=cycles)
    trace = estimate(log, CURVE, soc0=pack.usable_soc[0] + error, capacity_std=0.1)
    errors = trace.soc.values - pack.usable_soc
    assert rms(errors) < (0.02 if cycles == 3 else 0.03)  # the first hour weighs more in two
    assert rms(errors[log.time > 3600]) < 0.012
    missed = abs(trace.cell_soh[-1] - pack.capacity_ah / AH)
    assert (missed < 2 * trace.cell_soh_std[-1]).all()
    assert (missed < (0.025 if cycles == 3 else 0.03) * pack.capacity_ah / AH).all()
    assert (trace.weak_cells, trace.ends_discharge) == ("4", 4)
    give_ah = (pack.soc * pack.capacity_ah).min(axis=1)
    for name, truth in (("soc", pack.usable_soc), ("cell_soc", pack.soc), ("usable_ah", give_ah)):
        assert np.mean(abs(trace[name].values - truth) < 2 * trace[f"{name}_std"].values) > 0.9


def test_healthy_packs_have_no_weak_cell():
    assert false_alarms(range(200, 250)) <= 2


def test_the_limiting_cells_and_the_gain_of_balancing():
    pack, log = packed(5, weak=())
    trace = estimate(log, CURVE, soc0=0.7)
    give, take = pack.soc[-1] * pack.capacity_ah, (1 - pack.soc[-1]) * pack.capacity_ah
    assert give[trace.ends_discharge - 1] < give.min() + 0.5
    assert take[trace.ends_charge - 1] < take.min() + 0.5
    gain_ah = pack.capacity_ah.min() - give.min() - take.min()
    assert gain_ah > 3
    assert trace.balancing_ah == pytest.approx(gain_ah, abs=1)
    assert "cell_soh" not in trace


def test_pooling_beats_each_cell_alone():
    """The sensor's errors cancel in the cells' differences."""
    pack, log = packed(1)
    pooled = estimate(log, CURVE, soc0=0.7, capacity_std=0.1).cell_soh[-1].values
    alone = [
        estimate(
            read_log(log.sel(cell=[cell]).assign(voltage_v=one), cells=False),
            CURVE,
            soc0=0.7,
            capacity_std=0.1,
        ).soh[-1]
        for cell, one in zip(log.cell.values, log.cell_voltage_v.T.drop_vars("cell"), strict=True)
    ]
    assert np.std(pooled / pack.capacity_ah) < 0.6 * np.std(np.array(alone) / pack.capacity_ah)


def test_the_differences_are_smoothed_as_a_whole_gaussian_would_be():
    first = differences.first_differences(1)
    predicted = differences.predict(first, -0.3, 2.0, is_lost=False)
    transition, seen = np.eye(5), np.eye(5)[:1]
    transition[0, 1] = -0.3
    variance = seen @ predicted.p[0] @ seen.T + 1e-4
    gain, back = predicted.p[0] @ seen.T / variance, first.p[0] @ transition.T @ seen.T / variance
    later = differences.Differences(0.02 * gain.T, predicted.p - gain @ variance @ gain.T)
    x, p = differences.smoothed(first, -0.3, predicted, later)
    np.testing.assert_allclose(x, 0.02 * back.T, atol=1e-12)
    np.testing.assert_allclose(p[0], first.p[0] - back @ variance @ back.T, atol=1e-12)


def test_the_smoother_knows_the_start():
    pack, log = packed()
    trace = estimate(log, CURVE, soc0=0.55, smooth=True)
    assert rms(trace.soc.values - pack.usable_soc) < 0.01
    assert rms(trace.cell_soc.values[0] - pack.soc[0]) < 0.015
    assert "smoothed" in trace.attrs


def test_it_never_looks_ahead():
    _, log = packed()
    whole, part = (estimate(one, CURVE, soc0=0.6) for one in (log, log.isel(time=slice(700))))
    np.testing.assert_allclose(part.cell_soc, whole.cell_soc[:700], atol=1e-12)


def test_a_kalman_filter_gives_each_cell_what_it_gives_alone():
    _, log = packed()
    trace = estimate(log, CURVE, soc0=0.6, estimator="ekf")
    for cell in (1, 4, 12):
        own_v = log.cell_voltage_v.sel(cell=cell, drop=True)
        alone = estimate(
            log[["current_a"]].assign(voltage_v=own_v), CURVE, soc0=0.6, estimator="ekf"
        )
        np.testing.assert_allclose(trace.cell_soc.sel(cell=cell), alone.soc, atol=1e-12)
    give, take = trace.cell_soc.min("cell"), (1 - trace.cell_soc).min("cell")
    np.testing.assert_allclose(trace.soc, give / (give + take))
    assert "weak_cells" not in trace.attrs


def test_the_metrics_are_those_of_the_usable_soc():
    pack, log = packed()
    trace = estimate(log.assign(soc_ref=("time", pack.usable_soc)), CURVE, soc0=0.6)
    error = trace.soc.values - pack.usable_soc
    assert (trace.rmse, trace.final_error) == pytest.approx((rms(error), error[-1]))
    assert trace.convergence_time_s == log.time[np.flatnonzero(abs(error) > TOLERANCE)[-1] + 1]


def test_the_lowest_and_highest_voltage_go_far():
    pack, log = packed(cycles=3)
    ends = {"MinCellV": log.cell_voltage_v.min("cell"), "MaxCellV": log.cell_voltage_v.max("cell")}
    table = pack.table.iloc[:, :3].assign(**{name: one.values for name, one in ends.items()})
    trace = estimate(read_log(table, cells=True), CURVE, soc0=0.6)
    assert rms(trace.soc.values - pack.usable_soc) < 0.03
    assert "ends_discharge" not in trace.attrs
    assert len(plots.pack(trace, figure=Figure()).axes) == 3


@pytest.mark.parametrize("name", ["socbank", "ekf"])
def test_a_tracker_gives_the_numbers_of_estimate_across_a_save(name, tmp_path):
    pack, _ = packed(cells=5)
    table = pack.table.drop(index=range(400, 420))
    table.loc[100:130, "Cell 2 (mV)"] = np.nan
    with pytest.warns(SocsweepWarning):
        log = read_log(table, cells=True)
    settings = {"soc0": 0.6, "estimator": name} | (
        {"capacity_std": 0.1} if name == "socbank" else {}
    )
    trace, tracker = estimate(log, CURVE, **settings), Tracker(CURVE, cells=5, **settings)
    first = fed(tracker, log.isel(time=slice(110)))
    tracker.save(tmp_path / "pack.npz")
    tracker = Tracker.load(tmp_path / "pack.npz")
    singly = np.transpose([fed(tracker, log.isel(time=at)) for at in range(110, 200)])
    whole = np.hstack([first, singly, fed(tracker, log.isel(time=slice(200, None)))])
    np.testing.assert_allclose(whole, [trace.soc, trace.soc_std], atol=1e-9)
    np.testing.assert_allclose(tracker.pack.cell_soc, trace.cell_soc[-1], atol=1e-9)
    assert tracker.pack.ends_charge == trace.ends_charge
    if name == "socbank":
        assert tracker.soh == pytest.approx(float(trace.soh[-1]))


def test_a_tracker_refuses_the_wrong_number_of_cells():
    with pytest.raises(SocsweepError, match=r"shape \(3,\), and this pack needs \(4,\)"):
        Tracker(CURVE, soc0=0.5, cells=4).update(0.0, 1.0, [3.3, 3.3, 3.3])
    with pytest.raises(SocsweepError, match="give the tracker `cells`"):
        Tracker(CURVE, soc0=0.5).update([0.0, 1.0], [1.0, 1.0], np.full((2, 4), 3.3))


def test_a_simulated_pack_obeys_its_own_definitions():
    log, _ = socsweep.simulate("urban", cells=6, weak=0.85, cycles=2, capacity_ah=10, seed=3)
    drawn_ah = np.append(0, np.cumsum(log.current_a.values[:-1])) / 3600
    held_ah = (log.cell_soc_ref * log.cell_capacity_ah).values
    np.testing.assert_allclose(held_ah, held_ah[0] - drawn_ah[:, None], atol=1e-9)
    give, take = held_ah.min(axis=1), (log.cell_capacity_ah.values - held_ah).min(axis=1)
    np.testing.assert_allclose(log.soc_ref, give / (give + take), atol=1e-9)
    assert np.ptp(log.soc_ref.values) > 0.9
    assert float(log.cell_capacity_ah.min()) == pytest.approx(8.5)
    with pytest.raises(SocsweepError, match="are for a pack"):
        socsweep.simulate(weak=0.8)


@pytest.mark.filterwarnings("ignore:the log moves")
def test_the_home_pack_names_the_cells_that_its_voltages_show(data):
    log = read_log(data / "home_pack_cells/log_november.csv", cells=True)
    trace = estimate(log, data / "home_pack/curve.csv", capacity_ah=560, soc0=1, capacity_std=0.1)
    bottom, top = (log.cell_voltage_v[int(at)] for at in (log.voltage_v.argmin("time"), -1))
    assert trace.ends_discharge == bottom.idxmin("cell") == 4
    assert top.sel(cell=trace.ends_charge) > top.max() - 0.004
    assert list(trace.cell.sortby(trace.cell_soh[-1])[:2]) == [4, 2]
