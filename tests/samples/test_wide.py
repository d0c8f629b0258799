"""More variables than rows."""

import itertools
import tracemalloc

import numpy as np
import plain
import pytest
from numpy.testing import assert_allclose

import qfcore as qf


def spectra(rng, n, p):
    return rng.normal(size=(n, p)) + rng.normal(size=(n, 2)) @ np.sin([range(p), range(1, p + 1)])


def shrunk(x):
    return qf.Sample(x, method="shrinkage")


def dense(x):
    (first, second), variances = shrunk(x).moments.shrinkage, x.var(axis=0, ddof=1)
    sd = np.sqrt((1 - second) * variances + second * np.median(variances))
    return ((1 - first) * np.corrcoef(x.T) + first * np.eye(len(sd))) * np.outer(sd, sd)


@pytest.mark.parametrize("options", [{}, {"rotation": [(1, 5)]}, {"sets": {"s": [0, 3, 4]}}])
def test_the_compact_form_gives_what_the_matrix_gives(options):
    x, y = np.split(spectra(np.random.default_rng(0), 27, 150), [12])
    pooled = (11 * dense(x) + 14 * dense(y)) / 25
    expected = qf.partition(x.mean(axis=0), y.mean(axis=0), pooled, scale=12 * 15 / 27, **options)
    found = qf.hotelling(shrunk(x), shrunk(y), **options)
    plain.assert_close(found.contributions, expected.contributions, 1e-10)
    assert_allclose(found.correlations, expected.correlations, rtol=1e-9)
    y[np.eye(15, 150, dtype=bool)] = np.nan
    options = {**options, "nan_policy": "available"}
    expected = qf.mahalanobis(y, qf.Moments(x.mean(axis=0), dense(x)), **options).contributions
    assert_allclose(qf.mahalanobis(y, shrunk(x), **options).contributions, expected, atol=1e-9)


def test_no_square_matrix_is_made(tmp_path):
    x = spectra(np.random.default_rng(0), 16, 6000)
    qf.outliers(x[:, :50], method="shrinkage")  # imports are not counted
    tracemalloc.start()
    try:
        for result in (
            qf.hotelling(shrunk(x[:8]), shrunk(x[8:]), n_permutations=99, rng=1),
            qf.mahalanobis(x[0], shrunk(x[1:]), sets={"band": range(40)}),
            qf.outliers(x, method="shrinkage"),
            qf.principal_components(x),
        ):
            assert repr(result)
            qf.export(result, tmp_path / "x.rds")
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert peak < 8 * 6000**2 / 4


def test_permutations_hold_their_level_exactly():
    """Each split of the rows in turn is the observed one."""
    x, found = spectra(np.random.default_rng(0), 8, 30), []
    for chosen in map(list, itertools.combinations(range(8), 3)):
        test = qf.hotelling(shrunk(x[chosen]), shrunk(np.delete(x, chosen, 0)), n_permutations=99)
        found.append([test.permutation_pvalue, test.adjusted_pvalues.min()])
    assert_allclose(np.sort(found, axis=0).T, [np.arange(1, 57) / 56] * 2)


def test_permutations_find_the_variable_that_moved():
    x, y = np.split(spectra(np.random.default_rng(0), 40, 300), 2)
    x[:, 7] += 3
    test = qf.hotelling(shrunk(x), shrunk(y), n_permutations=999, rng=1)
    assert test.pvalue is None and np.flatnonzero(test.adjusted_pvalues < 0.05).tolist() == [7]


def test_each_row_is_measured_from_the_other_unflagged_ones():
    rng = np.random.default_rng(0)
    x = spectra(rng, 30, 200)
    x[[3, 9]] += 1.5 * rng.normal(size=(2, 200))
    found = qf.outliers(x, method="shrinkage")
    assert np.flatnonzero(found.flagged).tolist() == [3, 9]
    for i in 0, 3:
        others = np.delete(x, [i, 3, 9], axis=0)
        w = plain.components(x[i] - others.mean(axis=0), dense(others))
        plain.assert_close(found.contributions[i], w**2, 1e-9)


def test_the_bootstrap_is_refused():
    with pytest.raises(ValueError, match="cannot honour the method 'shrinkage'"):
        qf.bootstrap(qf.hotelling(shrunk(spectra(np.random.default_rng(0), 9, 20))))
