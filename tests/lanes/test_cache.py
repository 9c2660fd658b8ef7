"""What a kernel's cache depends on, and when a kernel leaves it."""

import os
import platform
import re
import shutil
import subprocess
import sys
import time

import pytest

from support import ROOT

QUIET = ("conditions.voltage_noise_mv=0", "conditions.current_noise_a=0")
DAY_S = 86400


@pytest.fixture
def package(tmp_path):
    """A copy of the package, which Python finds when it runs in `tmp_path`."""
    copy = tmp_path / "socsweep"
    shutil.copytree(ROOT / "engine/socsweep", copy, ignore=shutil.ignore_patterns("__pycache__"))
    shutil.copytree(ROOT / "conf", copy / "conf")
    return copy


def append(path, text):
    with path.open("a") as file:
        file.write(text)


def run_tiny(folder, **environment):
    """Compile or load a small kernel, and return the files of all kernels with their sizes."""
    if not (folder / "tiny.py").exists():
        (folder / "tiny.py").write_text("def double(x):\n    return 2 * x\n")
    script = (
        "import tiny; from socsweep.lanes.jit import entry_point;"
        "assert entry_point(tiny.double, (), (1.0,), 'tiny')(4.0) == 8"
    )
    usual = {name: value for name, value in os.environ.items() if name != "NUMBA_CACHE_DIR"}
    subprocess.run([sys.executable, "-c", script], cwd=folder, env=usual | environment, check=True)
    files = (path for path in folder.rglob("*") if path.suffix in (".nbi", ".nbc", ".sha256"))
    return {path: path.stat().st_size for path in files}


def test_an_edit_of_the_maths_is_noticed_and_one_of_a_reader_compiles_nothing(small, package):
    script = (
        "import sys, socsweep; print(float(socsweep.run_sweep(sys.argv[1:]).final_error.mean()))"
    )

    def run():
        command = [sys.executable, "-c", script, *small, "estimators=[coulomb]", *QUIET]
        environment = os.environ | {"NUMBA_DEBUG_CACHE": "1", "NUMBA_CACHE_DIR": str(package / "c")}
        output = subprocess.check_output(command, cwd=package.parent, env=environment, text=True)
        return set(re.findall(r"data saved to .*\.(\w+)_", output)), float(output.split()[-1])

    compiled, error = run()
    assert compiled == {"coulomb", "harness", "call"}
    for pattern in ("reading/**/*.py", "cell/*.py", "runs/*.py", "runs/launching/*.py"):
        for path in package.glob(pattern):
            append(path, "# edited\n")
    assert run() == (set(), error)
    maths = package / "estimators/inputs.py"
    maths.write_text(maths.read_text().replace("1 / 3600", "1 / 1800"))
    assert run()[1] < error - 0.1


def test_the_kernels_of_older_code_leave_the_folder_beside_the_source(package, tmp_path):
    first = run_tiny(tmp_path)
    name = "ekf_0123456789abcdef"  # as version 0.1.0 named them
    for file in (f"loop.{name}-61.py311.nbi", f"{name}.sha256", "other.function-3.py311.nbi"):
        (tmp_path / "__pycache__" / file).touch()
    append(package / "lanes/maths.py", "# edited\n")
    second = run_tiny(tmp_path)
    assert not first.keys() & second.keys()
    kept = [path.name for path in second if "tiny" not in path.name]
    assert kept == ["other.function-3.py311.nbi"]


def test_in_a_shared_folder_another_versions_kernel_stays_while_it_is_used(package, tmp_path):
    maths = package / "lanes/maths.py"
    code = maths.read_text()

    def run_version(number):
        maths.write_text(f"{code}# version {number}\n")
        return set(run_tiny(tmp_path, NUMBA_CACHE_DIR=str(tmp_path / "cache")))

    first = run_version(1)
    second = run_version(2) - first
    for path in first | second:
        os.utime(path, (time.time() - 40 * DAY_S,) * 2)
    assert run_version(1) == first | second
    left = run_version(3)
    assert first < left
    assert not second & left


@pytest.mark.skipif(platform.machine() != "x86_64", reason="it names x86 features")
def test_each_processor_has_its_own_cache_files_and_a_cut_one_is_made_again(tmp_path):
    cache = {"NUMBA_CACHE_DIR": str(tmp_path / "cache")}
    for path, size in run_tiny(tmp_path, **cache).items():
        os.truncate(path, size // 2)
        assert run_tiny(tmp_path, **cache)[path] > size // 2
    both = run_tiny(tmp_path, **cache, NUMBA_CPU_NAME="x86-64", NUMBA_CPU_FEATURES="+sse4.1")
    assert sorted(path.suffix for path in both) == sorted(2 * [".nbc", ".nbi", ".sha256"])
