import os
import platform
import re
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from numba.core.caching import FunctionCache

import socsweep
from socsweep.estimators.registry import NAMES, estimator_named
from socsweep.lanes import jit
from socsweep.lanes.buffers import numba_type
from socsweep.runs import blocks, launch
from socsweep.runs.kernel import loop
from socsweep.sweep.config.compose import compose
from socsweep.sweep.config.schema import checked_config
from socsweep.sweep.plan import make_plan
from support import ROOT

QUIET = ("conditions.voltage_noise_mv=0", "conditions.current_noise_a=0")
CPU_INFO = Path("/proc/cpuinfo")
needs_avx2 = pytest.mark.skipif(
    not (CPU_INFO.exists() and " avx2 " in CPU_INFO.read_text()), reason="the processor has no AVX2"
)


def batch_of(small, name):
    plan = make_plan(checked_config(compose([*small, f"estimators=[{name}]", "replicates=64"], {})))
    return plan.batch(name, next(plan.layout().chunks()).box)


def signature_for(small, name):
    batch = batch_of(small, name)
    arguments, _ = launch.kernel_arguments(
        estimator_named(name), *batch.kernel_inputs(), batch.values, "float64"
    )
    return tuple(map(numba_type, arguments))


@needs_avx2
@pytest.mark.parametrize("name", NAMES)
def test_kernels_are_vectorised_and_call_nothing(small, name):
    signature = signature_for(small, name)
    bindings = dict(loop._bindings(estimator_named(name)))
    library = (
        jit.specialise(loop.run_blocks, bindings, signature, name).overloads[signature].library
    )
    # Unlike `inspect_asm`, this works on a kernel from the cache, which other tests share.
    assembly = library.codegen._tm.emit_assembly(library._get_module_for_linking().clone())
    kernel = assembly[: assembly.index("_ZN7cpython")]
    arithmetic = r"\bv(?:add|sub|mul|div|fn?m(?:add|sub)\d+)"
    packed = len(re.findall(arithmetic + r"pd\b.*%[yz]mm", kernel))
    scalar = len(re.findall(arithmetic + r"sd\b", kernel))
    assert packed > 3 * scalar
    called = re.findall(r"\b(?:callq?\s+|movabsq\s+\$)([A-Za-z_]\w*)", kernel)
    assert set(called) <= {"memset", "memcpy", "memmove"}


@pytest.mark.skipif(platform.machine() != "x86_64", reason="it names x86 features")
def test_results_hold_on_a_processor_with_no_avx_at_all(small, cli, tmp_path):
    old = {
        "NUMBA_CPU_NAME": "x86-64",
        "NUMBA_CPU_FEATURES": "+sse4.1",
        "NUMBA_CACHE_DIR": str(tmp_path),
    }
    cli("run", *small, "estimators=[ekf]", "output=old.nc", env=os.environ | old)
    difference = (
        socsweep.open_results(tmp_path / "old.nc").rmse
        - socsweep.run_sweep(small, "estimators=[ekf]").rmse
    )
    assert abs(difference).max() < 1e-9


def test_narrow_and_wide_blocks_give_the_same_bits(small):
    batch = batch_of(small, "ammkf")
    wide = blocks.block_width(batch.estimator, "float64", blocks.grouped([np.zeros(64)], []))
    assert wide > 8
    np.testing.assert_array_equal(batch.run(width=8).metrics, batch.run(width=wide).metrics)


def test_the_cache_serves_a_second_run_and_notices_an_edit_in_another_file(small, tmp_path):
    package = tmp_path / "socsweep"
    shutil.copytree(ROOT / "engine/socsweep", package, ignore=shutil.ignore_patterns("__pycache__"))
    shutil.copytree(ROOT / "conf", package / "conf")
    script = (
        "import sys, socsweep; print(float(socsweep.run_sweep(sys.argv[1:]).final_error.mean()))"
    )

    def run():
        command = [sys.executable, "-c", script, *small, "estimators=[coulomb]", *QUIET]
        environment = os.environ | {
            "NUMBA_DEBUG_CACHE": "1",
            "NUMBA_CACHE_DIR": str(tmp_path / "cache"),
        }
        output = subprocess.check_output(command, cwd=tmp_path, env=environment, text=True)
        return set(re.findall(r"data saved to .*/loop\.(\w+)_", output)), float(output.split()[-1])

    compiled, error = run()
    assert compiled == {"coulomb"}
    assert run() == (set(), error)
    case = package / "estimators/inputs.py"
    case.write_text(case.read_text().replace("1 / 3600", "1 / 1800"))
    assert run()[1] < error - 0.1
    with (package / "reading/timing/gap_classifier.py").open("a") as constants:
        constants.write("SKIPPED = 4\n")
    assert run()[0] == {"coulomb"}


@pytest.mark.skipif(platform.machine() != "x86_64", reason="it names x86 features")
def test_each_processor_has_its_own_cache_files_and_a_cut_one_is_made_again(tmp_path):
    (tmp_path / "tiny.py").write_text("def double(x):\n    return 2 * x\n")
    script = (
        "import tiny; from socsweep.lanes.jit import entry_point;"
        "assert entry_point(tiny.double, (), (1.0,), 'tiny')(4.0) == 8"
    )

    def run(**processor):
        environment = os.environ | {"NUMBA_CACHE_DIR": str(tmp_path / "cache")} | processor
        subprocess.run([sys.executable, "-c", script], cwd=tmp_path, env=environment, check=True)
        return {path: path.stat().st_size for path in tmp_path.rglob("*.nb[ic]")}

    whole = run()
    for path, size in whole.items():
        os.truncate(path, size // 2)
        assert run()[path] > size // 2
    both = run(NUMBA_CPU_NAME="x86-64", NUMBA_CPU_FEATURES="+sse4.1")
    assert sorted(path.suffix for path in both) == [".nbc", ".nbc", ".nbi", ".nbi"]


def test_kernels_compile_where_no_cache_can_be_written(small, monkeypatch):
    def nowhere(*_args):
        raise RuntimeError("cannot cache function: no locator available")

    monkeypatch.setattr(FunctionCache, "__init__", nowhere)
    signature = signature_for(small, "coulomb")
    bindings = dict(loop._bindings(estimator_named("coulomb")))
    assert jit.specialise(loop.run_blocks, bindings, signature, "coulomb").signatures == [signature]


def test_compile_fills_the_cache_for_a_sweep_and_for_estimate(small, files, cli, tmp_path):
    words = *small, "estimators=[coulomb]"
    options = {"env": os.environ | {"NUMBA_CACHE_DIR": str(tmp_path / "cache")}}
    assert "Compiling coulomb. This happens once" in cli("compile", *words, **options).stdout
    before = sorted(tmp_path.rglob("*.nbc"))
    one = files / "a.csv", "--ocv", files / "curve.csv", "--capacity-ah", 1, "--soc0", 0.8
    for command in (("run", *words), ("estimate", *one, "--estimator", "coulomb")):
        assert "Compiling" not in cli(*command, **options).stdout
    assert sorted(tmp_path.rglob("*.nbc")) == before
