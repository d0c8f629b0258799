"""Eigenvalues beside chance: Examples 39 and 40, and plain simulations."""

import numpy as np
import plain
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats

import qfcore as qf
from qfcore import diagnostics as dg

X = np.exp(plain.sample(np.random.default_rng(10), 28, 15))


def eigenvalues(x, standardize):
    values = np.linalg.eigvalsh(np.corrcoef(x.T) if standardize else np.cov(x.T))[::-1]
    return values[: len(x) - 1]


@pytest.mark.parametrize("n", [28, 9], ids=["long", "wide"])
@pytest.mark.parametrize("standardize", [True, False])
@pytest.mark.parametrize("null", ["permutation", "normal"])
def test_replicates_are_like_those_of_a_plain_simulation(null, standardize, n):
    rng, x = np.random.default_rng(0), X[:n]
    found = dg.scree(x, null=null, standardize=standardize, rng=1)
    assert_allclose(found.variances, eigenvalues(x, standardize))
    draw = (
        (lambda: rng.normal(size=x.shape)) if null == "normal" else lambda: rng.permuted(x, axis=0)
    )
    theirs = np.array([eigenvalues(draw(), standardize) for _ in range(999)])
    theirs *= found.variances.sum() / theirs.sum(axis=1, keepdims=True)
    for k in 0, 3, -1:
        assert stats.ks_2samp(found.replicates[:, k], theirs[:, k]).pvalue > 0.002
    assert_allclose(found.pvalues, (1 + (found.replicates >= found.variances).sum(axis=0)) / 1000)


def test_example_39():
    """Two of ten variances are large; the other eight eigenvalues are then like chance."""
    x = np.random.default_rng(39).normal(size=(25, 10)) * ([6, 5] + [1] * 8)
    options = {"null": "normal", "standardize": False, "rng": 0}
    whole, rest = dg.scree(x, **options), dg.scree(x, skip=2, **options)
    plot = whole.probability_plot()
    assert whole.n_components == 2 and rest.n_components == 0 and rest.names[0] == "PC3"
    assert plot.labels[-2:].tolist() == ["PC2", "PC1"]
    assert ((plot.observed > 3 * plot.expected) == (np.arange(10) > 7)).all()
    assert_allclose(dg.scree(qf.moments(x), **options).pvalues, whole.pvalues)


def test_after_skipping_large_components_the_next_is_uniform():
    samples = np.random.default_rng(2).normal(size=(300, 20, 6)) * [40, 30, 1, 1, 1, 1]
    options = {"null": "normal", "standardize": False, "skip": 2, "n_simulations": 199}
    pvalues = [dg.scree(x, rng=k, **options).pvalues[0] for k, x in enumerate(samples)]
    assert stats.kstest(pvalues, "uniform").pvalue > 0.01


def test_an_outlier_makes_a_component_that_a_robust_estimate_does_not_see():
    x = np.random.default_rng(3).normal(size=(80, 4))
    x[0] = 30
    options = {"n_simulations": 39, "rng": 0}
    assert dg.scree(x, **options).n_components == 1
    assert dg.scree(qf.Sample(x, method="t"), **options).n_components == 0


def test_a_seed_repeats():
    first, second = (dg.scree(X, n_simulations=19, rng=5).replicates for _ in range(2))
    assert_array_equal(first, second)


@pytest.mark.parametrize(
    ("work", "message"),
    [
        (lambda: dg.scree(X[:, 0]), "needs 2 eigenvalues"),
        (lambda: dg.scree(X, skip=1), "skip needs null='normal'"),
        (lambda: dg.scree(X, skip=14, null="normal", standardize=False), "less 14"),
        (lambda: dg.scree(qf.Moments(np.zeros(2), np.eye(2), 9)), "null='permutation'"),
        (lambda: dg.scree(qf.Moments(np.zeros(2), np.eye(2)), null="normal"), "sample size"),
        (lambda: dg.scree(qf.Sample(X, method="shrinkage")), "'shrinkage'"),
        (lambda: dg.scree(np.c_[X, np.ones(28)]), "'x16'"),
    ],
)
def test_refusals(work, message):
    with pytest.raises((TypeError, ValueError, np.linalg.LinAlgError), match=message):
        work()
