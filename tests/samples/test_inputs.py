"""What is accepted, what is refused, and the inputs on which other tools go wrong."""

import re
from decimal import Decimal

import numpy as np
import pandas as pd
import plain
import pytest
from plain import FORGERY, assert_close

import qfcore as qf

X = pd.DataFrame(np.random.default_rng(0).normal(size=(20, 3)), columns=list("abc"))
EYE = np.eye(2)
RESULT = qf.hotelling(X)


def with_cell(value):
    changed = X.astype(object if isinstance(value, str) else float)
    changed.loc[4, "b"] = value
    return changed


REFUSALS = {
    "x has a missing value (NaN) at row 4, column 'b'": lambda: qf.hotelling(with_cell(np.nan)),
    "y has infinity at row 4, column 'b'": lambda: qf.hotelling(X, with_cell(np.inf)),
    "x has infinity at row 4, column 'b'": lambda: qf.mahalanobis(with_cell(-np.inf), X),
    "data has infinity at row 4": lambda: qf.moments(with_cell(np.inf), nan_policy="omit"),
    "column 'b' has text ('1,5')": lambda: qf.moments(with_cell("1,5")),
    "column 'sex'": lambda: qf.moments(qf.datasets.athletes()),
    "column 'c' is categorical": lambda: qf.moments(X.assign(c=pd.Categorical(range(20)))),
    "data holds complex values": lambda: qf.moments(X.to_numpy() * 1j),
    "the rows of data differ in length": lambda: qf.moments([[1, 2], [3]]),
    "only x has 'c', and only y has 'C'": lambda: qf.hotelling(X, X.rename(columns={"c": "C"})),
    "more than one variable named 'a'": lambda: qf.moments(X[["a", "a"]]),
    "reference has 3 variables, but x has 2": lambda: qf.mahalanobis([1, 2], X),
    "which has no names, is ambiguous": lambda: qf.discriminant([1, 2, 3], X, X[["c", "b", "a"]]),
    "not of shape (2, 2, 2)": lambda: qf.moments(np.ones((2, 2, 2))),
    "not of shape (2, 2, 2, 2)": lambda: qf.hotelling(np.ones((2, 2, 2, 2))),
    "x has no rows": lambda: qf.hotelling(X[:0]),
    "n = 3, but p = 3 needs at least 4": lambda: qf.hotelling(X[:3]),
    "a covariance needs at least 2": lambda: qf.moments(X[:1]),
    "'b' is constant": lambda: qf.hotelling(X.assign(b=0.1)),
    "'a' is constant": lambda: qf.hotelling(X, (X * 2).assign(a=X.a + 0.1), paired=True),
    "too large for double precision": lambda: qf.moments(X * 1e200),
    "too small for double precision": lambda: qf.moments(X * 1e-200),
    "'x1' is constant": lambda: qf.hotelling([1.3, 2.5, 1091.4], [1.2, 2.4, 1091.3], paired=True),
    "'c' is constant": lambda: qf.hotelling(
        sum(qf.moments(X.assign(c=c)) for c in (0.1, 0.3 - 0.2))
    ),
    "only x has 'a' and 'c'": lambda: qf.mahalanobis(X.iloc[0], X[["b"]]),
    "rotation must have 3 columns": lambda: qf.hotelling(X, rotation=np.eye(4, dtype=int)),
    "rotation names True": lambda: qf.hotelling(X, rotation=[(True, False)]),
    "names must be a list of names": lambda: qf.Moments(0, 1, names=5),
    "x is too far from the centre": lambda: qf.partition([1e200, 0], 0, EYE),
    "row 1 of u is too far": lambda: qf.partition_bilinear([[1, 1], [1e200, 0]], [1e200, 0], EYE),
    "cov is not symmetric": lambda: qf.corr_max([[1, 0.5], [0.2, 1]]),
    "a correlation of 2": lambda: qf.corr_max([[1, 2], [2, 1]]),
    "cov is indefinite": lambda: qf.Moments([0] * 3, 1.9 * np.eye(3) - 0.9),
    "a[1] is indefinite": lambda: qf.sqrtm([EYE, -EYE]),
    "a is singular": lambda: qf.inv_sqrtm(np.ones((2, 2))),
    "a has a missing value": lambda: qf.sqrtm(EYE * np.nan),
    "rotation is not orthogonal": lambda: qf.corr_max(EYE, rotation=[[1, 0.5], [0, 1]]),
    "rotation names 'z'": lambda: qf.hotelling(X, rotation=[("a", "z")]),
    "rotation has 'b' more than once": lambda: qf.hotelling(X, rotation=[("a", "b"), ("b", "c")]),
    "paired row by row, but have 20 and 19": lambda: qf.hotelling(X, X[1:], paired=True),
    "paired must be True or False": lambda: qf.hotelling(X, X, paired="no"),
    "needs its sample size": lambda: qf.hotelling(qf.Moments([1, 1], EYE)),
    "scale must be positive": lambda: qf.partition([1, 1], 0, EYE, scale=0),
    "nan_policy must be 'raise', 'omit' or 'available'": lambda: qf.hotelling(X, nan_policy="drop"),
    "give either data or gram": lambda: qf.cos_max(X, gram=EYE),
    "pass it as corr=": lambda: qf.collinearity(X.corr()),
    "data looks like a correlation or cov": lambda: qf.collinearity(X.cov()),
    "x looks like a correlation": lambda: qf.component_regression(X.corr(), response="a"),
    "n = 2, but p = 2 needs 3": lambda: qf.component_regression(X[:2], response="a"),
    "gram is singular": lambda: qf.cos_square(gram=np.ones((2, 2))),
    "gram holds no means": lambda: qf.cos_max(gram=EYE).transform([1, 2]),
    "tol must not be negative": lambda: qf.sds(EYE, tol=-1),
    "v is not symmetric": lambda: qf.sds([[1, 0.5], [0.2, 1]]),
    "corr must be a square matrix": lambda: qf.dilution_weights(X),
    "corr is indefinite": lambda: qf.dilution_weights(1.9 * np.eye(3) - 0.9),
    "predictions of 'b' are constant": lambda: qf.dilution_weights(predictions=X.assign(b=1)),
    "log_likelihoods has infinity": lambda: qf.dilution_weights(EYE, log_likelihoods=[0, np.inf]),
    "limits must be positive": lambda: qf.chebyshev_bound(EYE, [1, 0]),
    "sets names 'z'": lambda: qf.collinearity(X, sets={"s": ["a", "z"]}),
    "the response is constant": lambda: qf.component_regression(X, np.ones(20)),
    "with response, is indefinite": lambda: qf.component_regression(corr=EYE, response=[0.9, 0.9]),
    "y has a missing value": lambda: qf.component_regression(X, with_cell(np.nan).b),
    "design has a missing value": lambda: qf.orthogonalize(with_cell(np.nan)),
    "method must be 'corr-max'": lambda: qf.whiten(X, method="ica"),
    "no data to resample": lambda: qf.bootstrap(qf.partition([1, 1], 0, EYE)),
    "the bootstrap needs its rows": lambda: qf.bootstrap(qf.hotelling(qf.moments(X))),
    "not be a DataFrame": lambda: qf.bootstrap(X),
    "n_resamples must be a whole number": lambda: qf.bootstrap(RESULT, 0),
    "workers must be a whole number": lambda: qf.bootstrap(RESULT, workers=0),
    "rng must be": lambda: qf.bootstrap(RESULT, rng="seed"),
    "R counts from 1": lambda: qf.bootstrap(RESULT, indices=[range(1, 21)]),
    "resampled separately": lambda: qf.bootstrap(qf.hotelling(X, -X), indices=[[0] * 40]),
    "would need 250.0 TB": lambda: qf.bootstrap(RESULT, 10**13),
    "scoring 1,000,000,000,000 rows": lambda: qf.partition(
        np.broadcast_to(1.0, (10**12, 2)), 0, EYE
    ),
    "such as 0.95, not 95": lambda: qf.bootstrap(RESULT, 99).interval(95),
    "method must be 'mirrored'": lambda: qf.bootstrap(RESULT, 99).interval(method="perc"),
}


