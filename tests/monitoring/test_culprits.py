"""Culprits, against regressions and a search of every subset."""

from itertools import combinations

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import signal

import qfcore as qf
from qfcore._base.machine.threads import one_thread


def process(rng, n, p):
    """Unit variances, and a correlation of 0.8 between neighbours."""
    return signal.lfilter([0.6], [1, -0.8], rng.normal(size=(n, p + 20)), axis=1)[:, 20:]


def biased(rng, rows, k, size=6):
    chosen = rng.random(rows.shape).argsort()[:, :k]
    rows = rows.copy()
    rows[np.arange(len(rows))[:, None], chosen] += size * rng.choice([-1, 1], chosen.shape)
    return rows, [{f"x{j + 1}" for j in own} for own in chosen]


def without(d, cov, gone):
    """The distance of the cells that are left, and what they predict of every variable."""
    left = [j for j in np.flatnonzero(~np.isnan(d)) if j not in gone]
    weights = np.linalg.solve(cov[np.ix_(left, left)], d[left])
    return weights @ d[left], cov[:, left] @ weights


def positions(names):
    return [int(name[1:]) - 1 for name in names]


@pytest.mark.parametrize("k", [1, 2, 3])
def test_biased_sensors_are_named_exactly(k):
    rng = np.random.default_rng(k)
    model, (rows, truth) = qf.monitor(process(rng, 1000, 30)), biased(rng, process(rng, 600, 30), k)
    found = qf.culprits(model.score(rows))
    assert found.flagged.all()
    assert np.mean([set(a) == b for a, b in zip(found.variables, truth, strict=True)]) > 0.93
    with one_thread():
        assert qf.culprits(model.score(rows)).shifts == found.shifts


@pytest.mark.parametrize("holes", [0, 0.2])
@pytest.mark.parametrize("wide", [False, True])
def test_shifts_are_the_residuals_of_a_regression(wide, holes):
    rng, p = np.random.default_rng(0), 40 if wide else 9
    units = np.geomspace(1, 2 if wide else 1e6, p)
    good = qf.Sample(
        process(rng, 30 if wide else 200, p) * units + 7,
        method="shrinkage" if wide else "classical",
    )
    rows = biased(rng, process(rng, 40, p), 2, 15)[0] * units + 7
    rows[rng.random(rows.shape) < holes] = np.nan
    found = qf.culprits(qf.monitor(good, nan_policy="available").score(rows))
    assert found.explained.sum() > 30
    for i in np.flatnonzero(found.explained):
        gone = positions(found.variables[i])
        rest, predicted = without(rows[i] - good.mean, good.cov, gone)
        assert found.remainder[i] == pytest.approx(rest, rel=1e-7)
        assert_allclose(found.expected[i], (good.mean + predicted)[gone], 1e-7)
        assert_allclose(np.add(found.expected[i], found.shifts[i]), rows[i, gone])


def test_no_other_set_of_that_size_does_better():
    rng = np.random.default_rng(1)
    good, rows = qf.moments(process(rng, 300, 9)), biased(rng, process(rng, 150, 9), 3, 3)[0]
    found, is_best = qf.culprits(qf.mahalanobis(rows, good)), []
    for i in np.flatnonzero(found.explained):
        subsets = combinations(range(9), len(found.variables[i]) - len(found.twins[i]))
        least = min(without(rows[i] - good.mean, good.cov, gone)[0] for gone in subsets)
        is_best.append(found.remainder[i] < least + 1e-8)
    assert len(is_best) > 130 and np.mean(is_best) > 0.97


def test_a_row_that_is_off_everywhere_has_no_culprits():
    rng = np.random.default_rng(2)
    model = qf.monitor(process(rng, 1000, 40))
    found = qf.culprits(model.score(3 * process(rng, 200, 40)))
    assert found.flagged.all() and not found.explained.any() and set(found.variables) == {()}
    assert "explains 200" in str(found) and "5 or fewer" in str(found) and found.to_frame().empty
    one = qf.culprits(model.score(np.resize([50.0, -50.0], 40)))
    assert (one.variables, one.explained) == ((), False) and "No small set explains" in str(one)
    calm = qf.culprits(model.score(np.zeros(40)))
    assert (calm.variables, calm.flagged) == ((), False) and "No culprits" in str(calm)


