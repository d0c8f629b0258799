"""Shapes, magnitudes and callers that could crash the core. `make sanitize` runs these too."""

import contextlib
import multiprocessing
import os
import subprocess
import sys
import warnings
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import plain
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import qfcore as qf
from qfcore._ext import roots

REFUSALS = ValueError, np.linalg.LinAlgError


def everything(x):
    """A call that reaches each kernel, as a function that returns its main numbers."""
    n, p = x.shape
    groups = np.arange(n) % 3
    return {
        "moments": lambda: qf.moments(x).cov,
        "omit": lambda: qf.moments(x, nan_policy="omit").cov,
        "rows": lambda: qf.mahalanobis(x).contributions,
        "given": lambda: qf.partition(x, 0, np.eye(p)).contributions,
        "bilinear": lambda: qf.discriminant(x, x[::2], x[1::2]).contributions,
        "bootstrap": lambda: qf.bootstrap(qf.hotelling(x), 33, rng=1).replicates,
        "manova": lambda: qf.bootstrap(qf.manova(x, groups), 9, rng=1).replicates,
        "jackknife": lambda: qf.bootstrap(qf.hotelling(x), 1, rng=qf.RSeed(1)).influence(),
        "permutations": lambda: (
            qf.hotelling(x[::2], x[1::2], n_permutations=9, rng=1).permutation_pvalue
        ),
        "signs": lambda: qf.hotelling(x, n_permutations=9, rng=1).permutation_pvalue,
        "roots": lambda: qf.inv_sqrtm([qf.moments(x).cov] * 5),
        "cos-square": lambda: qf.cos_square(x).matrix,
        "weighted": lambda: qf.moments(x, method="t", tol=1e-3).cov,
        "outliers": lambda: qf.outliers(x).statistic,
        "nearest": lambda: qf.classify(x, x, groups).margin,
    }


@contextlib.contextmanager
def without_our_warnings():
    with warnings.catch_warnings():
        for category in qf.BootstrapWarning, qf.ConvergenceWarning, qf.AccuracyWarning:
            warnings.simplefilter("ignore", category)
        yield


def test_a_sanitized_run_uses_the_sanitized_build():
    with open(roots.__file__, "rb") as file:
        assert (b"__asan_" in file.read()) == bool(os.environ.get("QFCORE_SANITIZED"))


@pytest.mark.parametrize("p", [0, 1, 2, 7, 8, 9, 33])
def test_sizes_around_the_lanes_and_blocks(level, p):
    rng = np.random.default_rng(p)
    for n in 0, 1, 2, p + 2, 31, 127, 129, 1025:
        for name, call in everything(rng.normal(size=(n, p))).items():
            with without_our_warnings():
                try:
                    found = call()
                except REFUSALS:
                    assert p == 0 or n < 3 * p + 6, (name, n)
                    continue
            assert np.isfinite(found).all() or (
                name in ("bootstrap", "manova", "jackknife") and n < 4 * p + 20
            )


@pytest.mark.parametrize("size", [1e-310, 1e-300, 1e-160, 1e-135, 1e135, 1e160, 1e300, 1e307])
@pytest.mark.parametrize("whole", [True, False])
def test_extreme_magnitudes_are_right_or_refused(level, size, whole):
    x = plain.sample(np.random.default_rng(0), 40, 3)
    units = np.full(3, size) if whole else np.array([1, size, 1])
    expected, calls = everything(x), everything(x * units)
    for name in calls.keys() - {"given", "roots"}:
        try:
            found = calls[name]()
        except REFUSALS:
            assert not 1e-140 < size < 1e140, name
            continue
        if name in ("moments", "omit", "weighted"):
            found = found / units / units[:, None]
        assert_allclose(found, expected[name](), rtol=1e-7, atol=1e-10, err_msg=name)


@pytest.mark.parametrize("count", [1, 9])
@pytest.mark.parametrize("size", [1e-300, 1e-150, 1e150, 1e300])
def test_roots_of_extreme_matrices(level, size, count):
    a = np.tile([[5.0, 4], [4, 5]], (count, 1, 1)) * size
    assert_allclose(qf.sqrtm(a)[-1] / size**0.5, [[2, 1], [1, 2]])
    assert_allclose(qf.inv_sqrtm(a)[-1] * 3 * size**0.5, [[2, -1], [-1, 2]])


