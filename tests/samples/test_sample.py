"""`Sample` itself, and what its reader refuses."""

import pickle

import numpy as np
import pandas as pd
import plain
import pytest
from containers import KINDS
from numpy.testing import assert_allclose, assert_array_equal

import qfcore as qf

IRIS = qf.datasets.iris()
X = IRIS.iloc[:50, 1:]
HOLED = X.mask((X.index == 7)[:, None] & (X.columns == "petal_width"))


@pytest.mark.parametrize("kind", KINDS)
def test_what_a_sample_knows(kind):
    made, complete = qf.Sample(KINDS[kind](HOLED), nan_policy="omit"), X.drop(7).to_numpy()
    for sample in made, pickle.loads(pickle.dumps(made)):
        assert (sample.n, sample.n_omitted, sample.method) == (49, 1, "classical")
        assert sample.names in (tuple(X), ("x1", "x2", "x3", "x4"))
        assert_array_equal(sample.rows, complete)
        assert_allclose(sample.mean, complete.mean(axis=0), 1e-14)
        assert_allclose(sample.cov, plain.cov(complete), 1e-12)
        assert sample.moments.n_omitted == 1 and "49 rows, 1 more left out" in repr(sample)


def test_a_bad_value_is_refused_at_once_and_a_sample_cannot_change():
    with pytest.raises(ValueError, match="data has a missing value .* row 7"):
        qf.Sample(HOLED)
    with pytest.raises(ValueError, match="method must be 'classical'"):
        qf.Sample(X, method="robust")
    rows = X.to_numpy(copy=True)
    sample = qf.Sample(rows)
    rows[:] = 0
    assert_array_equal(sample.rows, X)
    assert not sample.rows.flags.writeable
    with pytest.raises(AttributeError):
        sample.n = 3


@pytest.mark.parametrize("method", ["classical", "huber"])
def test_a_large_table_that_changes_under_a_sample_is_refused(method):
    rows = plain.sample(np.random.default_rng(0), 50_000, 3)
    sample = qf.Sample(rows, method=method)
    before = qf.hotelling(sample).statistic
    works = qf.whiten, qf.mahalanobis, qf.principal_components, qf.outliers, lambda s: s.rows
    assert all(work(sample) is not None for work in works)
    rows[:100] += 5
    assert qf.hotelling(sample).statistic == before
    for needs_rows in works:
        with pytest.raises(ValueError, match="has been modified"):
            needs_rows(sample)


@pytest.mark.parametrize("method", ["trimmed", "t", "shrinkage"])
def test_a_method_is_that_of_moments(method):
    sample = qf.Sample(HOLED, method=method, nan_policy="omit")
    moments = qf.moments(X.drop(7), method=method)
    assert qf.moments(sample) is sample.moments
    assert_array_equal(sample.cov, moments.cov)
    result = qf.mahalanobis(X.iloc[3][::-1], sample)
    assert result.statistic == qf.mahalanobis(X.iloc[3], moments).statistic
    assert f"reference (49 rows, 1 more left out, {method} estimate)" in str(result)
    assert_allclose(qf.whiten(sample).components[3], result.components, 1e-10)
    with pytest.raises(ValueError, match=f"Sample with method='{method}', so method='huber'"):
        qf.moments(sample, method="huber")


def test_outliers_take_the_method_of_a_sample():
    found = qf.outliers(qf.Sample(X, method="huber"))
    assert_array_equal(found.pvalue, qf.outliers(X, method="huber").pvalue)
    with pytest.raises(ValueError, match="no p-values for the method 'sum-difference'"):
        qf.outliers(qf.Sample(X, method="sum-difference"))
    with pytest.raises(ValueError, match="cannot honour the method 't'"):
        qf.outliers(qf.Sample(X, method="t"), method="classical")


def test_r_checks_a_robust_sample_from_its_moments(tmp_path, rscript):
    sample = qf.Sample(X, method="t")
    works = qf.whiten, qf.cos_max, qf.collinearity, qf.mahalanobis, qf.hotelling
    qf.export({work.__name__: work(sample) for work in works}, tmp_path / "check.R")
    assert "R confirms every value" in rscript('source("check.R")')


def test_a_column_of_text_serves_only_as_groups():
    sample = qf.Sample(IRIS)
    assert "only for groups: species" in repr(sample)
    assert qf.manova(sample, "species").statistic == pytest.approx(32.47732, abs=1e-5)
    assert (qf.classify(sample, sample, "species").predicted == IRIS.species).sum() == 147
    others = qf.hotelling, qf.outliers, qf.corr_max, lambda s: qf.manova(s, IRIS.species)
    for work in *others, lambda s: s.cov, lambda s: qf.mahalanobis(s, X):
        with pytest.raises(TypeError, match="column 'species' has text"):
            work(sample)


def test_groups_may_name_the_index():
    assert qf.manova(IRIS.set_index("species"), "species").levels[0] == "setosa"


@pytest.mark.parametrize("row", [X.iloc[0], X.iloc[0][::-1], dict(X.iloc[0]), list(X.iloc[0])])
def test_beside_a_table_a_vector_is_one_row(row):
    rest = X[1:]
    d = (X.iloc[0] - rest.mean()).to_numpy()
    expected = 49 / 50 * d @ np.linalg.solve(rest.cov(), d)
    assert qf.hotelling(row, rest).statistic == pytest.approx(expected, 1e-10)
    assert qf.hotelling(rest, row).statistic == pytest.approx(expected, 1e-10)
    assert qf.discriminant(X.iloc[0], row, rest).predicted == "first"