def test_more_can_be_asked_for():
    rng = np.random.default_rng(3)
    rows, (truth,) = biased(rng, np.zeros((1, 30)), 8)
    chart = qf.monitor(process(rng, 1000, 30)).score(rows[0])
    assert not qf.culprits(chart).explained
    assert set(qf.culprits(chart, max_variables=99).variables) == truth


@pytest.fixture
def doubled():
    rows = pd.DataFrame(np.random.default_rng(4).normal(size=(600, 9)), columns=list("abcdefghi"))
    return rows.assign(b=100 * rows.a + rows.b)


def test_near_duplicates_are_reported_together(doubled):
    model, calm = qf.monitor(doubled), doubled.mean()
    found = qf.culprits(model.score(calm + np.eye(9)[0] * 0.2))
    assert set(found.variables) == {"a", "b"} and [set(pair) for pair in found.twins] == [
        {"a", "b"}
    ]
    assert_allclose(found.to_frame()["shift"][["a", "b"]], [0.2, -20], rtol=0.01)
    run = model.score(np.tile(calm + np.eye(9)[0] * 0.2, (3, 1)))
    assert f"or {found.variables[1]}" in str(found) and " or " in str(run)
    # A value that is far out on its own tells them apart.
    assert qf.culprits(model.score(calm + np.eye(9)[1] * 450)).variables == ("b",)


def test_near_duplicates_that_move_together_are_both_named(doubled):
    row = (
        doubled.mean() + np.r_[4.3, 430, 0, 5.5, np.zeros(5)] + np.r_[np.zeros(4), 1, -1, 1, -1, 1]
    )
    found = qf.culprits(qf.monitor(doubled).score(row - np.eye(9)[3] * 0.9))
    assert set(found.variables) == {"a", "b", "d"} and found.twins == ()


@pytest.mark.parametrize("wild", [-9999, 1e30, 1e140])
def test_a_wild_value_does_not_hide_a_second_culprit(doubled, wild):
    row = doubled.mean() + np.eye(9)[5] * 4.5
    row["a"] = wild
    found = qf.culprits(qf.monitor(doubled).score(row))
    assert found.variables == ("a", "f") and found.remainder < 1
    assert found.expected[0] == pytest.approx(doubled.a.mean(), abs=0.01)


def test_with_lags_a_variable_leaves_with_its_past():
    rng = np.random.default_rng(5)
    good, rows = process(rng, 2000, 8), process(rng, 60, 8)
    rows[20:40, 3] += 7
    model = qf.monitor(good, lags=2)
    found = qf.culprits(model.score(rows))
    run = found.runs.set_index("start").loc[20]
    assert (run.length, run.variables) == (22, ("x4",)) and run.shifts[0] == pytest.approx(
        7, abs=0.4
    )
    d = rows[30:27:-1].ravel() - model.moments.mean
    rest, predicted = without(d, model.moments.cov, [3, 11, 19])
    assert_allclose([found.remainder[30], *found.shifts[30]], [rest, d[3] - predicted[3]])


def test_a_long_run_has_one_summary():
    rng = np.random.default_rng(6)
    rows = process(rng, 5000, 10)
    rows[1000:4000, [2, 7]] += [6, -8]
    chart = qf.monitor(process(rng, 1000, 10)).score(rows)
    run = qf.culprits(chart).runs.query("length > 100").squeeze()
    assert (run.start, run.length, set(run.variables)) == (1000, 3000, {"x3", "x8"})
    assert_allclose(sorted(run.shifts), [-8, 6], atol=0.15)
    assert f"{run.variables[0]} {run.shifts[0]:+.3g}" in str(chart)


@pytest.mark.parametrize("method", ["stepwise", "classical", "t", "shrinkage"])
def test_outliers(method):
    rows = process(np.random.default_rng(7), 60, 80 if method == "shrinkage" else 8)
    rows[11, [1, 5]] += [15, -12]
    result = qf.outliers(rows, method=method)
    found = qf.culprits(result)
    assert set(found.variables[11]) == {"x2", "x6"} and found.runs is None
    assert (found.flagged == result.flagged).all()
    assert qf.culprits(result.row(11)).variables == found.variables[11]


