"""Every SIMD level against plain NumPy, or where that is not accurate enough, mpmath."""

import os
import subprocess
import sys

import mpmath
import numpy as np
import plain
import pytest
from plain import assert_close

import qfcore as qf
from qfcore._ext.rational import rule_terms


def distances(x, point, boot):
    resamples = [x[boot.indices(k)] for k in range(boot.n_resamples)]
    return np.array([plain.components(point - r.mean(0), plain.cov(r)) ** 2 for r in resamples])


@pytest.mark.unsanitized
def test_every_width_from_1_to_100(level):
    rng = np.random.default_rng(0)
    for p in range(1, 101):
        x = plain.sample(rng, 3 * p + 20, p) + rng.normal(size=p)
        summary, result = qf.moments(x), qf.mahalanobis(x)
        w = plain.components(x - x.mean(0), plain.cov(x))
        assert_close(summary.mean, x.mean(0), 1e-13)
        assert_close(summary.cov, plain.cov(x), 1e-13)
        assert_close(result.components, w, 1e-9)
        assert_close(result.statistic, (w**2).sum(1), 1e-9)
        assert_close(qf.partition_bilinear(x - x.mean(0), x[0], summary).components, w, 1e-9)
        boot = qf.bootstrap(qf.mahalanobis(3 * x[0], x), 35 if p < 30 else 9, rng=p)
        assert_close(boot.replicates, distances(x, 3 * x[0], boot), 1e-9)


@pytest.mark.parametrize("p", [1, 2, 3, 6, 17, 40, 100])
@pytest.mark.parametrize("case", ["ill-conditioned", "outlier", "offset", "units", "few rows"])
def test_hard_data(level, case, p):
    rng = np.random.default_rng(p)
    n = 2 * p + 12 if case == "few rows" else 5 * p + 30
    x = plain.sample(rng, n + 1, p, 1e5 if case == "ill-conditioned" else 30)
    if case == "outlier":
        x[7, 0] = 1e12
    if case == "units":
        x *= 10 ** rng.uniform(-100, 100, p)
    if case == "offset":
        x = (x + 1e9) - 1e9  # so that adding the offset again is exact
    point, x, offset = x[0], x[1:], 1e9 * (case == "offset")
    boot = qf.bootstrap(qf.mahalanobis(point + offset, x + offset), 40, rng=0)
    assert_close(boot.replicates, distances(x, point, boot), 1e-9)


@pytest.mark.parametrize(("n", "p"), [(2500, 3), (700, 257), (1100, 513)])
def test_long_and_wide_samples(level, n, p):
    x = plain.sample(np.random.default_rng(0), n, p)
    boot = qf.bootstrap(qf.mahalanobis(x[0], x), 3, rng=0)
    assert_close(boot.replicates, distances(x, x[0], boot), 1e-9)


def test_rows_across_many_blocks_and_threads(level):
    x = plain.sample(np.random.default_rng(0), 300_001, 9) + 100
    expected = plain.components(x - x.mean(0), plain.cov(x))
    for layout in (x, np.asfortranarray(x)):
        assert_close(qf.mahalanobis(layout).components, expected, 1e-9)


@pytest.mark.parametrize("n", [500, 400_000])
def test_moments_survive_a_large_offset(level, n):
    x = np.round(plain.sample(np.random.default_rng(0), n, 5) * 1024) / 1024
    assert_close(qf.moments(x + 2.0**40).cov, plain.cov(x), 1e-12)


def test_moments_add():
    x = plain.sample(np.random.default_rng(0), 90, 4) + 50
    total = sum(qf.moments(part) for part in np.split(x, [10, 55]))
    assert total.n == 90
    assert_close(total.mean, x.mean(0), 1e-14)
    assert_close(total.cov, plain.cov(x), 1e-12)


@pytest.mark.parametrize("ratio", [2, 50, 1e4, 1e8, 1e11])
def test_rational_rule(ratio):
    shifts, weights = map(np.array, rule_terms(7 / ratio, 7))
    x = np.geomspace(7 / ratio, 7, 2000)
    np.testing.assert_allclose((weights / (x[:, None] + shifts)).sum(1), x**-0.5, rtol=2e-14)


@pytest.mark.parametrize("p", [1, 2, 5, 6, 19, 100])
def test_roots_of_a_stack(level, p):
    factors = np.random.default_rng(p).normal(size=(3, 7, 2 * p + 3, p))
    stack = factors.transpose(0, 1, 3, 2) @ factors
    for root, exponent in (qf.sqrtm(stack), 0.5), (qf.inv_sqrtm(stack), -0.5):
        assert_close(root, [[plain.power(a, exponent) for a in row] for row in stack], 1e-11)
        assert np.array_equal(root, root.transpose(0, 1, 3, 2))


def test_roots_when_variances_span_24_orders():
    sd = np.array([1e-6, 1e6, 1, 1e-3, 1e3])
    a = plain.cov(plain.sample(np.random.default_rng(0), 30, 5)) * np.outer(sd, sd)
    with mpmath.workdps(80):
        values, vectors = mpmath.eigsy(mpmath.matrix(a.tolist()))
        for ours, exponent in (qf.sqrtm(a), 0.5), (qf.inv_sqrtm(a), -0.5):
            exact = vectors * mpmath.diag([v**exponent for v in values]) * vectors.T
            assert_close(ours, np.array(exact.tolist(), dtype=float), 1e-11)


def test_root_of_a_singular_matrix():
    v = np.array([1.0, 2, -2])
    assert_close(qf.sqrtm(np.outer(v, v)), np.outer(v, v) / 3, 1e-14)
    assert not qf.sqrtm(np.zeros((2, 2))).any()


def test_the_environment_chooses_the_kernel():
    def run(name):
        command = [sys.executable, "-c", "import qfcore; print(qfcore.simd_level())"]
        env = {**os.environ, "QFCORE_SIMD": name}
        return subprocess.run(command, env=env, capture_output=True, text=True)

    assert run("baseline").stdout == "baseline\n"
    assert "QFCORE_SIMD must be 'baseline'" in run("mmx").stderr


def test_roots_of_singular_matrices_in_very_different_units():
    rng = np.random.default_rng(11)
    for _ in range(300):
        p = rng.integers(2, 9)
        factor = rng.normal(size=(rng.integers(1, p), p)) * 10.0 ** rng.uniform(-4, 4, p)
        root, sd = qf.sqrtm(factor.T @ factor), np.linalg.norm(factor, axis=0)
        assert np.abs((root @ root - factor.T @ factor) / np.outer(sd, sd)).max() < 1e-10
