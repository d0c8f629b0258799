"""Chunks, memory maps, narrow dtypes and ``out=``."""

import io
import pickle
import tracemalloc
import weakref
from collections import deque
from fractions import Fraction

import catalog
import numpy as np
import pandas as pd
import plain
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import qfcore as qf

RNG = np.random.default_rng(1)
X = plain.sample(RNG, 1000, 4)
FRAME = pd.DataFrame(X, columns=list("abcd"))
LONG = (100 * plain.sample(RNG, 1_000_000, 6)).astype(np.float32)


def assert_moments(found, rows):
    assert found.n == len(rows)
    assert_allclose(found.mean, rows.mean(axis=0), rtol=1e-12, atol=1e-13)
    plain.assert_close(found.cov, plain.cov(rows), 1e-12)


def peak(work):
    tracemalloc.start()
    try:
        return work(), tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()


@pytest.mark.parametrize(
    "chunks",
    [
        lambda: np.split(X, [0, 1, 1, 400, 999]),
        lambda: (X[i : i + 1] for i in range(1000)),
        lambda: [X[:10].tolist(), X[10:].tolist()],
        lambda: [FRAME[:300], FRAME[300:][list("dbca")]],
        lambda: [FRAME[:300].to_dict("list"), FRAME[300:].to_records(index=False)],
        lambda: [FRAME[:1], qf.moments(FRAME[1:][list("dbca")])],
        lambda: deque([X[:500], X[500:]]),
        lambda: {"x": X[:500], "y": X[500:]}.values(),
        lambda: pd.read_csv(io.StringIO(FRAME.to_csv(index=False)), chunksize=77),
    ],
)
def test_chunks(chunks):
    assert_moments(qf.moments(chunks()), X)
    assert_allclose(qf.hotelling(chunks()).contributions, qf.hotelling(X).contributions, 1e-9)
    assert_allclose(qf.mahalanobis(X[0], chunks()).statistic, qf.mahalanobis(X[0], X).statistic)


def test_a_chunk_is_let_go_before_the_next():
    def chunks():
        for _ in range(3):
            held = [X.copy()]
            alive = weakref.ref(held[0])
            yield held.pop()
            assert alive() is None

    assert qf.moments(chunks()).n == 3000


def test_merging_loses_nothing_to_an_offset():
    rows = X[:, :1] + 1e12
    exact = [Fraction(value) for value in rows[:, 0]]
    mean = sum(exact) / 1000
    variance = float(sum((value - mean) ** 2 for value in exact) / 999)
    parts = np.split(rows, 200)
    summaries = [qf.moments(part) for part in parts]
    for found in qf.moments(parts), sum(summaries), qf.moments(summaries):
        assert_allclose(found.cov[0, 0], variance, rtol=1e-13)
        assert found.mean[0] == float(mean)


def test_range_is_judged_over_all_chunks():
    rows = X * np.r_[np.full(500, 1e-200), np.ones(500)][:, None]
    assert_moments(qf.moments(np.split(rows, 2)), rows)
    with pytest.raises(ValueError, match="'x1' in data is too small"):
        qf.moments([[[1e-200]], [[2e-200]]])
    assert qf.moments([[[0.1 + 0.2]], [[0.3]]]).cov == 0


@pytest.mark.parametrize(
    ("chunks", "message"),
    [
        (iter([]), "data has no chunks"),
        ([X[:0], X[:0]], "data has no rows"),
        ([X[:1], X[:0]], "data has 1 row"),
        (iter(X), "chunk 0 of data must be a table"),
        ([X, X[:, :3]], "chunk 0 of data has 4 variables, but chunk 1 of data has 3"),
        ([FRAME, X], "both have names, or neither"),
        ([FRAME, FRAME.rename(columns={"a": "z"})], "only chunk 1 of data has 'z'"),
        ([X, X * [1, np.nan, 1, 1]], "chunk 1 of data has a missing value .* row 0, column 1"),
        ([qf.Moments(0, 1)], "without a sample size"),
    ],
)
def test_bad_chunks(chunks, message):
    with pytest.raises(ValueError, match=message):
        qf.moments(chunks)


def test_the_rows_of_chunks_are_kept_if_they_are_few_or_listed():
    for rows in X, LONG[:50_000]:
        expected = qf.bootstrap(qf.hotelling(rows), 5, rng=1).replicates
        kept = [np.split(rows, 4)] + [iter(np.split(rows, 4))] * (rows is X)
        for chunks in kept:
            assert_allclose(qf.bootstrap(qf.hotelling(chunks), 5, rng=1).replicates, expected, 1e-7)
    streamed = qf.Sample(iter(np.split(LONG, 4)))
    assert streamed.rows is None and streamed.n == len(LONG)
    with pytest.raises(ValueError, match="x came in chunks that were not kept"):
        qf.bootstrap(qf.hotelling(streamed))
    with pytest.raises(TypeError, match="data came in chunks that were not kept"):
        qf.outliers(streamed)


@pytest.mark.parametrize("work", [qf.whiten, qf.mahalanobis, lambda x: qf.whiten(qf.Sample(x))])
def test_an_iterator_may_fill_one_buffer_again_and_again(work):
    def chunks(buffer):
        for part in np.split(X, 10):
            buffer[:] = part
            yield buffer

    assert_allclose(work(chunks(np.empty((100, 4)))).components, work(X).components, atol=1e-12)


