"""Robust regression, and the influence of rows on a correlation."""

import numpy as np
import pandas as pd
import plain
import pytest
from numpy.testing import assert_allclose
from scipy import integrate, special, stats

import qfcore as qf
from qfcore import diagnostics as dg

RUNS = qf.datasets.detergent()
RESPONSES, FACTORS = RUNS[["rate", "stick"]], RUNS.loc[:, "A":"G"]
RNG = np.random.default_rng(9)
SLOPES = np.array([[1.0, -2, 0], [0.5, 0, 3]])
X = RNG.normal(size=(400, 2))
Y = 10 + X @ SLOPES + 0.3 * plain.sample(RNG, 400, 3, 4)
SETOSA = np.log(10 * qf.datasets.iris().iloc[:50, 1:3])


def test_separate_fits_are_those_of_rlm(from_r):
    code = """
        d$f <- factor(d$f)
        for (y in c("rate", "stick")) {
          fit <- MASS::rlm(reformulate(c(LETTERS[1:3], "f"), y), d, acc = 1e-13, maxit = 999)
          show(coef(fit), resid(fit))
        }"""
    runs = RUNS.assign(f=np.arange(32) % 3)
    design = qf.Sample(runs[["A", "B", "C", "f"]], factors="f")
    found = dg.robust_regression(RESPONSES, design, fit="separate", method="huber")
    lines = from_r(code, packages=["MASS"], d=runs)
    assert_allclose(np.r_[found.coefficients, found.residuals].T, lines, rtol=1e-7, atol=1e-8)
    assert_allclose(found.cov, qf.moments(found.residuals, method="huber").cov)


def test_a_joint_fit_is_the_regression_in_the_moments_of_the_t(from_r):
    code = """
        m <- MASS::cov.trob(d, nu = 5, tol = 1e-12, maxit = 999)
        b <- solve(m$cov[1:2, 1:2], m$cov[1:2, 3:5])
        show(rbind(m$center[3:5] - m$center[1:2] %*% b, b))"""
    found = dg.robust_regression(Y, X, method="t")
    (line,) = from_r(code, packages=["MASS"], d=pd.DataFrame(np.c_[X, Y]))
    assert_allclose(found.coefficients.T.ravel(), line, atol=1e-6)


def test_classical_moments_give_least_squares():
    found, design = dg.robust_regression(Y, X, method="classical"), np.c_[np.ones(400), X]
    assert_allclose(found.coefficients, np.linalg.lstsq(design, Y, rcond=None)[0])
    assert_allclose(found.residuals, Y - design @ found.coefficients, atol=1e-12)
    expected = plain.components(found.residuals, plain.cov(found.residuals)) ** 2
    assert_allclose(found.contributions, expected, atol=1e-10)


@pytest.mark.parametrize("method", ["mcd", "trimmed", "pair-trimmed", "t", "huber"])
def test_every_joint_fit_finds_the_slopes_of_a_tight_relation(method):
    assert_allclose(dg.robust_regression(Y, X, method=method).coefficients[1:], SLOPES, atol=0.08)


def test_rows_that_drag_least_squares_stay_in_their_own_residuals():
    x, y = X.copy(), Y.copy()
    x[:40] += 6
    y[:40] += 6 * SLOPES.sum(axis=0) + [0, 4, 0]
    found = dg.robust_regression(y, x)
    assert_allclose(found.coefficients, np.r_[[[10] * 3], SLOPES], atol=0.06)
    assert found.statistic[:40].min() > found.statistic[40:].max()
    assert (found.contributions[:40].argmax(axis=1) == 1).all()
    masked = dg.regression_distances(y, x).statistic
    assert np.median(masked[:40]) < stats.chi2.isf(0.05, 3)
    assert set(dg.distance_plot(found).labels[-40:]) == set(range(40))


def test_exhibit_54b():
    plot = dg.correlation_influence(SETOSA.sepal_length, SETOSA.sepal_width).probability_plot()
    sizes = np.abs(plot.observed)
    assert np.count_nonzero(sizes > sizes[list(plot.labels).index(41)]) == 11


def test_the_quantiles_of_a_product_of_normals():
    found = dg.correlation_influence(X[:, 0], Y[:, 0], fisher=True)
    plot, normal = found.probability_plot(), found.probability_plot("normal")
    assert_allclose(plot.observed, np.sort(found.statistic))

    def below(x):
        return 0.5 + np.sign(x) * integrate.quad(special.k0, 0, abs(x))[0] / np.pi

    at = np.arange(0, 400, 21)
    assert_allclose([below(x) for x in plot.expected[at]], (at + 0.5) / 400, rtol=1e-7)
    assert_allclose(
        normal.observed[at], stats.norm.ppf([below(x) for x in plot.observed[at]]), 1e-6
    )


def test_influences_in_normal_data_have_that_distribution():
    x = plain.sample(np.random.default_rng(1), 5000, 2)
    deviates = dg.correlation_influence(*x.T).probability_plot("normal").observed
    assert stats.kstest(deviates, "norm").pvalue > 0.05


@pytest.mark.parametrize(
    ("work", "message"),
    [
        (lambda: dg.robust_regression(RESPONSES, FACTORS), "continuous.*fit='separate'"),
        (lambda: dg.robust_regression(Y, np.c_[X, X.sum(axis=1)]), "the design"),
        (lambda: dg.robust_regression(np.c_[Y, X[:, 0]], X), "fits 'x4' of data exactly"),
        (lambda: dg.robust_regression(Y, X, method="sum-difference"), "would bias"),
        (lambda: dg.robust_regression(Y, X, method="shrinkage"), "would bias"),
        (lambda: dg.robust_regression(Y[:6], X[:6]), "too few rows"),
        (lambda: dg.robust_regression(Y, X[:-1]), "row"),
        (lambda: dg.robust_regression(Y, X, fit="both"), "'joint' or 'separate'"),
        (
            lambda: dg.robust_regression(X[:, 0] + (X[:, 1] > 1), X[:, 0], fit="separate"),
            "no robust scale",
        ),
        (
            lambda: dg.correlation_influence([0, 1, 2, 3], [0, 2, 4, 1]).probability_plot(),
            "without row 3 the others lie on a line",
        ),
    ],
)
def test_refusals(work, message):
    with pytest.raises((ValueError, np.linalg.LinAlgError), match=message):
        work()
