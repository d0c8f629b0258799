"""Checks of a distribution's shape: the book's formulas, simulations, and what each finds."""

import numpy as np
import pandas as pd
import plain
import pytest
from numpy.testing import assert_allclose
from scipy import stats

from qfcore import diagnostics as dg
from qfcore._multivariate.diagnostics import directional, marginals

X = plain.sample(np.random.default_rng(4), 61, 3) * [1, 100, 0.01] + 5
SKEWED = np.exp(plain.sample(np.random.default_rng(5), 200, 3))


def assert_uniform(pvalues):
    for column in np.transpose(pvalues):
        assert stats.kstest(column, "uniform").pvalue > 0.005


def normal_samples(count, n, p):
    return enumerate(np.random.default_rng(n).normal(size=(count, n, p)))


def test_gaps_by_the_books_formulas():
    found = dg.gap_test(X, n_simulations=19, rng=0)
    scores = stats.norm.ppf((np.arange(1, 62) - 3 / 8) / (61 + 1 / 4))
    g = np.diff(np.sort(X, axis=0), axis=0) / np.diff(scores)[:, None]
    left, right = g[:15].mean(axis=0) / g[15:45].mean(axis=0), g[45:].mean(0) / g[15:45].mean(0)
    q = 15 / 4 * (3 * (left - 1) ** 2 - 2 * (left - 1) * (right - 1) + 3 * (right - 1) ** 2)
    assert_allclose(found.gaps, g)
    assert_allclose(found.estimate, np.c_[left, right, q].ravel())


def test_gaps_say_which_tail_is_long():
    x = np.random.default_rng(0).standard_t(2, 400)
    x = pd.DataFrame({"x": np.where(x > 0, x, stats.norm.ppf(stats.t.cdf(x, 2)))})
    found = dg.gap_test(x, n_simulations=999, rng=0)
    assert found["x: right"].pvalue == 0.002 and found["x: left"].pvalue > 0.05
    assert "Note" not in str(found) and "many ties in 'x'" in str(dg.gap_test(x.round()))


@pytest.mark.parametrize("n", [12, 3000], ids=["simulated whole", "simulated shorter"])
def test_gap_tests_are_uniform(n, monkeypatch):
    monkeypatch.setattr(marginals, "_MAX_SIMULATED_ROWS", 801)
    x = np.random.default_rng(1).normal(size=(n, 600))
    assert_uniform(dg.gap_test(x, n_simulations=4000, rng=0).pvalue.reshape(-1, 3))


def test_the_nearest_distance_test_by_brute_force():
    n, p = X.shape
    z = plain.components(X - X.mean(axis=0), plain.cov(X))
    cube = stats.norm.cdf(z[X[:, -1].argsort()][np.random.RandomState(0).permutation(n)])
    apart = np.abs(cube[:, None] - cube)
    apart = np.minimum(apart, 1 - apart).max(axis=2) + np.eye(n)
    reach = 1 / (2 * n ** (1 / p))
    used = [i for i in range(n) if apart[i].min() < reach and (apart[i, :i] > reach).all()]
    # The least of so many uniform volumes, given that it is under 1 / n.
    least = stats.beta(1, n - 1 - np.array(used))
    w = stats.norm.ppf(least.cdf((2 * apart[used].min(axis=1)) ** p) / least.cdf(1 / n))
    linear = np.c_[np.ones(len(used)), cube[used]]
    quadratic = np.einsum("ij,ik->ijk", linear, linear).reshape(len(used), -1)
    found = dg.nearest_distance_test(X)
    assert_allclose(found.statistic, [w @ t @ np.linalg.pinv(t) @ w for t in (linear, quadratic)])
    assert found.df.tolist() == [4, 10]
    assert_allclose(dg.nearest_distance_test(X[::-1]).statistic, found.statistic)


@pytest.mark.parametrize(("count", "n", "p"), [(400, 60, 2), (150, 3000, 3)])
def test_the_nearest_distance_test_is_uniform(count, n, p):
    assert_uniform([dg.nearest_distance_test(x).pvalue for _, x in normal_samples(count, n, p)])


def test_the_nearest_distance_test_finds_clumps():
    rng = np.random.default_rng(0)
    x = np.repeat(rng.normal(size=(60, 3)), 4, axis=0) + 0.05 * rng.normal(size=(240, 3))
    assert dg.nearest_distance_test(x).pvalue.max() < 1e-6
    assert dg.nearest_distance_test(np.r_[x[::4], x[::4]]).pvalue.max() < 1e-6


@pytest.mark.parametrize(("n", "p", "step"), [(200, 4, 1 / 3), (1000, 1, 1e-3), (500, 2, 0.1)])
def test_rounding_is_not_taken_for_clumps(n, p, step):
    tests = [
        dg.nearest_distance_test((x / step).round() * step) for _, x in normal_samples(200, n, p)
    ]
    assert_uniform([test.pvalue for test in tests])
    assert "ties in 'x1'" in str(tests[0])


