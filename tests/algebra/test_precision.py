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
