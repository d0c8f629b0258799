"""Data that are plainly contaminated, rows in doubt, and the bootstrap of a flagged row."""

import io

import numpy as np
import pandas as pd
import plain
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats

import qfcore as qf

# The rows that robustbase's covMcd leaves farthest out, counted from 1.
CLASSICS = {
    "hbk[1:3]": range(1, 15),
    "starsCYG": [7, 11, 20, 30, 34],
    "bushfire": [*range(7, 12), *range(31, 39)],
    "wood[1:5]": [4, 6, 8, 19],
}


@pytest.mark.parametrize("name", CLASSICS)
def test_the_classic_examples(name, rscript):
    code = f"""
        x <- robustbase::{name}
        set.seed(1)
        write.csv(cbind(x, d = robustbase::covMcd(x)$mah), row.names = FALSE)"""
    table = pd.read_csv(io.StringIO(rscript(code, packages=["robustbase"])))
    expected = list(CLASSICS[name])
    assert sorted(table.pop("d").nlargest(len(expected)).index + 1) == expected
    for method in "stepwise", "mcd":
        assert list(np.flatnonzero(qf.outliers(table, method=method).flagged) + 1) == expected


@pytest.mark.parametrize("n_forged", [*range(25, 46), 66])
def test_forged_notes(n_forged, notes):
    flagged = qf.outliers(notes[: 100 + n_forged]).flagged
    assert flagged[100:].mean() >= 0.9 and flagged[:100].sum() <= 2


@pytest.mark.parametrize("kind", ["wide", "tight", "two", "all round"])
@pytest.mark.parametrize(("n", "p"), [(30, 2), (50, 5), (100, 10), (5000, 10)])
def test_two_fifths_of_the_rows_may_be_outliers(n, p, kind):
    rng, k = np.random.default_rng(n), 2 * n // 5
    for _ in range(3):
        x, count = rng.normal(size=(n, p)), {"two": 2, "all round": k}.get(kind, 1)
        directions = rng.normal(size=(count, p))[np.arange(k) % count]
        x[:k] *= 0.05 if kind == "tight" else 1
        x[:k] += 20 * directions / np.linalg.norm(directions, axis=1)[:, None]
        flagged = qf.outliers(x @ plain.sample(rng, p, p, condition=100)).flagged
        assert flagged[:k].all() and flagged[k:].sum() <= 2


def test_and_so_they_may_among_incomplete_rows():
    rng = np.random.default_rng(0)
    x = rng.normal(size=(200, 4))
    x[:80] += 12
    x[rng.random(x.shape) < 0.05] = np.nan
    flagged = qf.outliers(x, nan_policy="available").flagged
    assert flagged[:80].all() and flagged[80:].sum() <= 1


def test_a_second_group_is_flagged_with_a_note():
    iris = qf.datasets.iris().set_index("species")
    result = qf.outliers(iris)
    assert set(iris.index[result.flagged]) == {"setosa"} and "second group" in str(result)
    assert "second group" not in str(qf.outliers(iris[45:]))


def test_a_lump_in_the_middle_is_told_of():
    x = np.random.default_rng(0).normal(size=(200, 5))
    x[:90] *= 0.02
    with pytest.warns(qf.AccuracyWarning, match="many are nearly the same"):
        qf.outliers(x)


def test_ceriolis_test_is_beta_inside_and_f_outside(notes):
    result = qf.outliers(notes[:120], method="mcd")
    inside, d = result.reference.weights == 1, result.statistic
    m = inside.sum()
    assert_allclose(
        result.pvalue[inside], stats.beta.sf(d[inside] * m / (m - 1) ** 2, 3, (m - 7) / 2)
    )
    assert_allclose(
        result.pvalue[~inside], stats.f.sf(d[~inside] * m * (m - 6) / (6 * (m * m - 1)), 6, m - 6)
    )
    assert_array_equal(result.flagged, result.pvalue < 0.05 / 120)
    assert result.approximate and result.row(119).pvalue == result.pvalue[119]


def test_rows_that_are_far_but_not_flagged_get_a_line():
    quantiles = stats.norm.ppf((np.arange(97) + 0.5) / 97)
    x = pd.Series([*quantiles, 3.2, 3.3, 3.25], [f"s{k}" for k in range(100)]).to_frame("a")
    result = qf.outliers(x)
    assert not result.flagged.any() and result.doubtful[97:].all()
    assert "far from the core" in str(result) and "s98, s99, s97" in str(result)
    assert "not flagged" in str(result.row(98)) and "far from the core" in str(result.row(98))
    assert "far from" not in str(qf.outliers(quantiles))


@pytest.mark.parametrize("policy", ["omit", "available"])
def test_the_bootstrap_of_a_row_resamples_the_rows_that_it_was_measured_from(policy):
    x = plain.sample(np.random.default_rng(0), 90, 3)
    x[:5, 1] += 12
    x[10::9, 2] = np.nan
    result = qf.outliers(x, nan_policy=policy, rotation=[(0, 2)])
    rest = qf.Sample(x[~result.flagged], nan_policy=policy)
    expected = qf.bootstrap(qf.mahalanobis(x[2], rest, rotation=[(0, 2)]), 99, rng=1)
    boot = qf.bootstrap(result.row(2), 99, rng=1)
    assert_allclose(boot.replicates, expected.replicates, 1e-6)
    assert_allclose(qf.bootstrap(result, 99, rng=1).replicates[:, 2], boot.replicates, 1e-6)
    assert boot.result.flagged and "the core of data" in str(boot)


@pytest.mark.parametrize("method", ["stepwise", "classical", "t", "mcd"])
def test_a_resample_of_every_row_once_gives_the_estimate(method, notes):
    row = qf.outliers(notes[:125], method=method).row(110)
    n = int(row.reference.weights.sum()) if method == "stepwise" else 125
    assert_allclose(qf.bootstrap(row, indices=[range(n)]).replicates[0], row.contributions, 1e-6)


def test_with_shrinkage_it_is_refused():
    result = qf.outliers(np.random.default_rng(0).normal(size=(12, 20)), method="shrinkage")
    with pytest.raises(ValueError, match="cannot honour the method 'shrinkage'"):
        qf.bootstrap(result.row(0))
