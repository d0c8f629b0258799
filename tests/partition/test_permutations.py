"""Permutation p-values against brute force, on ties and on clusters."""

import itertools

import numpy as np
import pytest
from scipy import stats

import qfcore as qf

X, Y = np.array([6, 5, 2, 2, 2]), np.array([3, 0, 1, 0, 1])
SCALES = [(0, 1, "f8"), (250, 1e-3, "f8"), (1.7e9, 0.1, "f8"), (3, 0.1, "f4")]


def stored(values, offset, unit, dtype):
    return (offset + values * unit).astype(dtype)


@pytest.mark.parametrize("scale", [*SCALES, (250, 1e-3, "f4")])
def test_two_samples(scale):
    result = qf.hotelling(stored(X, *scale), stored(Y, *scale), n_permutations=999)
    assert result.permutation_pvalue == 20 / 252


@pytest.mark.parametrize("scale", SCALES)
def test_signs(scale):
    x, y = np.array([6, 5, 2, 2, 2, 4, 1, 3]), np.array([3, 0, 1, 3, 1, 2, 3, 0])
    sums = np.array(list(itertools.product((1, -1), repeat=8))) @ (x - y)
    expected = np.mean(np.abs(sums) >= (x - y).sum())
    paired = qf.hotelling(stored(x, *scale), stored(y, *scale), paired=True, n_permutations=999)
    single = qf.hotelling(stored(x - y, *scale), mu=scale[0], n_permutations=999)
    assert paired.permutation_pvalue == single.permutation_pvalue == expected


@pytest.mark.parametrize("scale", SCALES[1:])
@pytest.mark.parametrize("n", [6, 40])
def test_scores_of_several_variables_in_any_units(scale, n):
    """With 40 rows the arrangements are drawn, and with 6 listed."""
    for seed in range(10):
        x, y = np.random.default_rng(seed).integers(0, 3, (2, n, 2))
        exact = qf.hotelling(x, y, n_permutations=999, rng=1)
        found = qf.hotelling(stored(x, *scale), stored(y, *scale), n_permutations=999, rng=1)
        assert found.permutation_pvalue == exact.permutation_pvalue


@pytest.mark.parametrize(("offset", "dtype"), [(1e6, "f4"), (1e5, "f4"), (100, "f2"), (1e14, "f8")])
@pytest.mark.parametrize("n", [40, 1000])
def test_coarse_storage_makes_no_ties_of_its_own(offset, dtype, n):
    x, y = stored(np.random.default_rng(4).normal(size=(2, n, 3)), offset, 1, dtype)
    found = qf.hotelling(x, y, n_permutations=999, rng=1)
    exact = qf.hotelling(*(a.astype(float) - offset for a in (x, y)), n_permutations=999, rng=1)
    assert found.permutation_pvalue == exact.permutation_pvalue


def test_all_arrangements_are_counted_when_the_smaller_sample_has_most_of_the_clusters():
    rng = np.random.default_rng(0)
    few_rows, many_rows = rng.normal(size=65), rng.normal(size=(2, 40))
    clusters = [*few_rows[:, None], *many_rows]
    x = qf.Sample(few_rows, clusters=np.arange(65))
    y = qf.Sample(many_rows.ravel(), clusters=100 + np.arange(80) // 40)
    test = qf.hotelling(x, y, n_permutations=50_000, rng=1)

    def t_squared(pair):
        second = np.concatenate([clusters[k] for k in pair])
        first = np.concatenate([rows for k, rows in enumerate(clusters) if k not in pair])
        return stats.ttest_ind(first, second).statistic ** 2

    statistics = np.array([t_squared(pair) for pair in itertools.combinations(range(67), 2)])
    assert test.n_permutations == len(statistics) == 2211
    assert test.permutation_pvalue == pytest.approx(np.mean(statistics >= statistics[-1]))
