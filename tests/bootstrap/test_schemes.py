"""Resamples under a design, against each replicate worked out from its own rows."""

from concurrent.futures import ThreadPoolExecutor

import numpy as np
import plain
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.signal import lfilter

import qfcore as qf

rng = np.random.default_rng(0)
SIZES = (301, 140)
ROWS = plain.sample(rng, sum(SIZES), 3) + 0.3
HOLED = np.where(np.arange(ROWS.size).reshape(-1, 3) % 7 == 0, np.nan, ROWS)
WEIGHTS, IDS = rng.lognormal(size=len(ROWS)), rng.integers(0, 40, len(ROWS))
SECOND = np.arange(len(ROWS)) >= SIZES[0]
CASES = {
    "clusters": {"clusters": IDS + 100 * SECOND},
    "clusters in both": {"clusters": IDS},
    "blocks": {"serial": True},
    "weights": {"weights": WEIGHTS},
    "weighted clusters": {"weights": WEIGHTS, "clusters": IDS},
    "missing": {"nan_policy": "available"},
    "everything": {"nan_policy": "available", "weights": WEIGHTS, "clusters": IDS},
    "t": {"method": "t"},
    "huber in blocks": {"method": "huber", "serial": True},
    "trimmed": {"method": "trimmed"},
    "shrinkage": {"method": "shrinkage"},
}


def samples(options, chosen=None):
    chosen = np.arange(len(ROWS)) if chosen is None else chosen
    rows = HOLED if "nan_policy" in options else ROWS
    return [
        qf.Sample(rows[own], **{k: v[own] if np.ndim(v) else v for k, v in options.items()})
        for own in (chosen[~SECOND[chosen]], chosen[SECOND[chosen]])
    ]


def anew(options, chosen, result, sets=None):
    """The scale and the weights of the two covariances stay those of the data."""
    x, y = samples(options, chosen)
    cov = (300 * x.cov + 139 * y.cov) / 439
    return qf.partition(x.mean, y.mean, cov, scale=result.scale, sets=sets).contributions


def run(options, n=70, sets=None, **more):
    more |= {"block_length": 9} if "serial" in options else {}
    return qf.bootstrap(qf.hotelling(*samples(options), sets=sets), n, rng=3, **more)


@pytest.mark.parametrize("sets", [None, {"s": [0, 2]}])
@pytest.mark.parametrize("case", CASES)
def test_each_replicate_repeats_the_estimate(level, case, sets):
    boot = run(CASES[case], 35, sets)
    for k in 0, 17, 34:
        expected = anew(CASES[case], boot.indices(k), boot.result, sets)
        plain.assert_close(boot.replicates[k], expected, 1e-6)


@pytest.mark.parametrize("case", ["clusters", "clusters in both"])
def test_clusters_are_drawn_whole(case):
    boot, ids = run(CASES[case], 400), CASES[case]["clusters"]
    counts = np.array([np.bincount(boot.indices(k), minlength=len(ids)) for k in range(400)])
    _, firsts, codes = np.unique(ids, return_index=True, return_inverse=True)
    assert_array_equal(counts, counts[:, firsts][:, codes])
    assert (counts[:, firsts].sum(axis=1) == len(firsts)).all()
    assert_allclose(counts.mean(axis=0), 1, atol=0.2)


def test_blocks_are_runs_of_neighbours():
    boot = run(CASES["blocks"], 400)
    counts = np.array([np.bincount(boot.indices(k), minlength=441)[:301] for k in range(400)])
    assert boot.block_lengths == (9, 9) and (counts.sum(axis=1) == 301).all()
    # Two rows that are h apart share 9 - h of the 9 blocks that hold either.
    z = counts - 1
    found = [np.mean(z * np.roll(z, h, axis=1)) for h in (0, 3, 6, 9)]
    assert_allclose(found, np.array([1, 2 / 3, 1 / 3, 0]) - 9 / 301, atol=0.04)


def test_the_block_length_follows_the_data():
    def length(r):
        series = qf.Sample(lfilter([1], [1, -r], ROWS, axis=0), serial=True)
        return qf.bootstrap(qf.hotelling(series), 9, rng=1).block_lengths[0]

    assert length(0) <= 4 < length(0.5) < length(0.9)


@pytest.mark.parametrize("n", [4000, 9001])
def test_a_long_series_has_the_interval_of_theory(n):
    """A mean of an autoregression has the variance 1 / (1 - r)² n."""
    x = lfilter([1], [1, -0.7], np.random.default_rng(0).normal(size=n))
    result = qf.hotelling(qf.Sample(x - x.mean(), serial=True))
    high = qf.bootstrap(result, 2000, rng=1, block_length=3).interval().high
    assert high[0] * x.var() == pytest.approx(1.96**2 / 0.3**2, rel=0.3)


@pytest.mark.parametrize("case", ["clusters in both", "blocks", "everything", "t"])
def test_workers_change_no_bit(case):
    expected = run(CASES[case], 600, workers=1).replicates
    assert_array_equal(run(CASES[case], 600, workers=3).replicates, expected)
    with ThreadPoolExecutor(2) as pool:
        assert_array_equal(run(CASES[case], 600, executor=pool).replicates, expected)


@pytest.mark.parametrize("case", ["clusters in both", "everything"])
def test_the_jackknife_leaves_out_whole_clusters(case):
    boot, labels = run(CASES[case]), list(dict.fromkeys(IDS))
    for k in 0, 20, 39:
        rest = anew(CASES[case], np.flatnonzero(labels[k] != IDS), boot.result)
        assert_allclose(boot.influence()[k], 39 * (boot.contributions - rest), atol=1e-4)


def test_single_rows_cannot_stand_for_clusters():
    result = qf.hotelling(*samples(CASES["clusters"]))
    with pytest.raises(ValueError, match="cannot honour clusters="):
        qf.bootstrap(result, rng=qf.RSeed(1))
    with pytest.raises(ValueError, match="block_length needs a sample in time order"):
        qf.bootstrap(result, block_length=5)


def test_the_print_tells_of_heavy_tails():
    def printed(x):
        return repr(qf.bootstrap(qf.hotelling(x), 99, rng=1))

    heavy = ROWS / np.sqrt(np.random.default_rng(1).chisquare(3, (len(ROWS), 1)))
    assert "method='t'" in printed(heavy)
    assert "tails" not in printed(ROWS) + printed(qf.Sample(heavy, method="t"))
