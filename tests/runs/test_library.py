"""An estimator in C."""

import os
import shutil
import subprocess
import sys

import numpy as np
import psutil
import pytest

import socsweep
from experiments.own_estimator.observer import PiObserver
from socsweep import SocsweepError, SocsweepWarning
from socsweep.analysis import worst_run
from support import ROOT, is_running, make_log, wait_for, write_log

pytestmark = pytest.mark.skipif(
    os.name != "posix" or not shutil.which("cc"),
    reason="there is no C compiler that makes .so files",
)

COUNTER = """
#include <stdio.h>
#include <socsweep.h>
typedef struct { double soc, rate, capacity_ah, gain; } State;
#ifdef STATIC
static State only;
size_t socsweep_state_size(void) { return 0; }
#define OWN(state) (&only)
#else
size_t socsweep_state_size(void) { return sizeof(State); }
#define OWN(state) ((State *)state)
#endif
const char *socsweep_settings(void) { return SETTINGS; }
void socsweep_start(void *state, double soc0, double capacity_ah, const double *ocv_v, int points,
                    const double *settings) {
    *OWN(state) = (State){soc0, 0, capacity_ah, settings[0]};
    ON_START
}
double socsweep_step(void *state, double step_s, double current_a, double voltage_v,
                     double temperature_c, double *soc_std) {
    State *own = OWN(state);
    own->soc -= own->gain * own->rate * step_s / 3600;
    own->rate = current_a / own->capacity_ah;
    ON_STEP
    return own->soc;
}
"""


def compile_c(source, library, *flags):
    include = f"-I{ROOT / 'engine/socsweep'}"
    command = ["cc", "-O2", "-shared", "-fPIC", include, *flags, source, "-o", library, "-lm"]
    subprocess.run(command, check=True)
    return str(library)


@pytest.fixture
def build(tmp_path):
    def built(*flags, settings="gain=1", on_start="", on_step=""):
        (tmp_path / "mine.c").write_text(COUNTER)
        macros = f'-DSETTINGS="{settings}"', f"-DON_START={on_start}", f"-DON_STEP={on_step}"
        return compile_c(tmp_path / "mine.c", tmp_path / "libmine.so", *macros, *flags)

    return built


@pytest.mark.parametrize(
    ("flags", "more"),
    [((), {}), (("-DSTATIC",), {}), ((), {"backend": {"kind": "dask", "workers": 2}})],
)
def test_a_counter_of_charge_equals_coulomb(small, build, flags, more):
    estimators = ["coulomb", build(*flags)]
    result = socsweep.run_sweep(small, estimators=estimators, trajectory_stride=7, **more)
    ours, theirs = result.sel(estimator="coulomb"), result.sel(estimator="mine")
    assert ours.rmse.std("replicate").min() > 0
    for name in ("rmse", "final_error", "soc"):
        np.testing.assert_allclose(theirs[name], ours[name], rtol=0, atol=1e-9)
    assert theirs.coverage.isnull().all()
    assert theirs.soc_std.isnull().all()


def test_a_library_is_verified_like_coulomb(small, build):
    design = {"factors": {"soc_error": {"distribution": "normal", "mean": 0, "std": 0.02}}}
    keys = {"design": design, "requirement": {"metric": "rmse"}, "verify": {"budget": 2000}}
    grid = {"osc_shift_mv": None}
    result = socsweep.verify(small, estimators=["coulomb", build()], grid=grid, **keys)
    assert result.chance.sel(estimator="mine") == result.chance.sel(estimator="coulomb") > 0


def test_each_run_of_a_block_gets_its_own_steps(small, build, tmp_path):
    steps_s = np.random.default_rng(0).uniform(0.5, 1.5, 899)
    write_log(make_log(steps=steps_s), tmp_path / "jitter.csv")
    result = socsweep.run_sweep(
        [*small, f"data.path={tmp_path}/jitter.csv", "grid.osc_shift_mv=null"],
        estimators=["coulomb", build()],
        grid={"soc_start": np.linspace(0.6, 0.8, 16).tolist(), "soc_error": [0.1]},
        replicates=1,
    )
    np.testing.assert_allclose(*result.final_error.values, rtol=0, atol=1e-9)


@pytest.mark.parametrize("cells", [{}, {"cell_temperature_c": [5, 35]}])
def test_the_example_gets_what_a_plain_class_gets(tmp_path, cells):
    library = compile_c(ROOT / "experiments/own_estimator/pi_observer.c", tmp_path / "libpi.so")
    grid = {
        "soc_start": [0.5],
        "soc_error": [0.1],
        "osc_shift_mv": [-10, 10],
        "gain": [0.003, 0.02],
    }
    result = socsweep.run_sweep(
        "grid.interval_length=null",
        "grid.filter_count=null",
        estimators=[PiObserver, library],
        data={"loads": ["dst"], "temperatures_c": [25]},
        grid=grid | cells,
        conditions={"capacity_error": 0.05},
        replicates=1,
    )
    plain, in_c = result.rmse.values
    assert np.ptp(plain) > 0.01
    np.testing.assert_allclose(in_c, plain, atol=1e-4)