@pytest.mark.parametrize("p", [1, 2, 5, 16, 17, 33, 64, 65])
def test_stacks_of_roots_in_any_units(level, p):
    rng = np.random.default_rng(p)
    sd = 10.0 ** (rng.uniform(-1, 1, (11, p)) * np.linspace(0, 12, 11)[:, None])
    scale = sd[:, :, None] * sd[:, None]
    a = np.array([plain.cov(plain.sample(rng, 3 * p + 5, p)) for _ in sd]) * scale
    root, inverse = qf.sqrtm(a), qf.inv_sqrtm(a[::-1].swapaxes(1, 2))[::-1]
    assert np.abs((root @ root - a) / scale).max() < 1e-13
    assert np.abs(inverse @ a @ inverse - np.eye(p)).max() < 1e-11
    assert_array_equal(root, root.swapaxes(1, 2))
    assert_array_equal(qf.sqrtm(a[3:9]), root[3:9])


@pytest.mark.parametrize(
    ("fault", "message"),
    [
        ([[1, 1], [1, 1]], "singular"),
        ([[1, 2], [2, 1]], "indefinite"),
        ([[-1, 0], [0, -1]], "indefinite"),
        ([[1, 0.1], [0.1001, 1]], "not symmetric"),
        ([[1, np.nan], [0, 1]], "missing value"),
        ([[np.nan, 0], [0, 1]], "missing value"),
        ([[1, np.inf], [np.inf, 1]], "infinity"),
    ],
)
def test_one_faulty_matrix_in_a_stack(level, fault, message):
    stack = np.tile(np.eye(2), (20, 1, 1))
    stack[13] = fault
    with pytest.raises(REFUSALS, match=rf"a\[13\].*{message}"):
        qf.inv_sqrtm(stack)


def test_offsets_beyond_32_bits(level, tmp_path):
    """Rows far apart in a file of 2^32 cells, nearly all of which take no space."""
    cells = np.memmap(tmp_path / "sparse", float, "w+", shape=(64, 2**26))
    x = plain.sample(np.random.default_rng(0), 64, 3)
    cells[:, :3] = x
    spaced = everything(cells[:, :3])
    for name, call in everything(x).items():
        assert_array_equal(spaced[name](), call(), err_msg=name)
    qf.mahalanobis(x, out=cells[:, -3:])
    assert_array_equal(cells[:, -3:], qf.mahalanobis(x).contributions)
    (tmp_path / "sparse").unlink()


@pytest.mark.unsanitized
def test_more_than_2_to_the_31_cells():
    n, p = 2**28 + 5, 8
    # Row i is line[i : i + p], and only a few values at the very end are not zero.
    line = np.zeros(n + p - 1)
    line[n - 1] = 1
    x = np.lib.stride_tricks.sliding_window_view(line, p)
    found = qf.moments(x)
    assert x.size > 2**31 and found.n == n
    plain.assert_close(found.cov, (np.eye(p) - 1 / n) / (n - 1), 1e-12)


def numbers():
    x = plain.sample(np.random.default_rng(1), 200, 5)
    long = np.tile(x, (1200, 1))  # enough to start threads
    calls = [*everything(x).values(), lambda: qf.mahalanobis(long).statistic[:200]]
    return np.hstack([np.ravel(call()) for call in calls])


def test_many_calling_threads(level):
    expected = numbers()
    with ThreadPoolExecutor(12) as pool:
        for found in pool.map(lambda _: numbers(), range(12)):
            assert_array_equal(found, expected)


@pytest.mark.filterwarnings("ignore:.*fork:DeprecationWarning")
def test_use_after_fork():
    expected = numbers()
    with multiprocessing.get_context("fork").Pool(2) as pool:
        for job in [pool.apply_async(numbers) for _ in range(2)]:
            assert_array_equal(job.get(60), expected)


@pytest.mark.skipif(not os.environ.get("QFCORE_SANITIZED"), reason="needs the sanitized build")
def test_the_sanitizer_sees_between_the_parts_of_a_workspace():
    code = "import numpy as np; from qfcore._ext.moments import Summary\n"
    code += "Summary(2).add(np.ones((1, 9)), False)"  # which stays within the whole block
    done = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True)
    assert "use-after-poison" in done.stderr