def test_a_column_is_not_taken_for_a_row():
    with pytest.raises(ValueError, match="x has 1 variable, but y has 4"):
        qf.hotelling(X.sepal_length[:4], X)


@pytest.mark.parametrize("kind", ["pandas", "NumPy", "polars", "xarray", "Dask frame"])
@pytest.mark.parametrize(
    "work",
    [
        qf.moments,
        qf.Sample,
        qf.principal_components,
        qf.whiten,
        qf.hotelling,
        qf.outliers,
        qf.diagnostics.mardia,
        lambda matrix: qf.moments(matrix, method="shrinkage"),
        lambda matrix: qf.mahalanobis(np.zeros(13), matrix),
    ],
)
def test_a_matrix_is_not_taken_for_rows(work, kind):
    with pytest.raises(ValueError, match="looks like a correlation or covariance matrix"):
        work(KINDS[kind](qf.datasets.pitprops()))


def test_the_ways_to_pass_a_matrix():
    props = qf.datasets.pitprops()
    with pytest.raises(ValueError, match="pass it as cov="):
        qf.principal_components(props[::-1])
    found = qf.principal_components(cov=props)
    assert round(found.proportions[0], 4) == 0.3245 and found.names == tuple(props)
    with pytest.raises(ValueError, match=r"qf.Moments\(mean, cov, n\)"):
        qf.mahalanobis(X[:2], X.cov())
    assert_allclose(qf.moments([props]).mean, props.mean())
    with pytest.raises(ValueError, match="y looks like"):
        qf.hotelling(X, X.cov())
    assert qf.hotelling([[2, 1], [1, 3]], X.to_numpy()[:, :2]).df == (2, 49)
    assert qf.moments([[1, 2], [2, 1]]).n == 2  # symmetric, but no covariance


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize(
    "work", [qf.moments, qf.outliers, lambda x, **k: qf.manova(x, X.index % 2, **k)]
)
def test_an_empty_column_is_named(work, kind):
    with pytest.raises(ValueError, match="no complete rows: '(petal_width|x4)' is empty"):
        work(KINDS[kind](X.assign(petal_width=np.nan)), nan_policy="omit")


def test_a_column_that_leaves_too_few_rows_is_named():
    sparse = X.assign(petal_width=X.petal_width[:3])
    with pytest.raises(qf.SingularCovarianceError, match="'petal_width' is missing in 47 rows"):
        qf.hotelling(sparse, nan_policy="omit")
    with pytest.raises(ValueError, match="'b' is empty"):
        qf.hotelling(
            {"a": [1, 2], "b": [1, 3]},
            {"a": [1, 2], "b": [None] * 2},
            paired=True,
            nan_policy="omit",
        )


WIDE = pd.DataFrame(np.random.default_rng(0).normal(size=(5, 8)))


@pytest.mark.parametrize(
    "work",
    [
        qf.hotelling,
        lambda x: qf.hotelling(x, WIDE[:2] + 1),
        lambda x: qf.hotelling(x, WIDE + 1, equal_cov=False),
        lambda x: qf.hotelling(x, n_permutations=9),
        qf.mahalanobis,
        lambda x: qf.mahalanobis(WIDE.iloc[0], x),
        lambda x: qf.discriminant(WIDE.iloc[0], x, WIDE[:2] + 1),
        lambda x: qf.moments(x, method="t"),
        lambda x: qf.diagnostics.component_residuals(x, 1, method="t"),
        qf.whiten,
        qf.cos_max,
        qf.orthogonalize,
        qf.outliers,
        lambda x: qf.outliers(x, method="trimmed"),
        qf.diagnostics.mardia,
        qf.diagnostics.wilks_ratios,
    ],
)
def test_shrinkage_is_advised_just_where_it_works(work):
    with pytest.raises(qf.SingularCovarianceError, match="too few rows") as caught:
        work(WIDE[:4])
    try:
        works = work(qf.Sample(WIDE[:4], method="shrinkage")) is not None
    except ValueError:
        works = False
    assert ("shrinkage" in str(caught.value)) == works


def test_a_column_that_separates_the_groups_is_said_to():
    code = IRIS.species.factorize()[0]
    for data in IRIS.assign(code=code), IRIS.assign(code=IRIS.sepal_width + code):
        first, second = data.iloc[:50, 1:], data.iloc[50:100, 1:]
        for work in (
            lambda: qf.manova(data, "species"),  # noqa: B023
            lambda: qf.discriminant_coordinates(data, "species"),  # noqa: B023
            lambda: qf.hotelling(first, second),  # noqa: B023
            lambda: qf.discriminant(first, first, second),  # noqa: B023
        ):
            with pytest.raises(
                qf.SingularCovarianceError, match="'code' is .*separates the groups"
            ):
                work()
    for column, cause in (1.0, "zero variance"), (IRIS.sepal_width * 2, "linearly dependent"):
        with pytest.raises(qf.SingularCovarianceError, match=cause):
            qf.manova(IRIS.assign(code=column), "species")
