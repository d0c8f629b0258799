"""The labels, categories and missing values of other libraries' tables."""

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
import xarray as xr
from containers import data_array
from numpy.testing import assert_allclose, assert_array_equal

import qfcore as qf

IRIS = qf.datasets.iris()
X, Y = IRIS.iloc[:50, 1:], IRIS.iloc[50:100, 1:]


def squared_distances(rows, sample):
    d = (rows - sample.mean()).to_numpy()
    return (d * np.linalg.solve(sample.cov(), d.T).T).sum(axis=-1)


@pytest.fixture
def stored(tmp_path):
    def stored(frame):
        frame.to_parquet(tmp_path / "x.parquet")
        return tmp_path / "x.parquet"

    return stored


@pytest.mark.parametrize("read", [pq.read_table, pl.read_parquet])
@pytest.mark.parametrize("kind", ["category", "object", "Int16"])
def test_a_null_label_is_missing(stored, read, kind):
    labels = IRIS.species.factorize()[0] if kind == "Int16" else IRIS.species
    absent = IRIS.index % 15 < 4
    frame = IRIS.assign(species=pd.Series(labels).astype(kind).mask(absent))
    table, expected = read(stored(frame)), qf.manova(IRIS[~absent], "species").statistic
    for data, groups in (table, "species"), (IRIS.iloc[:, 1:], table["species"]):
        result = qf.manova(data, groups, nan_policy="omit")
        assert (result.n_omitted, result.statistic) == (40, pytest.approx(expected, 1e-12))
        assert result.levels[0] in ("setosa", "0")
        with pytest.raises(ValueError, match="missing label at row 0"):
            qf.manova(data, groups)


def test_levels_are_sorted_unless_pandas_declares_their_order():
    order = ["virginica", "setosa", "versicolor"]
    coded = pd.Categorical(IRIS.species, order)
    assert qf.manova(IRIS.iloc[:, 1:], coded).levels == tuple(order)
    for groups in pa.array(coded), pl.Series(IRIS.species.tolist(), dtype=pl.Enum(order)):
        assert qf.manova(IRIS.iloc[:, 1:], groups).levels == tuple(sorted(order))


def test_a_sorted_arrow_table_is_paired_as_it_stands():
    table = pa.Table.from_pandas(IRIS.iloc[:, 1:]).sort_by("sepal_width")
    groups = IRIS.sort_values("sepal_width", kind="stable").species
    assert qf.manova(table, groups).statistic == pytest.approx(32.47732, abs=1e-5)


def test_the_keys_and_tuples_that_pandas_gives():
    columns = X.to_dict() | {"petal_width": X.petal_width[::-1].to_dict()}
    for table in columns, list(X.itertuples()), [X.iloc[0], *X[1:].to_records(index=False)]:
        assert_allclose(qf.moments(table).cov, X.cov())
    with pytest.raises(ValueError, match="differ in their row labels"):
        qf.moments({"a": {0: 1, 1: 2}, "b": {0: 1, 2: 5}})


def test_pandas_finds_the_column_of_groups_by_its_own_rules():
    numbered = IRIS.set_axis(np.arange(5.0), axis=1)
    assert qf.manova(numbered, 0).statistic == pytest.approx(32.47732, abs=1e-5)
    # MASS::lda puts 147 of the 150 flowers in their own species.
    assert (qf.classify(numbered, numbered, 0).predicted == IRIS.species).sum() == 147


def test_xarray_with_names_off_its_index_or_in_its_rows():
    backwards = {"name": ("v", list(X)[::-1])}
    rows = xr.DataArray(Y.to_numpy()[:4, ::-1], backwards, ["row", "v"])
    assert_allclose(qf.mahalanobis(rows, X).statistic, squared_distances(Y[:4], X))
    assert_allclose(qf.mahalanobis(rows[0], X).statistic, squared_distances(Y[:1], X))
    with pytest.raises(ValueError, match="x has the variables in its rows"):
        qf.hotelling(rows.T, X)
    counted = xr.DataArray(Y.to_numpy()[:4], {"t": range(4)}, ["t", "v"])
    found = qf.mahalanobis(counted, pd.DataFrame(X.to_numpy()))
    assert_allclose(found.statistic, squared_distances(Y[:4], X))


@pytest.mark.parametrize(
    "read",
    [
        pq.read_table,
        pl.read_parquet,
        lambda path: pq.read_table(path).to_pydict(),
        lambda path: pl.read_parquet(path).to_pandas(),
        lambda path: pq.ParquetFile(path).iter_batches(7),
    ],
)
def test_a_stored_index_is_no_variable(stored, read):
    kept = X[X.sepal_width > 3.1]
    result = qf.mahalanobis(read(stored(kept)))
    assert result.names == tuple(X) and list(result.row_names) == list(kept.index)
    assert_allclose(result.statistic, squared_distances(kept, kept))


