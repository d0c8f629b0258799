import pickle
import signal
import subprocess
import sys
import time
import tracemalloc

import numpy as np
import plain
import pytest
from plain import DOUBTFUL_NOTE, FORGERY, PAIRS, assert_close
from scipy import stats

import qfcore as qf


def analyses(x, y, rotation):
    points = np.array([FORGERY, DOUBTFUL_NOTE])
    return [
        qf.hotelling(x, mu=FORGERY, rotation=rotation),
        qf.hotelling(x, y, mu=1, rotation=rotation),
        qf.hotelling(x, y, equal_cov=False, rotation=rotation),
        qf.mahalanobis(points, x, rotation=rotation),
        qf.discriminant(points[0], x, y, rotation=rotation),
        qf.discriminant(points, x, y, rotation=rotation),
    ]


@pytest.mark.parametrize("rotation", [None, [(1, 2), (5, 3, 4)]])
@pytest.mark.parametrize("outlier", [False, True])
def test_a_replicate_is_the_analysis_of_its_resample(
    level, genuine, counterfeit, rotation, outlier
):
    x, y = genuine.to_numpy(copy=True), counterfeit.to_numpy()[:60]
    x[3, 2] += 1e5 * outlier
    for which, result in enumerate(analyses(x, y, rotation)):
        boot = qf.bootstrap(result, 37, rng=which)
        for k in (0, 1, 9, 31, 36):
            rows = boot.indices(k)
            assert (rows[:100] < 100).all()
            assert (rows[100:] >= 100).all()
            again = analyses(x[rows[:100]], y[rows[100:] - 100] if rows[100:].size else y, rotation)
            assert_close(boot.replicates[k], again[which].contributions, 1e-9)


def test_pairs_are_resampled_together(genuine, counterfeit):
    boot = qf.bootstrap(qf.hotelling(genuine, counterfeit, paired=True), 5, rng=0)
    d = (genuine - counterfeit).to_numpy()[boot.indices(4)]
    assert_close(boot.replicates[4], 100 * plain.components(d.mean(0), plain.cov(d)) ** 2, 1e-10)


def test_a_seed_gives_the_same_bits_for_any_workers_and_length(sexes):
    result = qf.hotelling(*sexes, rotation=PAIRS)
    one = qf.bootstrap(result, 20_001, rng=5, workers=1).replicates
    for workers in (2, 7, -1):
        assert np.array_equal(qf.bootstrap(result, 20_001, rng=5, workers=workers).replicates, one)
    assert np.array_equal(qf.bootstrap(result, 77, rng=5).replicates, one[:77])
    assert not np.array_equal(qf.bootstrap(result, 77, rng=6).replicates, one[:77])


def test_an_unseeded_run_can_be_repeated(genuine):
    boot = qf.bootstrap(qf.hotelling(genuine), 50)
    assert np.array_equal(qf.bootstrap(boot.result, 50, rng=boot.seed).replicates, boot.replicates)


def test_resamples_follow_the_documented_generator(level, sexes):
    def split_mix(seed, position):
        z = (seed + position * 0x9E3779B97F4A7C15) % 2**64
        z = (z ^ z >> 30) * 0xBF58476D1CE4E5B9 % 2**64
        z = (z ^ z >> 27) * 0x94D049BB133111EB % 2**64
        return z ^ z >> 31

    def draws(key, replicate, stream, n):
        words = [*map(split_mix, key, (replicate, stream, replicate + stream)), 1]
        bits = np.random.SFC64()
        bits.state = {**bits.state, "state": {"state": np.array(words, dtype=np.uint64)}}
        bits.random_raw(12)
        return np.sort(np.random.Generator(bits).integers(n, size=n, dtype=np.uint32))

    key = np.random.default_rng(3).integers(0, 2**64, size=3, dtype=np.uint64).tolist()
    boot = qf.bootstrap(qf.hotelling(*sexes), 50, rng=3)
    for k in (0, 13, 49):
        expected = np.r_[draws(key, k, 1, 100), 100 + draws(key, k, 2**32 + 1, 102)]
        assert np.array_equal(boot.indices(k), expected)


def test_a_long_sample_is_drawn_uniformly(level):
    n = 2500
    boot = qf.bootstrap(qf.hotelling(np.arange(n)), 400, rng=0)
    counts = np.array([np.bincount(boot.indices(k), minlength=n) for k in range(400)])
    assert (counts.sum(axis=1) == n).all()
    assert 0.001 < stats.chisquare(counts.sum(axis=0)).pvalue < 0.999
    assert counts.var() == pytest.approx(1, abs=0.01)
    first_chunk = stats.binom(n, 1024 / n)
    assert counts[:, :1024].sum(axis=1).std() == pytest.approx(first_chunk.std(), rel=0.12)


def test_given_indices_in_any_order(sexes):
    boot = qf.bootstrap(qf.hotelling(*sexes), 45, rng=0)
    rows = np.random.default_rng(0).permuted([boot.indices(k) for k in range(45)], axis=1)
    again = qf.bootstrap(boot.result, indices=rows)
    assert np.array_equal(again.replicates, boot.replicates)
    assert np.array_equal(again.indices(7), rows[7])