def test_gathering_checks_the_memory_first():
    endless = np.broadcast_to(1.0, (10**12, 2))
    for chunks in [endless, endless], iter([endless]):
        with pytest.raises(MemoryError, match="holding the rows of data"):
            qf.outliers(chunks)


@pytest.mark.parametrize("dtype", ["<f4", ">f4", ">f8", "i2", "f8"])
def test_a_memory_map_is_never_copied_whole(tmp_path, dtype):
    rows = LONG.astype(dtype)
    rows.tofile(tmp_path / "rows")
    x, wide = np.memmap(tmp_path / "rows", dtype, "r", shape=rows.shape), rows.astype(float)
    out = np.memmap(tmp_path / "out", np.float32, "w+", shape=rows.shape)
    found, used = peak(lambda: qf.moments(x))
    assert used < 3e6
    assert_moments(found, wide)
    assert peak(lambda: qf.hotelling(x[::2], x[1::2], paired=True))[1] < 6e6
    result, used = peak(lambda: qf.mahalanobis(x, out=out))
    assert used < 14e6  # the distances and the signs take 9 bytes a row
    expected = qf.mahalanobis(wide)
    assert_array_equal(result.statistic, expected.statistic)
    assert_array_equal(out, expected.contributions.astype(np.float32))


def test_frames_and_records_are_not_copied_either():
    frame = pd.DataFrame(LONG).add_prefix("v")
    for table in frame, frame.to_records(index=False):
        found, used = peak(lambda table=table: qf.moments(table))
        assert used < 3e6 and found.names[5] == "v5"
        assert_array_equal(found.cov, qf.moments(LONG).cov)


def test_missing_rows_of_a_large_sample():
    rows = LONG.copy()
    rows[:400_000, 2] = rows[::7, 0] = np.nan
    complete = rows[~np.isnan(rows).any(axis=1)].astype(float)
    found, used = peak(lambda: qf.moments(rows, nan_policy="omit"))
    assert used < 3e6 and found.n_omitted == len(rows) - len(complete)
    assert_moments(found, complete)
    result = qf.mahalanobis(rows, rows[::-1], nan_policy="omit")
    assert result.distribution == "beta"
    assert np.isnan(result.statistic).sum() == found.n_omitted
    rows[300_000, 4] = np.inf
    with pytest.raises(ValueError, match="infinity at row 300000, column 4"):
        qf.moments(rows, nan_policy="omit")


@pytest.mark.parametrize("policy", ["raise", "omit"])
def test_a_large_narrow_sample_can_be_resampled_and_exported(policy, tmp_path):
    frame = pd.DataFrame(LONG[:50_000]).add_prefix("v")
    rows = LONG[:50_000].copy()
    rows[:9, 0] = np.nan if policy == "omit" else 0
    other = pd.DataFrame(rows, copy=False).add_prefix("v")
    result = qf.hotelling(frame.iloc[:, ::-1], other, nan_policy=policy)
    wide = qf.hotelling(frame.iloc[:, ::-1].astype(float), other.dropna().astype(float))
    boots = [qf.bootstrap(r, 5, rng=1) for r in (result, wide)]
    assert_array_equal(boots[0].replicates, boots[1].replicates)
    qf.export(qf.mahalanobis(frame), tmp_path / "check.R")

    result = qf.hotelling(rows, nan_policy=policy)
    rows[20:900] = 0
    with pytest.raises(ValueError, match="has been modified"):
        qf.bootstrap(result, 5)


@pytest.mark.parametrize(
    "out", [np.empty((1000, 4)), np.empty((4, 1000)).T, np.empty((1000, 8), ">f8")[::-1, ::2]]
)
def test_out(out):
    expected = qf.partition(X, 1, FRAME.cov(), scale=2)
    result = qf.partition(X, 1, FRAME.cov(), scale=2, out=out)
    assert result.contributions is out and out.flags.writeable
    for field in "contributions", "statistic", "components", "shares":
        assert_array_equal(getattr(result, field), getattr(expected, field))
    assert repr(result) == repr(expected)
    one = out[5]
    assert qf.mahalanobis(X[0], X, out=one).contributions is one
    assert_array_equal(out[5], qf.mahalanobis(X[0], X).contributions)


def test_bad_out(tmp_path):
    x, y = X.copy(), X.copy()
    x.tofile(tmp_path / "x")
    (tmp_path / "link").symlink_to(tmp_path / "x")
    mapped = [np.memmap(str(tmp_path / name), float, shape=x.shape) for name in ("x", "link")]
    for rows, out, message in [
        (x, x.tolist(), "NumPy array"),
        (x, x.astype(int), "float64 or float32"),
        (x, x[:5].copy(), r"shape \(1000, 4\)"),
        (x, np.broadcast_to(0.0, x.shape), "read-only"),
        (x, x[::-1], "share memory.* with x"),
        (x, y, "share memory.* with reference"),
        (*mapped, "part of a file"),
        (x * 1e25, x.astype(np.float32), "row 0 of x is too large for out"),
    ]:
        with pytest.raises((TypeError, ValueError), match=message):
            qf.mahalanobis(rows, y, out=out)
    assert_array_equal([x, y, mapped[0]], [X, X, X])


def test_every_result_pickles():
    for name, result in catalog.results().items():
        copy = pickle.loads(pickle.dumps(result))
        assert repr(copy) == repr(result), name
    error = pickle.loads(pickle.dumps(qf.SingularCovarianceError("singular", ["a"])))
    assert error.variables == ("a",)
