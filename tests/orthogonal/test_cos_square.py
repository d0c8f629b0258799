"""The two transformations, S D S, weights and bounds, on seeded random cases."""

import itertools

import mpmath
import numpy as np
import pandas as pd
import plain
import pytest
from numpy.testing import assert_allclose
from plain import MODELS, assert_close

import qfcore as qf


@pytest.fixture(params=range(6))
def rng(request):
    return np.random.default_rng(request.param)


@pytest.fixture
def x(rng):
    p = rng.integers(2, 12)
    return (plain.sample(rng, 40, p, 100) + rng.normal(size=p)) * rng.uniform(0.5, 5, p)


def unit_columns(x):
    return (x - x.mean(0)) / np.linalg.norm(x - x.mean(0), axis=0)


@pytest.mark.parametrize("standardize", [True, False])
@pytest.mark.parametrize(("transform", "power"), [(qf.cos_max, 1), (qf.cos_square, 2)])
def test_components_are_orthonormal_and_as_close_as_can_be(x, rng, transform, power, standardize):
    result, p = transform(x, standardize=standardize), x.shape[1]
    vectors, u = unit_columns(x) if standardize else x, result.components
    assert_allclose(u.T @ u, np.eye(p), atol=1e-10)
    assert_allclose(u, vectors @ result.matrix, atol=1e-10)
    assert_close(result.transform(x[3]), u[3], 1e-13)
    products = (vectors * u).sum(0)
    assert_close(result.cosines, products / np.linalg.norm(vectors, axis=0), 1e-10)
    from_gram = transform(gram=(vectors * 3).T @ (vectors * 3), standardize=standardize)
    assert_close(from_gram.matrix * (1 if standardize else 3), result.matrix, 1e-9)
    for _ in range(20):
        turn = np.linalg.qr(np.eye(p) + 0.01 * rng.normal(size=(p, p)))[0]
        assert (np.abs((vectors * (u @ turn)).sum(0)) ** power).sum() < (products**power).sum()


def test_fixed_point_is_algorithm_1_and_agrees_with_newton(x):
    v = plain.cov(x)
    slow = qf.cos_square(gram=v, standardize=False, method="fixed-point", tol=1e-13)
    c = np.ones(len(v))
    for row in slow.history[:12]:
        assert_close(row, c, 1e-11)
        c = np.diag(plain.power(v * np.outer(c, c), 0.5)) / c
    assert len(slow.history) == slow.n_iter + 1
    assert_close(qf.cos_square(gram=v, standardize=False).matrix, slow.matrix, 1e-9)


def test_duplicate_invariance(x, rng):
    before = qf.cos_square(x).components[:, :-1]
    copies = x[:, -1:] + 1e-4 * x[:, -1].std() * rng.normal(size=(40, 2))
    assert_allclose(
        qf.cos_square(np.c_[x, copies]).components[:, : len(before.T)], before, atol=5e-3
    )
    assert np.abs(qf.cos_max(np.c_[x, copies]).components[:, : len(before.T)] - before).max() > 5e-3


def test_strong_dilution(x, rng):
    before, p = qf.dilution_weights(predictions=x).weights, x.shape[1]
    exact = qf.dilution_weights(predictions=np.c_[x, 3 * x[:, 0] + 1, -x[:, 0]])
    assert_close(exact.weights, np.r_[before[0] / 3, before[1:], [before[0] / 3] * 2], 1e-10)
    assert exact.duplicates == (("x1", f"x{p + 1}", f"x{p + 2}"),)
    near = x[:, :1] + 1e-5 * x[:, 0].std() * rng.normal(size=(40, 2))
    assert_allclose(
        qf.dilution_weights(predictions=np.c_[x, near]).weights[1:p], before[1:], atol=1e-4
    )


@pytest.mark.parametrize("orders", [0, 10, 40])
def test_sds_across_orders_of_magnitude(x, rng, orders):
    sd = rng.permutation(np.geomspace(1, 10 ** (orders / 2), x.shape[1]))
    corr = np.corrcoef(x.T)
    result = qf.sds(corr * np.outer(sd, sd))
    assert_allclose(result.s * result.d @ result.s / np.outer(sd, sd), corr, atol=1e-9)
    assert (np.diag(result.s) == 1).all()
    assert np.array_equal(result.s, result.s.T)
    assert np.linalg.eigvalsh(result.s).min() > 0
    assert result.n_iter <= 20


