"""The limits of monitors, and the false alarms that they give."""

import dask.dataframe as dd
import numpy as np
import pytest
from numpy.testing import assert_allclose
from processes import GOOD, series
from scipy import stats

import qfcore as qf


def test_the_normal_limit_is_the_f_limit():
    n, p = GOOD.shape
    wanted = p * (n * n - 1) / (n * (n - p)) * stats.f.isf(0.003, p, n - p)
    for reference in GOOD, qf.moments(GOOD), dd.from_pandas(GOOD, npartitions=3):
        assert_allclose(qf.monitor(reference, false_alarm=0.003, limit="normal").limit, wanted)
    with pytest.warns(qf.AccuracyWarning, match="given as Moments, so no rows can be held out"):
        model = qf.monitor(qf.moments(GOOD), false_alarm=0.003)
    assert model.limit == pytest.approx(wanted) and "if rows are independent" in str(model)


def holes(rng, rows):
    return np.where(rng.random(rows.shape) < 0.15, np.nan, rows)


PROCESSES = {
    "normal": (lambda r, n: series(r, n, 8, 0), {}),
    "skewed": (lambda r, n: series(r, n, 8, 0, "exponential"), {}),
    "lognormal": (lambda r, n: series(r, n, 8, 0, "lognormal"), {}),
    "AR(0.9)": (lambda r, n: series(r, n, 8, 0.9), {}),
    "AR(0.9), lags": (lambda r, n: series(r, n, 8, 0.9), {"lags": 2}),
    "AR(0.9), smoothing": (lambda r, n: series(r, n, 4, 0.9), {"smoothing": 0.2}),
    "incomplete": (lambda r, n: holes(r, series(r, n, 6, 0)), {"nan_policy": "available"}),
    "smoothing, normal": (lambda r, n: series(r, n, 8, 0), {"smoothing": 0.2, "limit": "normal"}),
}


@pytest.mark.unsanitized
@pytest.mark.parametrize("name", PROCESSES)
def test_false_alarms_hold(name):
    (draw, options), rng, rates = PROCESSES[name], np.random.default_rng(1), []
    for _ in range(60):
        model = qf.monitor(draw(rng, 1500), **options)
        chart = model.score(draw(rng, 4000))
        beyond = (chart.contributions > model.contribution_limits)[~np.isnan(chart.contributions)]
        rates.append([chart.flagged.mean(), beyond.mean()])
    assert_allclose(np.mean(rates, axis=0), 0.01, atol=0.003)


def test_p_values_hold_away_from_the_limit():
    rng = np.random.default_rng(2)
    found = [
        qf.monitor(series(rng, 800, 6, 0)).score(series(rng, 5000, 6, 0)).pvalue for _ in range(30)
    ]
    for chance in 0.001, 0.05, 0.2:
        assert np.mean(np.array(found) < chance) == pytest.approx(chance, rel=0.3)


@pytest.mark.unsanitized
def test_wide_data_hold_too():
    rng, rates = np.random.default_rng(3), []
    for _ in range(12):
        model = qf.monitor(qf.Sample(series(rng, 100, 300, 0), method="shrinkage"))
        rates.append(model.score(series(rng, 1500, 300, 0)).flagged.mean())
    assert 0.005 < np.mean(rates) < 0.02


def test_whole_clusters_are_held_out():
    """Each has its own offset in many variables, which its other rows would give away."""
    rng, rates = np.random.default_rng(4), []

    def batches(count):
        return np.tile(3 * rng.normal(size=(count, 20)), (8, 1)) + rng.normal(size=(8 * count, 20))

    for _ in range(20):
        rows, new = batches(100), batches(400)
        samples = qf.Sample(rows, clusters=np.arange(800) % 100), rows
        rates.append([qf.monitor(sample).score(new).flagged.mean() for sample in samples])
    honoured, ignored = np.mean(rates, axis=0)
    assert 0.004 < honoured < 0.02 and ignored > 0.05


