import numpy as np
import pandas as pd
import plain
import pytest
from numpy.testing import assert_allclose
from scipy import stats
from scipy.linalg import block_diag

import qfcore as qf

SETS = {"blood": ["Rcc", "Hg", "Hc"], "fat": ["Bfat", "SSF"]}
CALLS = {
    "hotelling": lambda x, y, sets: qf.hotelling(x, y, sets=sets),
    "mahalanobis": lambda x, y, sets: qf.mahalanobis(y[:4], x, sets=sets),
    "discriminant": lambda x, y, sets: qf.discriminant(y[:4], x, y, sets=sets),
    "manova": lambda x, y, sets: qf.manova(pd.concat([x, y]), np.arange(202) // 70, sets=sets),
    "outliers": lambda x, y, sets: qf.outliers(x, method="classical", sets=sets),
    "profiles": lambda x, y, sets: qf.clusters.profiles(
        pd.concat([x, y]), np.arange(202) // 70, sets=sets
    ),
}


def test_sets_are_whitened_and_then_partitioned(sexes):
    x, y = sexes
    found = qf.hotelling(x, y, sets=SETS)
    members = [SETS.get(name, [name]) for name in found.names]
    order = [name for own in members for name in own]
    inner = block_diag(*(plain.power(plain.pooled(x[own], y[own]), -0.5) for own in members))
    cov = inner @ plain.pooled(x[order], y[order]) @ inner
    w = plain.components(inner @ (x.mean() - y.mean())[order].to_numpy(), cov)
    starts = np.cumsum([0, *map(len, members)])[:-1]
    assert_allclose(found.contributions, found.scale * np.add.reduceat(w**2, starts), rtol=1e-8)


@pytest.mark.parametrize("call", CALLS.values(), ids=CALLS)
def test_no_recoding_within_a_set_changes_a_contribution(sexes, call):
    mixing, recoded = np.random.default_rng(0).normal(size=(3, 3)), [t.copy() for t in sexes]
    for table in recoded:
        table[SETS["blood"]] = table[SETS["blood"]].to_numpy() @ mixing + 7
    found = call(*sexes, SETS)
    assert_allclose(call(*recoded, SETS).contributions, found.contributions, rtol=1e-7, atol=1e-9)
    assert_allclose(found.contributions.sum(axis=-1), call(*sexes, None).statistic)
    assert_allclose(call(*sexes, {"w": ["Wt"]}).contributions, call(*sexes, None).contributions)


@pytest.mark.parametrize("rotation", [None, [["Wt", "Ht"]]])
def test_two_groups_are_classified_and_profiled_by_sets_as_they_are_compared(sexes, rotation):
    (x, y), options = sexes, {"sets": SETS, "rotation": rotation}
    both, labels = pd.concat(sexes), np.repeat([0, 1], [len(x), len(y)])
    found = qf.classify(x[:4], both, labels, **options)
    score = qf.discriminant(x[:4], x, y, **options)
    assert found.names == score.names
    assert_allclose(found.contributions, 2 * score.contributions, rtol=1e-7)
    quadratic = [qf.classify(x, both, labels, metric="quadratic", sets=s) for s in (SETS, None)]
    assert_allclose(*(each.scores for each in quadratic))
    with pytest.raises(ValueError, match="no contributions to sum"):
        qf.classify(x, both, labels, metric="shift", sets=SETS)

    profiles, test = qf.clusters.profiles(both, labels, **options), qf.hotelling(x, y, **options)
    assert_allclose(profiles.shares[0], test.shares)
    alone = qf.hotelling(x[SETS["fat"]], y[SETS["fat"]]).statistic
    assert profiles.t_statistics[0, profiles.names.index("fat")] ** 2 == pytest.approx(alone)
    assert "fat high" not in repr(profiles)


@pytest.mark.parametrize("design", [{}, {"serial": True}, {"clusters": "team"}])
def test_a_factor_has_one_contribution_and_interval_whatever_its_coding(sexes, design):
    found = []
    for labels in ["a", "b", "c"], [3, 1, 2]:
        tables = [t.assign(build=np.take(labels, np.digitize(t.Wt, [65, 80]))) for t in sexes]
        tables = [t.assign(team=t.index // 3) if "clusters" in design else t for t in tables]
        result = qf.hotelling(*(qf.Sample(t, factors=["build"], **design) for t in tables))
        assert result.names == (*sexes[0].columns, "build")
        boot = qf.bootstrap(result, 199, rng=1)
        found.append([result.contributions, *boot.interval(), *boot.interval(of="shares")])
    assert_allclose(*found, rtol=1e-7, atol=1e-9)


def test_a_table_may_be_all_factors():
    """For one factor, T² is a function of Pearson's statistic."""
    x, y = ({"f": np.repeat(list("abc"), counts)} for counts in ([10, 5, 5], [4, 9, 17]))
    chi2 = stats.chi2_contingency([[10, 5, 5], [4, 9, 17]]).statistic
    found = qf.hotelling(qf.Sample(x, factors="f"), pd.DataFrame(y))
    assert found.statistic == pytest.approx(48 * chi2 / (50 - chi2))
    assert qf.mahalanobis({"f": "a"}, qf.Sample(x, factors="f")).statistic == pytest.approx(0.95)


def test_samples_need_not_have_the_same_levels(genuine, counterfeit):
    x, y = genuine.assign(f=np.resize(list("ab"), 100)), counterfeit.assign(f=list("bc") * 50)
    dummies = pd.get_dummies(pd.concat([x, y]), drop_first=True, dtype=float)
    expected = qf.hotelling(dummies[:100], dummies[100:], sets={"f": ["f_b", "f_c"]})
    assert_allclose(qf.hotelling(qf.Sample(x, factors="f"), y).shares, expected.shares)
    with pytest.raises(ValueError, match="has the level 'c', but the sample has only"):
        qf.mahalanobis(y, qf.Sample(x, factors="f"))


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"sets": {"s": ["Hg", "Hc"], "t": ["Hc", "Wt"]}}, "'Hc'"),
        ({"sets": {"s": ["Hg", "iron"]}}, "'iron'"),
        ({"sets": {"Wt": ["Hg", "Hc"]}}, "'Wt'"),
        ({"sets": {"s": []}}, "'s'"),
        ({"sets": {"s": ["Hg", "Hc"]}, "rotation": [("Hg", "Wt")]}, "rotation"),
    ],
)
def test_bad_sets_are_named(sexes, options, message):
    with pytest.raises(ValueError, match=message):
        qf.hotelling(*sexes, **options)