def test_it_sees_temperatures_missing_voltages_and_gaps(build, log, curve):
    echo = "*soc_std = voltage_v == voltage_v ? step_s : 100; return temperature_c / 100;"
    log = log.isel(time=slice(200)).assign(temperature_c=("time", np.arange(200) / 4))
    log = log.assign_coords(time=log.time + 1000 * (np.arange(200) >= 150))
    log["voltage_v"] = log.voltage_v.where(np.arange(200) != 20)
    with pytest.warns(SocsweepWarning):
        trace = socsweep.estimate(
            log, curve, capacity_ah=1, soc0=0.5, estimator=build(on_step=echo)
        )
    np.testing.assert_allclose(trace.soc, np.arange(200) / 400)
    step_s = float(log.time[2] - log.time[1])
    assert trace.soc_std.values[[0, 2, 20, 150]].tolist() == [0, step_s, 100, 0]


def test_a_rebuilt_library_is_never_reused(small, build, tmp_path):
    def run(**more):
        return socsweep.run_sweep(small, estimators=[library], output=tmp_path / "a.nc", **more)

    library = build()
    first = run()
    assert run().encoding["kernel_s"] == 0
    build(on_step="own->soc -= 1e-4;")
    with pytest.raises(SocsweepError, match="another version of mine"):
        run()
    assert abs(run(overwrite=True).final_error - first.final_error).min() > 0.01
    with pytest.warns(SocsweepWarning, match="the code of mine has changed"):
        socsweep.replay(worst_run(first), estimator=library)


def test_a_crash_names_the_library_and_keeps_the_finished_chunks(small, build, tmp_path, cli):
    build(on_start="if (settings[0] > 2) *(volatile int *)0 = 1;")
    words = "estimators=[./libmine.so]", "+grid.gain=[1,2,3]", "chunk_runs=1", "backend.workers=1"
    done = cli("run", *small, *words, "output=a.nc", error="libmine.so crashed (Segmentation")
    assert "Finished chunks are saved" in done.stderr
    assert list(tmp_path.glob("a.nc.parts/*.npz"))


def test_opening_and_reporting_never_load_it(small, build, tmp_path, cli):
    mark = tmp_path / "loaded"
    (tmp_path / "mark.h").write_text(
        "#include <stdio.h>\n__attribute__((constructor)) static void mark(void) "
        f'{{ fclose(fopen("{mark}", "w")); puts("hello"); fflush(stdout); }}'
    )
    build("-include", tmp_path / "mark.h")
    cli("run", *small, "estimators=[coulomb,./libmine.so]", "output=a.nc")
    mark.unlink()
    cli("report", "a.nc")
    cli("inspect", "a.nc")
    with pytest.raises(SocsweepError, match="Pass it as `estimator`"):
        socsweep.replay(worst_run(socsweep.open_results(tmp_path / "a.nc").sel(estimator="mine")))
    assert not mark.exists()


def test_what_is_no_such_library_is_refused(small, build, tmp_path):
    def refusal(library):
        with pytest.raises(SocsweepError) as caught:
            socsweep.run_sweep(small, estimators=[library])
        return str(caught.value)

    assert "No such file" in refusal(tmp_path / "libgone.so")
    (tmp_path / "libtext.so").write_text("int main;" * 20)
    assert "cannot be loaded" in refusal(tmp_path / "libtext.so")
    assert "exports no socsweep_step" in refusal(build("-Dsocsweep_step=other"))
    assert "NAME=NUMBER" in refusal(build(settings="gain=high"))
    assert "name of a condition" in refusal(build(settings="soc_error=1"))


def test_a_hidden_static_variable_is_named_and_gives_the_right_numbers(small, build, tmp_path):
    (tmp_path / "hidden.h").write_text("static double hidden;")
    library = build(
        f"-include{tmp_path / 'hidden.h'}",
        on_start="hidden = soc0;",
        on_step="hidden -= own->rate * step_s / 3600; return hidden;",
    )
    with pytest.warns(SocsweepWarning, match="static variable, so its runs go one at a time"):
        result = socsweep.run_sweep(small, estimators=["coulomb", library])
    np.testing.assert_allclose(result.rmse[1], result.rmse[0], atol=2e-3)


def test_a_static_variable_that_no_start_resets_is_named(small, build):
    library = build(on_step="static double drift; own->soc += drift += 1e-12;")
    with pytest.warns(SocsweepWarning, match="depend on the order of the runs"):
        socsweep.run_sweep(small, estimators=[library])


@pytest.mark.parametrize("how", ["terminate", "kill"])
def test_a_stuck_library_ends_with_its_command(small, build, tmp_path, how):
    """It gets stuck in a real run, where there is no temperature, and not in the trial."""
    build(on_step='if (temperature_c != temperature_c) { fclose(fopen("stuck", "w")); for (;;); }')
    command = [sys.executable, "-m", "socsweep", "run", *small, "estimators=[./libmine.so]"]
    process = subprocess.Popen(command, cwd=tmp_path, stderr=subprocess.PIPE, text=True)
    wait_for((tmp_path / "stuck").exists, process)
    helpers = psutil.Process(process.pid).children()
    getattr(process, how)()
    assert "Traceback" not in process.communicate(timeout=60)[1]
    assert helpers
    wait_for(lambda: not any(map(is_running, helpers)))