def test_weights_give_the_limit_of_the_population():
    rng = np.random.default_rng(5)
    rows = np.vstack([rng.normal(size=(20_000, 3)), 3 * rng.normal(size=(20_000, 3))])
    model = qf.monitor(qf.Sample(rows, weights=np.repeat([19, 1], 20_000)))
    new = rng.normal(size=(100_000, 3)) * np.where(np.arange(100_000) % 20, 1, 3)[:, None]
    assert model.score(new).flagged.mean() == pytest.approx(0.01, rel=0.2)


def test_counts_repeat_rows():
    counts = np.arange(400) % 3
    repeated = GOOD.loc[GOOD.index.repeat(counts)]
    assert qf.monitor(qf.Sample(GOOD, counts=counts)).limit == pytest.approx(
        qf.monitor(repeated).limit
    )


def test_faults_in_the_reference_do_not_blind_it():
    rows = series(np.random.default_rng(6), 1000, 5, 0)
    clean, dirty = qf.monitor(rows).limit, rows.copy()
    dirty[500, 2] = 60
    assert qf.monitor(dirty).limit < 1.1 * clean
    dirty[::10, 0] += 15
    robust = qf.monitor(qf.Sample(dirty, method="trimmed"))
    assert robust.limit < 1.2 * clean and "ignore 100 outlying rows" in str(robust)
    assert "raise the limit" not in str(qf.monitor(rows))
    rows[::40, 0] += 30
    assert "raise the limit" in str(qf.monitor(qf.Sample(rows, method="t")))


@pytest.mark.parametrize("options", [{"smoothing": 0.1}, {"lags": 3, "nan_policy": "available"}])
def test_outliers_leave_before_they_are_spread(options):
    rows = np.random.default_rng(9).normal(size=(1000, 5))
    gapped, rows[5::20, 1] = np.where(np.arange(1000)[:, None] % 20 == 5, np.nan, rows), 20
    model = qf.monitor(qf.Sample(rows, method="trimmed"), **options)
    wanted = qf.monitor(qf.Sample(gapped, method="trimmed", nan_policy="omit"), **options)
    assert_allclose(model.moments.cov, wanted.moments.cov, atol=0.005)
    assert model.limit == pytest.approx(wanted.limit, rel=0.05)
    assert "ignore 50 outlying rows" in str(model)


def test_a_short_reference_is_remarked_on():
    rng = np.random.default_rng(7)
    assert "short for so slow a process" in str(qf.monitor(series(rng, 60, 3, 0.97)))
    assert "extrapolated" in str(qf.monitor(GOOD, false_alarm=1e-4))
    assert "extrapolated" not in str(qf.monitor(GOOD))


@pytest.mark.parametrize("memory", [0, 0.6])
def test_gaps_that_slow_an_average_are_remarked_on(memory):
    rng = np.random.default_rng(13)
    rows = holes(rng, holes(rng, series(rng, 3000, 4, memory)))
    model = qf.monitor(rows, smoothing=0.1, nan_policy="available")
    assert ("slow its moving average" in str(model)) == (memory > 0)


def test_a_gap_under_smoothing_raises_no_alarm_between_close_partners():
    rng = np.random.default_rng(8)
    twins = lambda n: rng.normal(size=(n, 1)) + 1e-3 * rng.normal(size=(n, 2))  # noqa: E731
    model, new = qf.monitor(twins(2000), smoothing=0.2, nan_policy="available"), twins(2000)
    new[::10, 0] = np.nan
    assert model.score(new).flagged.mean() < 0.02


@pytest.mark.unsanitized
def test_smoothing_holds_whether_or_not_new_rows_have_the_gaps_of_the_reference():
    rng, rates = np.random.default_rng(11), []
    for _ in range(25):
        good, new = series(rng, 2000, 4, 0), series(rng, 4000, 4, 0)
        model = qf.monitor(holes(rng, holes(rng, good)), smoothing=0.2, nan_policy="available")
        rates.append([model.score(rows).flagged.mean() for rows in (new, holes(rng, new))])
    assert_allclose(np.mean(rates, axis=0), 0.01, atol=0.003)