@pytest.mark.parametrize("message", REFUSALS)
def test_an_error_names_its_cause(message):
    errors = (ValueError, TypeError, MemoryError, np.linalg.LinAlgError)
    with pytest.raises(errors, match=re.escape(message)):
        REFUSALS[message]()


def unaligned(a):
    return np.frombuffer(b"\0" + a.astype(float).tobytes(), offset=1).reshape(a.shape)


LAYOUTS = {
    "int8": lambda a: a.astype(np.int8),
    "uint64": lambda a: a.astype(np.uint64),
    "float16": lambda a: a.astype(np.float16),
    "long double": lambda a: a.astype(np.longdouble),
    "big-endian": lambda a: a.astype(">f8"),
    "columns first": np.asfortranarray,
    "reversed": lambda a: a[::-1, ::-1].copy()[::-1, ::-1],
    "strided": lambda a: np.kron(a, np.ones((2, 3)))[::2, ::3],
    "read-only": lambda a: np.broadcast_to(a, a.shape),
    "unaligned": unaligned,
    "lists": np.ndarray.tolist,
    "decimals": lambda a: [[Decimal(v) for v in row] for row in a],
    "masked": np.ma.array,
    "nullable frame": lambda a: pd.DataFrame(a).astype("Int64"),
    "records": lambda a: pd.DataFrame(a).to_records(index=False),
    "dict": lambda a: dict(enumerate(a.T)),
}


