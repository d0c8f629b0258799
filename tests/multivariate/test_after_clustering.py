"""The outputs of a cluster analysis (Section 4.3.3): scikit-learn, and brute force."""

import itertools

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.cluster import hierarchy
from scipy.spatial.distance import cdist
from sklearn.metrics import fowlkes_mallows_score

import qfcore as qf
from qfcore import clusters

IRIS = qf.datasets.iris()[:130]
X, LABELS = IRIS.iloc[:, 1:], IRIS.species
MEANS = X.groupby(LABELS, observed=True).mean()
RNG = np.random.default_rng(11)
CLOUD = RNG.normal(size=(40, 3))


def test_profiles_are_the_means_of_the_standardised_variables():
    expected = (MEANS - X.mean()) / X.std()
    found = clusters.profiles(X, LABELS, sets={"petal": ["petal_length", "petal_width"]})
    assert_allclose(found.deviations, expected)
    assert list(found.deviations.columns) == list(X) and found.deviations.index[0] == "setosa"


@pytest.mark.parametrize("metric", ["pooled", "euclidean"])
def test_distances_without_each_variable(metric):
    residuals = X.to_numpy() - MEANS.loc[LABELS].to_numpy()

    def distances(kept):
        within = residuals[:, kept].T @ residuals[:, kept] / 127
        inverse = np.linalg.inv(within) if metric == "pooled" else np.eye(len(kept))
        return cdist(X.iloc[:, kept], MEANS.iloc[:, kept], "mahalanobis", VI=inverse) ** 2 / len(
            kept
        )

    subsets = [[0, 1, 2, 3], *(np.delete(range(4), j) for j in range(4))]
    expected = np.dstack([distances(kept) for kept in subsets])
    cluster = clusters.drop_distances(X, LABELS, "versicolor", metric=metric)
    row = clusters.drop_distances(X, LABELS, row=110, metric=metric)
    assert_allclose(np.c_[cluster.whole, cluster.without], expected[:, 1])
    assert_allclose(np.c_[row.whole, row.without], expected[110])
    assert_array_equal(cluster.own, LABELS == "versicolor")
    assert row.own.tolist() == [False, False, True]


def cuts(tree):
    """The labels after each merge, from n - 1 clusters to 2. Ties in height do not stop it."""
    n, found = len(tree) + 1, []
    labels = np.arange(n)
    for step, pair in enumerate(tree[:-1, :2]):
        found.append(labels := np.where(np.isin(labels, pair), n + step, labels))
    return found[::-1]


@pytest.mark.parametrize("linkage", ["complete", "single", "centroid"])
def test_b_k_is_scikit_learns(linkage):
    other = hierarchy.linkage(CLOUD, "average", "cityblock")
    found = clusters.stability(CLOUD, linkage=linkage, against=other)
    pairs = zip(cuts(hierarchy.linkage(CLOUD, linkage)), cuts(other), strict=True)
    assert_allclose(found.similarity, [fowlkes_mallows_score(*pair) for pair in pairs])
    assert found.k.tolist() == list(range(2, 40))


@pytest.mark.parametrize("linkage", ["complete", "average", "ward"])
def test_ties_are_broken_as_in_the_users_own_tree(linkage):
    for x in X, np.random.default_rng(0).integers(1, 6, (100, 4)):
        found = clusters.stability(x, linkage=linkage, against=hierarchy.linkage(x, linkage))
        assert (found.similarity == 1).all()


def test_the_null_band_by_every_permutation():
    other = hierarchy.linkage(CLOUD[7:14], "single")
    found = clusters.stability(CLOUD[:7], against=other)
    orders, upper = np.array(list(itertools.permutations(range(7)))), np.triu_indices(7, 1)
    for k, (a, b) in enumerate(
        zip(cuts(hierarchy.linkage(CLOUD[:7], "complete")), cuts(other), strict=True)
    ):
        first, second = a[upper[0]] == a[upper[1]], b[orders][:, upper[0]] == b[orders][:, upper[1]]
        values = (first & second).sum(axis=1) / np.sqrt(first.sum() * second[0].sum())
        assert_allclose([found.expected[k], found.sd[k]], [values.mean(), values.std()])


def test_example_28():
    """Four real clusters survive a shaking, and a cut into more does not."""
    x = 7 * np.repeat(np.eye(4, 5), 25, axis=0) + np.random.default_rng(28).normal(size=(100, 5))
    found = clusters.stability(x, noise=0.25 * np.eye(5), rng=0)
    table = found.to_frame()
    assert table.similarity.idxmax() == 4 and table.similarity[4] > 0.98 > 0.8 > table.similarity[8]
    assert (table.similarity > table.expected + 2 * table.sd)[:20].all()
    assert_array_equal(
        clusters.stability(x, noise=0.25 * np.eye(5), rng=0).replicates, found.replicates
    )
    assert (clusters.stability(x, noise=1e-18, rng=0).similarity == 1).all()


TREE = hierarchy.linkage(CLOUD)


@pytest.mark.parametrize(
    ("work", "message"),
    [
        (lambda: clusters.drop_distances(X, LABELS), "either cluster"),
        (lambda: clusters.drop_distances(X, LABELS, "rose"), "not 'rose'"),
        (lambda: clusters.drop_distances(X, LABELS, row=130), "row"),
        (lambda: clusters.drop_distances(X.petal_width, LABELS, "setosa"), "at least 2 variables"),
        (
            lambda: clusters.drop_distances(X.mask(X == 5.1), LABELS, row=0, nan_policy="omit"),
            "row 0 was left out",
        ),
        (lambda: clusters.stability(CLOUD[:3]), "needs 4"),
        (lambda: clusters.stability(np.ones((9, 2))), "all the same"),
        (lambda: clusters.stability(CLOUD, noise=0), "must be positive"),
        (lambda: clusters.stability(CLOUD, noise=np.eye(2)), "noise"),
        (lambda: clusters.stability(CLOUD, against=TREE, n_shakes=3), "do not apply"),
        (lambda: clusters.stability(CLOUD[1:], against=TREE), r"shape \(38, 4\)"),
        (lambda: clusters.stability(CLOUD, against=TREE[::-1]), "not a linkage matrix"),
    ],
)
def test_refusals(work, message):
    with pytest.raises((ValueError, IndexError), match=message):
        work()