def test_sds_recovers_a_known_answer():
    d = [1e-5, 1e5, 1, 1e-2, 3e3]
    with mpmath.workdps(50):
        s = mpmath.matrix(MODELS.tolist()) / 100 + 0.99 * mpmath.eye(5)
        s = mpmath.matrix(
            [[s[i, j] * min(d[i] / d[j], d[j] / d[i]) ** 0.5 for i in range(5)] for j in range(5)]
        )
        v = np.array((s * mpmath.diag(d) * s).tolist(), dtype=float)
    result = qf.sds(v)
    assert_allclose(result.d, d, rtol=1e-10)
    assert_allclose(result.s, np.array(s.tolist(), dtype=float), rtol=1e-8)


@pytest.mark.parametrize("k", [4, 7])
def test_nested_regressions_get_optimal_weights_and_a_warning(rng, k):
    z = unit_columns(rng.normal(size=(100, k)) + 0.5 * rng.normal(size=(100, 1)))
    y = z @ rng.normal(size=k) + 0.1 * rng.normal(size=100)
    subsets = [list(c) for m in range(k) for c in itertools.combinations(range(k), m + 1)]
    fits = np.transpose([z[:, c] @ np.linalg.lstsq(z[:, c], y, rcond=None)[0] for c in subsets])
    with pytest.warns(qf.UniquenessWarning, match=f"rank {k}.*not be unique; a weight of zero"):
        result = qf.dilution_weights(predictions=fits)
    assert result.converged
    assert not result.unique
    # The conditions for a maximum: equal gradients where there is weight, and none larger.
    f = unit_columns(fits).T @ np.linalg.qr(z)[0]
    gradient = (f @ plain.power(f.T * result.weights @ f, -0.5) * f).sum(1)
    assert_allclose(gradient[result.weights > 1e-5], gradient.max(), rtol=1e-6)
    assert result.weights.sum() == pytest.approx(1, abs=1e-14)


def test_a_dependency_beside_a_near_duplicate_converges(x, rng):
    near = x[:, 1] + 1e-5 * rng.normal(size=40)
    with pytest.warns(qf.UniquenessWarning):
        assert qf.dilution_weights(predictions=np.c_[x, x[:, 0] + x[:, 1], near]).converged


def test_posterior_weights():
    corr = pd.DataFrame(MODELS, columns=list("abcde"))
    logs = {"e": -np.inf, "a": -5000.0, "b": -5001.0, "c": -5002.0, "d": -5000.5}
    result = qf.dilution_weights(corr, log_likelihoods=logs)
    products = result.weights * np.exp([0, -1, -2, -0.5, -np.inf])
    assert_close(result.posterior, products / products.sum(), 1e-14)


def test_the_bound_is_attained_and_is_a_bound_before_convergence(x, rng):
    limits = rng.uniform(4, 9, x.shape[1])
    result = qf.chebyshev_bound(plain.cov(x), limits)
    # Y = ±(column j of T), with chance term_j, has the covariance Ω and always reaches a limit.
    omega = np.corrcoef(x.T) / np.outer(limits, limits)
    assert_close(result.matrix * result.terms @ result.matrix, omega, 1e-9)
    assert result.terms.sum() == pytest.approx(result.bound, rel=1e-9)
    assert result.bonferroni == pytest.approx(np.sum(1 / limits**2))
    with pytest.warns(qf.ConvergenceWarning, match="raise max_iter"):
        early = qf.chebyshev_bound(plain.cov(x), limits, max_iter=1)
    assert not early.converged
    assert early.bound - early.gap <= result.bound <= early.bound <= result.bonferroni


@pytest.mark.parametrize(("method", "most"), [("newton", 25), ("fixed-point", 2000)])
def test_a_tolerance_out_of_reach_stops_promptly(method, most):
    with pytest.warns(qf.ConvergenceWarning, match="residual is .*e-1[456].*rounding"):
        result = qf.cos_square(gram=qf.datasets.pitprops(), method=method, tol=1e-30)
    assert not result.converged
    assert result.n_iter < most
    assert "NOT converged" in str(result)


def test_one_variable():
    assert qf.sds([[9]]).d == pytest.approx([9])
    assert qf.dilution_weights([[1]]).weights == [1]
    assert qf.chebyshev_bound(7, 2).bound == pytest.approx(0.25)
    assert qf.collinearity([1, 2, 4]).vif == [1]
