"""Collinearity, regression on components, designs and whitening."""

import numpy as np
import pandas as pd
import plain
import pytest
from numpy.testing import assert_allclose
from plain import assert_close

import qfcore as qf

METHODS = ["cos-max", "cos-square"]
WHITENINGS = ["corr-max", "ZCA", "PCA", "PCA-cor", "Cholesky", "Cholesky-cov"]


@pytest.fixture
def x():
    return pd.DataFrame(plain.sample(np.random.default_rng(0), 50, 5, 8) + 3, columns=list("abcde"))


def r_squared(x, y):
    design = np.c_[np.ones(len(x)), x]
    return 1 - np.var(y - design @ np.linalg.lstsq(design, y, rcond=None)[0]) / np.var(y)


def test_groups_serve_as_a_rotation(sexes):
    pooled = qf.hotelling(*sexes).transformation.to_frame()
    cov = pd.DataFrame(plain.pooled(*sexes), columns=pooled.columns)
    assert qf.collinearity(corr=cov).groups == (("Bfat", "SSF"),)
    groups = qf.collinearity(corr=cov, vif_threshold=5, entry_threshold=1).groups
    assert qf.hotelling(*sexes, rotation=groups).names[3:5] == ("Hg+Hc", "Hg-Hc")
    assert qf.hotelling(*sexes, rotation=qf.collinearity(corr=np.eye(9)).groups).names[3] == "Hg"


def test_a_collinearity_spread_over_many_variables_is_one_group():
    z = np.random.default_rng(0).normal(size=(5000, 42))
    found = qf.collinearity(np.c_[z[:, :41], z[:, :40].sum(1) + 1.7 * z[:, 41]])
    assert found.groups == (tuple(f"x{j}" for j in [*range(1, 41), 42]),)


@pytest.mark.parametrize("method", METHODS)
def test_exact_dependencies_are_named(x, method):
    data = x.assign(total=1000 * x.a - 2 * x.b + 7, one=0.1, twin=x.d)
    found = qf.collinearity(data, method=method, sets={"pair": ["c", "e"]})
    assert found.dependencies == (("a", "b", "total"), ("one",), ("d", "twin"))
    assert found.groups == (("a", "b", "total"), ("d", "twin"))
    assert_allclose(found.null_vectors[0], [1000, -2, 0, 0, 0, -1, 0, 0], rtol=1e-9)
    assert "total = 1000 a - 2 b + constant\n  one = constant\n  twin = d + constant" in str(found)
    free = np.isin(data.columns, ["c", "e"])
    assert np.array_equal(np.isfinite(found.vif), free)
    assert_allclose(found.vif[free], [1 / (1 - r_squared(x.drop(columns=v), x[v])) for v in "ce"])
    assert found.gvif["pair"] == pytest.approx(qf.collinearity(x, sets={"s": ["c", "e"]}).gvif["s"])
    assert np.isinf(found.condition_indices).sum() == 3


def test_dummies_and_too_few_rows(x):
    dummies = pd.get_dummies(pd.Series(list("uvw") * 17)[:50])
    assert qf.collinearity(x.join(dummies)).dependencies == (("u", "v", "w"),)
    short = qf.collinearity(x[:4])
    assert np.ptp(x[:4].to_numpy() @ short.null_vectors.T, axis=0) == pytest.approx(
        [0, 0], abs=1e-12
    )
    assert "4 rows of 5 variables" in str(short)


def test_condition_indices(x):
    values = np.linalg.svd((x - x.mean()) / x.std(), compute_uv=False)
    assert_close(qf.collinearity(x).condition_indices, values[0] / values, 1e-12)


@pytest.mark.parametrize(
    ("method", "transform"), [("cos-max", qf.cos_max), ("cos-square", qf.cos_square)]
)
def test_component_regression(x, method, transform):
    predictors, y = x.drop(columns="b"), x.b
    u = transform(predictors).components * np.sqrt(49)
    slopes = np.linalg.lstsq(np.c_[np.ones(50), u], y, rcond=None)[0][1:]
    result = qf.component_regression(predictors, y[::-1], method=method)
    assert_close(result.coefficients, slopes, 1e-10)
    assert result.r_squared == pytest.approx(r_squared(predictors, y))
    assert result.ranking == tuple(predictors.columns[np.argsort(-np.abs(slopes))])
    for same in (
        {"x": x, "response": "b"},
        {"x": qf.moments(x), "response": 1},
        {"corr": x.corr(), "response": "b"},
        {"corr": predictors.cov(), "response": predictors.corrwith(y)[::-1]},
    ):
        explained = qf.component_regression(**same, method=method).explained
        assert_close(explained, [r_squared(column, y) for column in u.T], 1e-10)


def test_a_perfect_fit(x):
    assert qf.component_regression(x, x.a + x.b).r_squared == pytest.approx(1)


@pytest.mark.parametrize("method", METHODS)
def test_an_orthogonalised_design_keeps_its_scale(x, method):
    x = x * [1, 1e3, 1e-3, 5, 1]
    result = qf.orthogonalize(x, method=method)
    new = result.to_frame()
    assert_allclose(new.corr(), np.eye(5), atol=1e-11)
    assert_allclose([new.mean(), new.std()], [x.mean(), x.std()], rtol=1e-11)
    assert_allclose(new.corrwith(x), result.cosines)
    assert_allclose(qf.orthogonalize(new, method=method).design, new, rtol=1e-9)
    raw = qf.orthogonalize(x, method=method, center=False).design / np.linalg.norm(x, axis=0)
    assert_allclose(raw.T @ raw, np.eye(5), atol=1e-10)


@pytest.mark.parametrize("method", WHITENINGS)
@pytest.mark.parametrize("units", [1, [1e-6, 1, 1e6, 1e3, 1e-3]])
def test_whitening_gives_the_identity(x, method, units):
    x = x * units
    result = qf.whiten(x, method=method)
    assert_allclose(plain.cov(result.components), np.eye(5), atol=1e-10)
    assert_allclose(result.transform(x[x.columns[::-1]][:3]), result.components[:3])
    assert_allclose(result.correlations, np.corrcoef(x.T, result.components.T)[:5, 5:], atol=1e-10)


def test_whitening_definitions_and_signs(x):
    s, r, sd = plain.cov(x), np.corrcoef(x.T), x.std().to_numpy()

    def principal(a):
        values, vectors = np.linalg.eigh(a)
        rows = (vectors / np.sqrt(values)).T[::-1]
        return rows * np.sign(np.diag(rows))[:, None]

    expected = {
        "zca-cor": plain.power(r, -0.5) / sd,
        "ZCA": plain.power(s, -0.5),
        "PCA": principal(s),
        "PCA-cor": principal(r) / sd,
        "Cholesky": np.linalg.cholesky(np.linalg.inv(s)).T,
        "Cholesky-cov": np.linalg.inv(np.linalg.cholesky(s)),
    }
    for method, matrix in expected.items():
        assert_close(qf.whiten(x, method=method).matrix, matrix, 1e-11)
    assert_close(qf.whiten(x).matrix, qf.corr_max(s).matrix, 1e-12)


def test_rows_that_are_left_out_keep_their_place(x):
    x.loc[7, "c"] = np.nan
    for analyse in (qf.whiten, qf.cos_max, qf.cos_square):
        result = analyse(x, nan_policy="omit")
        assert result.n_omitted == 1
        assert np.isnan(result.components[7]).all()
        assert_close(np.delete(result.components, 7, 0), analyse(x.dropna()).components, 1e-13)