def test_any_distance_whatever_its_rotation_or_sets():
    rng = np.random.default_rng(8)
    good, row = process(rng, 300, 8), np.eye(8)[2] * 6
    results = [
        qf.mahalanobis(row, good, rotation=[(2, 3)]),
        qf.mahalanobis(row, good, sets={"s": [1, 2]}),
        qf.mahalanobis(row, qf.Sample(good, method="shrinkage")),
        qf.partition(row / 10, 0, np.cov(good.T), scale=100),
    ]
    assert {qf.culprits(result).variables for result in results} == {("x3",)}
    assert qf.culprits(results[3]).shifts[0] == pytest.approx(0.6)
    mild = qf.mahalanobis(row / 3.5, good)
    assert 0.01 < mild.pvalue < 0.2
    assert not qf.culprits(mild).flagged and qf.culprits(mild, level=0.2).variables == ("x3",)


def test_tests_of_means():
    rng = np.random.default_rng(9)
    x, y = process(rng, 400, 8) + np.eye(8)[4], process(rng, 400, 8)
    test = qf.hotelling(x, y)
    found = qf.culprits(test)
    assert found.variables == ("x5",) and found.shifts[0] == pytest.approx(1, abs=0.1)
    assert found.remainder == pytest.approx(qf.hotelling(*np.delete([x, y], 4, axis=2)).statistic)
    groups, all_rows = np.arange(800) // 267, np.vstack([x, y])
    found = qf.culprits(qf.manova(all_rows, groups))
    assert found.variables == ("x5",) and np.isnan(found.shifts[0])
    assert found.remainder == pytest.approx(qf.manova(np.delete(all_rows, 4, 1), groups).statistic)


def test_a_design_is_honoured():
    rng, ids = np.random.default_rng(10), np.arange(1200) // 20
    x = process(rng, 1200, 6) + 2 * process(rng, 60, 6)[ids] + 3 * np.eye(6)[1]
    test = qf.hotelling(qf.Sample(x, clusters=ids))
    found = qf.culprits(test)
    assert found.variables == ("x2",) and qf.culprits(qf.hotelling(x)).variables != ("x2",)
    assert found.expected[0] == pytest.approx(without(test.estimate, test.estimate_cov, [1])[1][1])
    with pytest.raises(ValueError, match="cannot honour clusters="):
        qf.culprits(qf.manova(qf.Sample(x, clusters=ids), ids % 3))


def test_a_factor_is_named_whole():
    rng = np.random.default_rng(11)
    kind = rng.integers(3, size=400)
    frame = pd.DataFrame(rng.normal(size=(400, 3)) + 6 * kind[:, None], columns=list("abc"))
    good = qf.Sample(frame.assign(kind=np.take(list("pqr"), kind)), factors=["kind"])
    row = {"a": 0, "b": 0, "c": 0, "kind": "r"}
    for result in qf.monitor(good).score(row), qf.mahalanobis(row, good):
        found = qf.culprits(result)
        assert found.variables == ("kind",) and np.isnan(found.shifts[0])


def test_one_variable():
    values = np.random.default_rng(12).normal(size=200)
    found = qf.culprits(qf.monitor(values).score([0, 9, np.nan]))
    assert found.variables == ((), ("x1",), ())
    assert found.expected[1][0] == pytest.approx(values.mean())


def test_mistakes_are_named(genuine, counterfeit):
    with pytest.raises(TypeError, match="signed score"):
        qf.culprits(qf.discriminant(counterfeit, genuine, counterfeit))
    with pytest.raises(TypeError, match="not be a Monitor"):
        qf.culprits(qf.monitor(genuine))
    with pytest.raises(ValueError, match="own verdict"):
        qf.culprits(qf.outliers(genuine), level=0.1)
    with pytest.raises(ValueError, match="max_variables"):
        qf.culprits(qf.outliers(genuine), max_variables=0)
    with pytest.raises(ValueError, match="no null distribution"):
        qf.culprits(qf.mahalanobis(counterfeit, qf.moments(genuine, method="shrinkage")))


@pytest.mark.unsanitized
def test_rows_that_changed_since_are_refused():
    rows = process(np.random.default_rng(13), 40_000, 5)
    results = (
        qf.monitor(rows[:500]).score(rows),
        qf.mahalanobis(rows, rows[:500]),
        qf.outliers(rows, level=0.5),
    )
    rows[:] = rows[::-1] * 2
    for result in results:
        with pytest.raises(ValueError, match="has been modified"):
            qf.culprits(result)
    assert "modified" in str(results[0])