@pytest.mark.parametrize("layout", LAYOUTS.values(), ids=LAYOUTS)
def test_any_container_dtype_or_stride(layout):
    x = np.random.default_rng(0).integers(0, 100, (150, 5)).astype(float)
    given = layout(x.copy())
    result = qf.mahalanobis(given)
    assert_close(result.components, plain.components(x - x.mean(0), plain.cov(x)), 1e-12)
    ours, usual = (qf.bootstrap(qf.hotelling(rows), 9, rng=0).replicates for rows in (given, x))
    assert_close(ours, usual, 1e-12)
    assert np.array_equal(pd.DataFrame(given).to_numpy(float), x)


def test_inputs_stay_writable_and_results_do_not():
    s, u = np.array([[2.0, 1], [1, 2]]), np.ones(2)
    result = qf.partition(u, u * 0, s)
    qf.Moments(u, s)
    assert s.flags.writeable
    assert u.flags.writeable
    assert not result.contributions.flags.writeable


def test_labels_are_matched_by_name(genuine, counterfeit):
    backwards = genuine.columns[::-1]
    note = pd.Series(FORGERY, genuine.columns)
    expected = qf.discriminant(note, genuine, counterfeit).contributions
    result = qf.discriminant(dict(note[backwards]), genuine, counterfeit[backwards])
    assert_close(result.contributions, expected, 1e-12)
    shuffled = qf.partition(note[backwards], genuine.mean(), genuine.cov().loc[backwards])
    assert_close(shuffled.contributions, qf.mahalanobis(FORGERY, genuine).contributions, 1e-11)
    paired = qf.hotelling(genuine, counterfeit[::-1], paired=True)
    assert_close(paired.contributions, qf.hotelling(genuine - counterfeit).contributions, 1e-12)


def test_missing_values(level):
    holed = with_cell(np.nan)
    result = qf.hotelling(holed, nan_policy="omit")
    assert result.n_omitted == 1
    assert np.array_equal(result.contributions, qf.hotelling(X.drop(4)).contributions)
    for scored in qf.mahalanobis(holed, X), qf.discriminant(holed, X, X + 1):
        assert np.array_equal(np.isnan(scored.contributions), np.tile(X.index == 4, (3, 1)).T)
        assert "nan" in str(scored)
    assert scored.predicted[4] is None


def test_units_that_defeat_a_pseudo_inverse(sexes):
    scaled = [group.assign(Wt=group.Wt * 1e4, Rcc=group.Rcc * 1e-4) for group in sexes]
    assert qf.hotelling(*scaled).statistic == pytest.approx(1199.1254125072, abs=1e-9)


def test_data_and_a_given_covariance_agree_across_scales():
    x = (X + 5) * [1e6, 1, 1e6]
    assert_close(qf.partition(x, x.mean(), x.cov()).statistic, qf.mahalanobis(x).statistic, 1e-12)


def test_more_columns_than_rows():
    x, y = np.random.default_rng(0).normal(size=(2, 10, 5000))
    with pytest.raises(qf.SingularCovarianceError, match="n = 20, but p = 5000.*shrinkage"):
        qf.hotelling(x, y)


@pytest.mark.parametrize("offset", [0, 1e6])
def test_a_sum_of_two_columns_is_named(offset):
    x = X + offset
    with pytest.raises(qf.SingularCovarianceError) as caught:
        qf.mahalanobis(x.assign(total=x.a + x.c))
    assert caught.value.variables == ("a", "c", "total")


def test_proportions():
    with pytest.raises(qf.SingularCovarianceError, match="constant sum; dropping one"):
        qf.mahalanobis(X.abs().div(X.abs().sum(axis=1), axis=0))


def test_nearly_singular_data_warn():
    with pytest.warns(qf.AccuracyWarning, match="'a' and 'c' are almost linearly dependent"):
        qf.hotelling(X.assign(c=X.a + 3e-6 * X.c))


def test_a_row_near_the_centre_is_never_negative(genuine):
    rows = genuine.mean().to_numpy() + 1e-14 * np.random.default_rng(0).normal(size=(500, 6))
    assert qf.mahalanobis(rows, genuine).statistic.min() >= 0


def test_the_root_of_equal_correlations_is_real_and_symmetric():
    root = qf.sqrtm(0.06 * np.eye(19) + 0.94)
    assert np.array_equal(root, root.T)
    assert_close(root, 0.06**0.5 * np.eye(19) + ((0.06 + 19 * 0.94) ** 0.5 - 0.06**0.5) / 19, 1e-14)


def test_a_sample_in_another_order_is_still_itself():
    assert qf.mahalanobis(X[::-1], X).distribution == "beta"
    assert qf.mahalanobis(X.assign(b=-X.b), X).distribution == "F"


def test_one_variable_takes_a_vector_as_its_rows():
    rows = X.b.set_axis([7] * 20)
    assert_close(
        qf.mahalanobis(rows, X[["b"]]).statistic, (X.b - X.b.mean()) ** 2 / X.b.var(), 1e-13
    )