@pytest.mark.parametrize("alpha", [1, -1, 0.5])
def test_the_direction_by_the_books_formula(alpha):
    found = dg.directional_normality(SKEWED, alpha, n_simulations=19, rng=0)
    z = (SKEWED - SKEWED.mean(axis=0)) @ plain.power(plain.cov(SKEWED), -0.5)
    d = np.linalg.norm(z, axis=1) ** alpha @ z
    d /= np.linalg.norm(d)
    assert_allclose(found.direction, plain.power(plain.cov(SKEWED), 0.5) @ d)
    assert_allclose(found.projections, z @ d, atol=1e-12)
    assert_allclose(found.correlations, np.corrcoef(z @ d, SKEWED.T)[0, 1:])
    assert_allclose(found.tests.estimate[:2], [stats.skew(z @ d), stats.kurtosis(z @ d) + 3])


def test_a_skewed_direction_is_found_and_mended_and_the_others_are_left():
    rng = np.random.default_rng(6)
    hidden, mix = rng.normal(size=(1500, 3)), rng.normal(size=(3, 3))
    x = np.c_[np.exp(0.7 * hidden[:, 0]), hidden[:, 1:]] @ mix
    found = dg.directional_normality(x, n_simulations=99, rng=0)
    assert np.corrcoef(found.projections, np.exp(0.7 * hidden[:, 0]))[0, 1] > 0.99
    assert found.tests.pvalue.max() <= 0.02
    moved = found.transform(x)
    assert np.linalg.matrix_rank(moved - x, tol=1e-8) == 1
    assert dg.mardia(moved).estimate[0] < dg.mardia(x).estimate[0] / 20
    assert_allclose(found.transform(x[3]), moved[3])

    # New rows beyond the sample's lowest follow the tangent there.
    line = x[found.projections.argmin()] + np.outer([-9, -1e-6, 0, 1e-6], found.direction)
    slopes = np.diff(found.transform(line)[:, 0]) / np.diff(line[:, 0])
    assert_allclose(slopes, slopes[-1], rtol=1e-4)


@pytest.mark.parametrize("n", [15, 2500], ids=["simulated whole", "simulated shorter"])
def test_directional_tests_are_uniform(n, monkeypatch):
    monkeypatch.setattr(directional, "_MAX_SIMULATED_ROWS", 600)
    fits = (
        dg.directional_normality(x, n_simulations=99, rng=k) for k, x in normal_samples(200, n, 2)
    )
    assert_uniform([fit.tests.pvalue for fit in fits])


@pytest.mark.parametrize("standardize", [True, False])
def test_moss_is_the_sum_of_all_but_the_first_eigenvalue(standardize):
    found = dg.component_probability_plot(SKEWED, standardize=standardize)
    ordered = np.sort(SKEWED, axis=0)
    matrix = np.corrcoef(ordered.T) if standardize else np.cov(ordered.T)
    assert_allclose(found.moss, np.linalg.eigvalsh(matrix)[:-1].sum())
    assert_allclose(found.points, stats.zscore(ordered, ddof=1) if standardize else ordered)


def test_the_variable_of_another_shape_leaves_the_line():
    x = np.random.default_rng(7).normal(size=(500, 4)) * [1, 9, 1, 3]
    odd = dg.component_probability_plot(np.c_[x[:, :2], np.exp(x[:, 2]), x[:, 3]])
    assert odd.contributions.argmax() == 2 and odd.moss > 10 * dg.component_probability_plot(x).moss


def test_the_radii_of_t_data_follow_their_f_plot():
    x = stats.multivariate_t(shape=plain.cov(SKEWED), df=7).rvs(40_000, np.random.default_rng(8))
    found = dg.radii_and_angles(x)
    plot, middle = found.probability_plot(df=7), slice(2000, -400)
    assert_allclose(
        plot.expected, 3 * 5 / 7 * stats.f.ppf((np.arange(40_000) + 0.5) / 40_000, 3, 7)
    )
    assert_allclose(plot.observed[middle], plot.expected[middle], rtol=0.05)
    assert plot.observed[-400] > 1.4 * found.probability_plot().expected[-400]


@pytest.mark.parametrize(
    ("work", "message"),
    [
        (lambda: dg.gap_test(X[:8]), "needs 9"),
        (lambda: dg.gap_test(np.c_[X, np.arange(61) > 55]), "are equal in 'x4'"),
        (lambda: dg.gap_test(X, n_simulations=5), "at least 19"),
        (lambda: dg.nearest_distance_test(X[:4]), "too few rows"),
        (lambda: dg.nearest_distance_test(np.c_[X, 2 * X[:, 0]]), "dependent"),
        (lambda: dg.directional_normality(1.0 * (X[:, :2] > 5)), "5 different places"),
        (lambda: dg.directional_normality(X, 0), "not 0"),
        (lambda: dg.directional_normality(np.r_[X, -X]), "symmetric about their mean"),
        (lambda: dg.component_probability_plot(X[:, 0]), "at least 2 variables"),
        (lambda: dg.component_probability_plot(np.c_[X, np.ones(61)]), "'x4'"),
        (lambda: dg.radii_and_angles(X).probability_plot(df=2), "above 2"),
    ],
)
def test_refusals(work, message):
    with pytest.raises((ValueError, np.linalg.LinAlgError), match=message):
        work()
