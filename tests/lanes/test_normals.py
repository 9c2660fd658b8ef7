import os
import platform
import subprocess
import sys

import numpy as np
import pytest
from scipy import stats

from socsweep.lanes.normals import fill_normals, philox

# Counter, key and output of philox4x32 with 10 rounds, from Random123's kat_vectors.
PUBLISHED = [
    ("0 0 0 0", "0 0", "6627e8d5 e169c58d bc57ac4c 9b00dbd8"),
    ("ffffffff " * 4, "ffffffff " * 2, "408f276d 41c83b0e a20bc7c6 6d5451fd"),
    (
        "243f6a88 85a308d3 13198a2e 03707344",
        "a4093822 299f31d0",
        "d16cfe09 94fdcceb 5001e420 24126ea1",
    ),
]


def drawn(rows, samples, key=7, real="float64"):
    out = np.empty((rows, samples, 2), real)
    fill_normals(key, np.array([[row, 0, 9] for row in range(rows)]), out)
    return out


@pytest.fixture(scope="module")
def many():
    return drawn(1000, 5000)


@pytest.mark.parametrize("case", PUBLISHED)
def test_philox_gives_its_published_words(case):
    counter, key, output = (tuple(np.uint64(int(w, 16)) for w in text.split()) for text in case)
    assert philox.py_func(counter, key) == output


def test_the_normals_are_box_and_mullers_of_those_words():
    counter = np.arange(501, dtype=np.uint64), *np.uint64([2, 0, 9])
    words = np.transpose(philox.py_func(counter, np.uint64([5, 3]))).astype(np.uint32)
    first, second = words.reshape(-1, 2)[:1001].T
    radius = np.sqrt(-2 * np.log((first // 2 + 0.5) / 2**31)) * np.where(first % 2, -1, 1)
    expected = radius * np.exp(1j * np.pi * second.astype(np.int32) / 2**32)
    found = drawn(3, 1001, key=5 + 3 * 2**32)[2]
    np.testing.assert_allclose(found @ [1, 1j], expected, rtol=0, atol=1e-5)


def test_a_normal_depends_on_its_counter_alone(many):
    assert (drawn(2, 37, real="float32") == many[:2, :37]).all()


@pytest.mark.parametrize(
    ("power", "mean", "variance"), [(1, 0, 1), (2, 1, 2), (3, 0, 15), (4, 3, 96)]
)
def test_their_moments(many, power, mean, variance):
    errors = np.prod([many] * power, axis=0).mean(axis=(0, 1)) - mean
    assert (abs(errors) < 4 * np.sqrt(variance / (many.size / 2))).all()


def test_their_shape_out_to_the_tails(many):
    edges = np.array([-np.inf, *np.linspace(-4.5, 4.5, 37), np.inf])
    expected = many.size * np.diff(stats.norm.cdf(edges))
    assert stats.chisquare(np.histogram(many, edges)[0], expected).pvalue > 0.001
    assert 5 < abs(many).max() < 6.67


@pytest.mark.parametrize("power", [1, 2])
def test_they_are_independent_between_sensors_samples_runs_and_seeds(many, power):
    x = many[:200] ** power
    pairs = [(x[..., 0], x[..., 1]), (x, drawn(200, 5000, key=8) ** power)]
    pairs += [(x[:, lag:], x[:, :-lag]) for lag in (1, 2, 3)]
    pairs += [(x[lag:], x[:-lag]) for lag in (1, 2)]
    for one, other in pairs:
        assert abs(np.corrcoef(one.ravel(), other.ravel())[0, 1]) < 4 / np.sqrt(one.size)


@pytest.mark.skipif(platform.machine() != "x86_64", reason="it names x86 features")
def test_a_processor_with_no_avx_draws_the_same_bits(tmp_path):
    script = (
        "import sys, numpy as np; from socsweep.lanes.normals import fill_normals;"
        "fill_normals(7, np.array([[0, 0, 9]]), out := np.empty((1, 5000, 2)));"
        "sys.stdout.buffer.write(out)"
    )
    old = {"NUMBA_CPU_NAME": "x86-64", "NUMBA_CPU_FEATURES": "", "NUMBA_CACHE_DIR": str(tmp_path)}
    output = subprocess.check_output([sys.executable, "-c", script], env=os.environ | old)
    assert output == drawn(1, 5000).tobytes()