@pytest.mark.parametrize(
    "index",
    [
        pd.Index(X.index[::-1] * 3 % 151, name="id"),
        X.index.map("r{}".format),
    ],
)
def test_a_stored_index_comes_back_from_arrow(index):
    table = pa.Table.from_pandas(X.set_axis(index))
    result = qf.mahalanobis(table)
    assert result.names == tuple(X) and list(result.row_names) == list(index)
    assert qf.mahalanobis(table.slice(0, 20)).names == tuple(X)


@pytest.mark.parametrize(
    "give",
    [
        lambda frame: frame,
        pa.Table.from_pandas,
        pa.RecordBatch.from_pandas,
        lambda frame: pa.Table.from_pandas(frame).to_pandas(types_mapper=pd.ArrowDtype),
        lambda frame: dict(frame.items()),
        lambda frame: {name: column.array for name, column in frame.items()},
        lambda frame: {name: pa.array(column) for name, column in frame.items()},
        lambda frame: pl.from_pandas(frame.astype({"site": str}).astype({"site": "category"})),
    ],
)
def test_codes_are_no_measurements(give):
    with pytest.raises(TypeError, match="column 'site' is categorical.*get_dummies"):
        qf.collinearity(give(X.assign(site=pd.Categorical(X.index % 3))))


def test_nor_are_those_that_parquet_stored_as_numbers(stored):
    table = pq.read_table(stored(X.assign(site=pd.Categorical(X.index % 3))))
    with pytest.raises(TypeError, match="column 'site' is categorical"):
        qf.moments(table)
    assert qf.manova(table, "site").levels == ("0", "1", "2")


def test_the_advice_for_a_categorical_works():
    coded = pd.get_dummies(X.assign(site=pd.Categorical(X.index % 3)), drop_first=True)
    assert qf.collinearity(coded).names[4:] == ("site_1", "site_2")


@pytest.mark.parametrize("make", [pa.table, pl.DataFrame])
def test_nulls_of_every_type_are_missing(make):
    table = make({"a": [1, None, 4, 2**60], "b": [True, False, None, True], "c": [0.5, 1, 2, 4.0]})
    sample = qf.Sample(table, nan_policy="omit")
    assert_array_equal(sample.rows, [[1, 1, 0.5], [2**60, 1, 4]])


def test_small_integers_with_nulls_are_exact():
    table = pl.DataFrame({"a": [30000, 30001, None, 30000]}, schema={"a": pl.Int16})
    assert qf.moments(table, nan_policy="omit").cov == pytest.approx(1 / 3)


def test_xarray_is_matched_by_its_coordinates():
    x, backwards = data_array(X), {"variable": list(X)[::-1]}
    rows, expected = data_array(Y).sel(backwards), squared_distances(Y, X)
    for reference in X, x, x.to_dataset("variable"), x.chunk(7):
        assert_allclose(qf.mahalanobis(rows[3], reference).statistic, expected[3])
        for many in rows, rows.T, list(rows), rows.to_dataset("variable"):
            assert_allclose(qf.mahalanobis(many, reference).statistic, expected)
    assert list(qf.mahalanobis(rows, x).row_names) == list(Y.index)
    cov = xr.DataArray(X.cov(), dims=["i", "j"])[::-1]
    assert_allclose(qf.partition(Y, x.mean("row").sel(backwards), cov).statistic, expected)
    with pytest.raises(ValueError, match="only x has 'q'"):
        qf.mahalanobis(rows[3].assign_coords(variable=[*list(X)[:3], "q"]), x)


def test_xarray_pairs_rows_and_groups_by_their_coordinates():
    y = Y.set_axis(X.index)
    paired = qf.hotelling(data_array(X), data_array(y)[::-1], paired=True)
    assert_allclose(paired.statistic, qf.hotelling(X - y).statistic)
    iris = data_array(IRIS.iloc[:, 1:]).assign_coords(species=("row", IRIS.species.tolist()))
    for groups in "species", iris.species[::-1]:
        assert qf.manova(iris, groups).statistic == pytest.approx(32.47732, abs=1e-5)


def test_a_row_may_bring_the_column_of_groups_along():
    for rows in IRIS.iloc[60], dict(IRIS.iloc[60]), pl.from_pandas(IRIS[60:61]):
        assert qf.classify(rows, IRIS, "species").predicted == "versicolor"


def test_a_table_that_narwhals_does_not_know():
    class Own:
        column_names = tuple(X)

        def __getitem__(self, name):
            return X[name].tolist()

    assert_allclose(qf.moments(Own()).cov, X.cov())