@pytest.mark.parametrize("fault", ["few rows", "rare value"])
def test_singular_resamples_are_counted(level, fault):
    x = np.random.default_rng(0).normal(size=(8 if fault == "few rows" else 30, 4))
    if fault == "rare value":
        x[1:, 2] = 0.1
    with pytest.warns(qf.BootstrapWarning, match="of 300 resamples had a singular"):
        boot = qf.bootstrap(qf.hotelling(x), 300, rng=0)
    drawn = [set(boot.indices(k)) for k in range(300)]
    singular = [len(rows) < 5 or (fault == "rare value" and 0 not in rows) for rows in drawn]
    assert np.array_equal(np.isnan(boot.replicates), np.tile(singular, (4, 1)).T)
    assert boot.n_failed == sum(singular)
    assert f"({sum(singular)} singular, left out)" in str(boot)
    for of in ("contributions", "shares", "statistic"):
        assert np.isfinite(boot.interval(of=of)).all()


def test_a_row_with_a_missing_value_spoils_no_other(genuine):
    boot = qf.bootstrap(qf.mahalanobis([FORGERY * np.nan, FORGERY], genuine), 199, rng=0)
    alone = qf.bootstrap(qf.mahalanobis(FORGERY, genuine), 199, rng=0)
    assert boot.n_failed == 0
    for of in ("contributions", "shares", "statistic"):
        ends = np.array(boot.interval(of=of))
        assert np.isnan(ends[:, 0]).all()
        assert_close(ends[:, 1], alone.interval(of=of), 1e-13)


def test_results_survive_changes_to_the_data_or_say_so():
    for n in (50, 100_000):
        x = np.random.default_rng(0).normal(size=(n, 2))
        result = qf.hotelling(x)
        before = qf.bootstrap(result, 3, rng=0).replicates
        x[0] = 100
        if n == 50:
            assert np.array_equal(qf.bootstrap(result, 3, rng=0).replicates, before)
        else:
            with pytest.raises(ValueError, match="x has been modified"):
                qf.bootstrap(result, 3, rng=0)


def test_results_pickle(sexes):
    boot = qf.bootstrap(qf.hotelling(*sexes, rotation=PAIRS), 99, rng=0)
    assert str(pickle.loads(pickle.dumps(boot))) == str(boot)


@pytest.mark.parametrize(("n", "p", "n_resamples"), [(200_000, 20, 64), (50, 10, 400_000)])
@pytest.mark.unsanitized
def test_memory_is_the_output_and_a_fixed_block(n, p, n_resamples):
    result = qf.hotelling(np.random.default_rng(0).normal(size=(n, p)))
    qf.bootstrap(result, 1, rng=0)
    tracemalloc.start()
    replicates = qf.bootstrap(result, n_resamples, rng=0, workers=2).replicates
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 1.03 * replicates.nbytes + 2e6


def test_progress_is_shown_on_request_or_on_a_terminal(genuine, capsys):
    qf.bootstrap(qf.hotelling(genuine), 5000, rng=0)
    assert capsys.readouterr().err == ""
    qf.bootstrap(qf.hotelling(genuine), 5000, rng=0, progress=True)
    assert "5000/5000" in capsys.readouterr().err


@pytest.mark.parametrize("shape", [(20_000, 6), (400_000, 60), (1500, 400)])
@pytest.mark.unsanitized
def test_ctrl_c_ends_a_run_of_many_minutes(shape):
    code = f"""
import signal, threading, numpy as np, qfcore as qf
signal.signal(signal.SIGINT, signal.default_int_handler)
result = qf.hotelling(np.random.default_rng(0).normal(size={shape}))
try:
    print(flush=True)
    qf.bootstrap(result, {20_000_000 // shape[1]})
except KeyboardInterrupt:
    print("stopped")
"""
    with subprocess.Popen([sys.executable, "-c", code], stdout=subprocess.PIPE, text=True) as child:
        try:
            child.stdout.readline()
            time.sleep(0.6)
            child.send_signal(signal.SIGINT)
            assert child.communicate(timeout=30)[0] == "stopped\n"
        finally:
            child.kill()


def test_differences_that_are_equal_but_for_rounding_make_a_singular_resample():
    before = np.array([61.3, 70.5, 83.2, 56.0, 91.4, 77.8, 65.0, 102.8])
    after = np.array([61.2, 70.4, 83.1, 55.9, 91.3, 77.7, 64.8, 102.5])
    with pytest.warns(qf.BootstrapWarning):
        boot = qf.bootstrap(qf.hotelling(before, after, paired=True), 300, rng=1)
    tenths = np.array([1, 1, 1, 1, 1, 1, 2, 3])
    assert boot.n_failed == sum(np.ptp(tenths[boot.indices(k)]) == 0 for k in range(300))


def test_a_row_that_has_since_changed_is_refused():
    x = np.random.default_rng(0).normal(size=(20_000, 10))
    result = qf.mahalanobis(x, x[:50].copy())
    x *= 5
    with pytest.raises(ValueError, match="x has been modified"):
        qf.bootstrap(result.row(0))
