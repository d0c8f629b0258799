"""Lazy results beside the collection that they came from."""

import pickle

import dask
import dask.array as da
import dask.dataframe as dd
import numpy as np
import pandas as pd
import plain
import pytest
from numpy.testing import assert_allclose

import qfcore as qf

FRAME = pd.DataFrame(plain.sample(np.random.default_rng(4), 400, 3), columns=list("abc"))


def distances(rows, reference):
    return plain.components((rows - reference.mean()).to_numpy(), plain.cov(reference)) ** 2


@pytest.fixture(params=["csv", "parquet"])
def files(request, tmp_path):
    """Each file's rows count from 0, so their index does not tell them apart."""
    for k in range(8):
        part = FRAME[50 * k :][:50].assign(note="text")
        getattr(part, f"to_{request.param}")(tmp_path / f"{k}.{request.param}", index=False)
    return getattr(dd, f"read_{request.param}")(str(tmp_path / f"*.{request.param}"))


@pytest.mark.parametrize("filtered", [False, True])
def test_a_frame_is_aligned_with_its_source(files, filtered):
    source = files[files.a > -0.3] if filtered else files
    lazy = qf.mahalanobis(source[list("cab")], FRAME[:90])
    found = source.assign(z=lazy.to_frame()["b"]).compute()
    assert len(found) == (FRAME.a > -0.3).sum() if filtered else len(found) == 400
    assert_allclose(found.z, distances(found[list("abc")], FRAME[:90])[:, 1], atol=1e-12)


def test_so_is_an_array(files):
    source = files[list("abc")]
    found = source.assign(z=qf.mahalanobis(source, FRAME[:90]).statistic).compute()
    assert_allclose(found.z, distances(FRAME, FRAME[:90]).sum(axis=1))


@pytest.mark.parametrize("lazy", [dd.from_pandas(FRAME, 4), da.from_array(FRAME.to_numpy(), 100)])
def test_keys_depend_on_the_model(lazy):
    references = FRAME[:90], FRAME[90:]
    with dask.config.set(delayed_pure=True):
        results = [qf.mahalanobis(lazy, reference) for reference in references]
        arrays = dask.compute(*(result.contributions for result in results))
        frames = dask.compute(*(result.to_frame() for result in results))
    for found in arrays, frames:
        assert_allclose(found, [distances(FRAME, rows) for rows in references], atol=1e-12)


def test_the_keys_of_a_summary_depend_on_its_policy():
    lazy, keys = dd.from_pandas(FRAME, 4), []

    def scheduler(graph, wanted, **options):
        keys.append(str(wanted))
        return dask.get(graph, wanted, **options)

    with dask.config.set(delayed_pure=True, scheduler=scheduler):
        for policy in "raise", "omit":
            qf.moments(lazy, nan_policy=policy)
    assert len(set(keys)) == 2


def test_gathering_checks_the_memory_first():
    with pytest.raises(MemoryError, match="holding all the rows of data would need 32.0 TB"):
        qf.outliers(da.ones((10**12, 2), chunks=(10**11, 2)))


@pytest.mark.parametrize("copies", [1, 200])
@pytest.mark.parametrize("work", [qf.principal_components, qf.collinearity])
def test_a_summary_keeps_no_graph(work, copies):
    rows = np.tile(FRAME, (copies, 1))
    result = work(da.from_array(rows / 2, 30_000).map_blocks(lambda block: 2 * block))
    assert repr(pickle.loads(pickle.dumps(result))) == repr(result)
    if work is qf.principal_components:
        assert_allclose(result.scores, work(rows).scores, atol=1e-10)
        assert np.array_equal(pickle.loads(pickle.dumps(result)).scores, result.scores)


@pytest.mark.parametrize("work", [qf.gamma_fit, qf.diagnostics.distance_plot])
def test_what_needs_the_numbers_says_to_compute_them(work):
    with pytest.raises(TypeError, match=r"pass result.compute\(\)"):
        work(qf.mahalanobis(dd.from_pandas(FRAME, 2)))
