"""Rank is judged at the precision of the input."""

import numpy as np
import pandas as pd
import plain
import pytest
from containers import KINDS
from numpy.testing import assert_allclose

import qfcore as qf

IRIS = qf.datasets.iris()
X = IRIS.iloc[:50, 1:].astype(np.float32)
SUMMED = X.assign(total=X.sepal_length + X.petal_width)
INVOLVED = ("sepal_length", "petal_width", "total")
GROUPS = np.arange(50) % 2
SHARES = X.div(X.sum(axis=1), axis=0)


@pytest.mark.parametrize("kind", [kind for kind in KINDS if "dict" not in kind])
def test_in_any_container(kind):
    with pytest.raises(qf.SingularCovarianceError) as caught:
        qf.mahalanobis(KINDS[kind](SUMMED))
    assert caught.value.variables in (INVOLVED, ("x1", "x4", "x5"))


@pytest.mark.parametrize(
    "work",
    [
        qf.hotelling,
        lambda x: qf.hotelling(x[:20], x[20:]),
        lambda x: qf.hotelling(x[:25].to_numpy(), x[25:], paired=True),
        lambda x: qf.hotelling(qf.moments(x[:20]) + qf.moments(x[20:])),
        lambda x: qf.hotelling(x.assign(petal_length=IRIS.petal_length[:50])),
        lambda x: qf.hotelling(x.astype("Float32")),
        lambda x: qf.hotelling(pd.concat([x] * 2000), nan_policy="omit"),
        lambda x: qf.corr_max(qf.moments(x)),
        lambda x: qf.corr_max(x.cov().astype(np.float32)),
        lambda x: qf.inv_sqrtm(x.cov().astype(np.float32)),
        lambda x: qf.moments(x, method="t"),
        lambda x: qf.manova(x, GROUPS),
        lambda x: qf.classify(x, x, GROUPS, metric="quadratic"),
        lambda x: qf.linear_hypothesis(x, GROUPS),
        lambda x: qf.linear_hypothesis(GROUPS, x),
        lambda x: qf.canonical_correlation(x, GROUPS),
        qf.outliers,
        qf.whiten,
        qf.cos_max,
        lambda x: qf.cos_max(x, standardize=False),
        qf.diagnostics.mardia,
        qf.diagnostics.wilks_ratios,
    ],
)
def test_in_any_method(work):
    with pytest.raises(qf.SingularCovarianceError) as caught:
        work(SUMMED)
    assert caught.value.variables == INVOLVED


def test_shares_and_their_sum():
    with pytest.raises(qf.SingularCovarianceError, match="have a constant sum"):
        qf.mahalanobis(SHARES)
    total = SHARES.to_numpy().sum(axis=1)
    assert total.std() > 0
    with pytest.raises(qf.SingularCovarianceError, match="'total' is constant"):
        qf.mahalanobis(X.assign(total=total))


def test_methods_that_welcome_a_dependency_find_it():
    assert qf.collinearity(SUMMED).dependencies == (INVOLVED,)
    assert qf.principal_components(SUMMED).variances[-1] == 0
    found, exact = (qf.diagnostics.regression_distances(GROUPS, x) for x in (SUMMED, X))
    assert_allclose(found.statistic, exact.statistic, 1e-4)


@pytest.mark.parametrize(("dtype", "offset"), [("f2", 0), ("f4", 0), ("f4", 1e3), ("f8", 1e12)])
@pytest.mark.parametrize("p", [2, 7, 40])
def test_a_sum_is_refused_and_sound_data_are_not(dtype, offset, p):
    for seed in range(10):
        x = (plain.sample(np.random.default_rng(seed), 10 * p, p) + offset).astype(dtype)
        exact = x.astype(float) - offset
        found = qf.mahalanobis(x).components
        plain.assert_close(
            found,
            plain.components(exact - exact.mean(0), plain.cov(exact)),
            1e-2 if dtype == "f8" else 1e-9,
        )
        with pytest.raises(qf.SingularCovarianceError):
            qf.mahalanobis(np.c_[x, x.sum(axis=1)])


def test_close_variables_that_float32_can_tell_apart():
    close = X.assign(twin=X.sepal_length + np.float32(1e-4) * np.sin(X.index).astype(np.float32))
    assert qf.hotelling(close).statistic == qf.hotelling(close.astype(float)).statistic


def test_moments_are_those_of_the_values_as_stored():
    for column in np.float32(1e7 + np.arange(5)), np.float16(2019 + np.arange(5)):
        assert qf.moments(column).cov == 2.5
        assert (qf.moments(column[:2]) + qf.moments(column[2:])).cov == 2.5
    cov = SUMMED.cov().astype(np.float32).to_numpy() + np.float32(1e-9) * np.eye(5, dtype="f4")
    assert np.array_equal(qf.Moments(np.zeros(5), cov).cov, cov)


def test_a_rare_change_is_no_rounding():
    x = np.c_[np.random.default_rng(0).normal(size=200_000), np.full(200_000, 1000)].astype("f4")
    x[77, 1] = 1000.1
    assert qf.mahalanobis(x).statistic.argmax() == 77


def test_pairs_are_judged_by_their_usual_size():
    rng = np.random.default_rng(0)
    x = rng.lognormal(8, 2, (5000, 2)).astype("f4")
    y = (x + rng.normal(0.05, 0.1, x.shape)).astype("f4")
    exact = qf.hotelling(x.astype(float) - y)
    assert_allclose(qf.hotelling(x, y, paired=True).statistic, exact.statistic)


def test_a_narrow_matrix_of_full_rank_is_taken_as_it_is():
    cov = (0.99 ** np.abs(np.subtract.outer(np.arange(100), np.arange(100)))).astype("f2")
    assert np.array_equal(qf.corr_max(cov).matrix, qf.corr_max(cov.astype(float)).matrix)
