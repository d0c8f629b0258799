"""Parquet, JSON, arrays and archives, as their own libraries write them."""

import decimal
import gzip
import io
import json
import sys
import zipfile

import numpy as np
import pandas as pd
import pytest
from pandas.testing import assert_frame_equal
from saved_files import csv, read, survey
from scipy import sparse
from scipy.io import savemat

import qfcore as qf

TABLE = survey(40)
NUMBERS = TABLE.iloc[:, 1:3]
UNNAMED = NUMBERS.set_axis(["x1", "x2"], axis=1)


def saved(write, *arguments, **options):
    write(file := io.BytesIO(), *arguments, **options)
    return file.getvalue()


def archive(members):
    with zipfile.ZipFile(file := io.BytesIO(), "w", zipfile.ZIP_DEFLATED) as own:
        for name, content in members.items():
            own.writestr(name, content)
    return file.getvalue()


def arrow_stream(table):
    import pyarrow as pa

    whole = pa.Table.from_pandas(table)
    with pa.ipc.new_stream(file := io.BytesIO(), whole.schema) as writer:
        writer.write_table(whole, 7)
    return file.getvalue()


ARROW = {
    "Parquet": lambda t: t.to_parquet(row_group_size=7),
    "Feather": lambda t: saved(t.to_feather, chunksize=7),
    "stream": arrow_stream,
}
OTHERS = {
    **{
        f"JSON by {orient}": lambda t, orient=orient: t.to_json(orient=orient)
        for orient in ("records", "columns", "split", "index")
    },
    "JSON with a schema": lambda t: t.to_json(orient="table", index=False),
    "JSON of arrays": lambda t: json.dumps(t.to_dict("list")),
    "JSON within an object": lambda t: json.dumps({"n": 1, "rows": t.to_dict("records")}, indent=1),
    "JSON Lines": lambda t: t.to_json(orient="records", lines=True),
    "JSON Lines from Windows": lambda t: t.to_json(orient="records", lines=True).encode("utf-16"),
    "records of NumPy": lambda t: saved(
        np.save, t.to_records(index=False, column_dtypes={"site": "U9"})
    ),
    "zip": lambda t: archive({"d/": "", "d/t.csv": csv(t), "README": "1", "__MACOSX/._t": "1"}),
    "zip of gzip": lambda t: archive({"t.csv.gz": gzip.compress(csv(t).encode())}),
}


@pytest.fixture(params=[*ARROW, *OTHERS])
def write(request):
    if request.param in ARROW:
        pytest.importorskip("pyarrow")
    return (ARROW | OTHERS)[request.param]


def test_the_table_comes_back(write):
    table, notes = read(write(TABLE))
    assert_frame_equal(table, TABLE, check_exact=True)
    assert not notes


def test_the_options_of_any_format(write):
    holed = TABLE.astype({"count": float})
    holed.iloc[[0, 7], 2:] = np.nan
    content = write(holed.fillna(-999))
    assert_frame_equal(read(content, missing=["-999.00"])[0], holed)
    table = read(content, columns=["COUNT", "größe"], row_names="site", text="größe")[0]
    assert list(table) == ["count", "größe"] and table.index[1] == "Süd"
    assert table["größe"].iloc[0] == str(TABLE["größe"][0])
    with pytest.raises(ValueError, match="has no column 'cont'; choose from .*'count'"):
        read(content, columns=["cont"])
    with pytest.raises(ValueError, match="name=|no table named 'other'"):
        read(content, name="other")


@pytest.mark.filterwarnings("ignore")
def test_a_file_that_is_cut_short(write):
    content = write(TABLE)
    content = content if isinstance(content, bytes) else content.encode()
    with pytest.raises(ValueError, match="^the file: .*(cut short|not valid)"):
        qf.read_table(io.BytesIO(content[: len(content) // 2 + 20]))


@pytest.mark.parametrize("kind", ARROW)
def test_what_arrow_holds(kind):
    pytest.importorskip("pyarrow")
    table = pd.DataFrame(
        {
            "x": np.float32([1.5, -999.9, 3]),
            "price": [decimal.Decimal(word) for word in ("0.10", "1234567.89", "3")],
            "g": pd.Categorical(["b", "?", "a"], ["b", "a", "?"]),
            "lists": [[1], [], [2, 3]],
        },
        pd.Index([7, 3, 9], name="plot"),
    )
    found, notes = read(content := ARROW[kind](table), missing=[-999.9, "?"])
    assert found.index.tolist() == [7, 3, 9] and "skipped 'lists'" in notes
    assert found.price.tolist() == [0.1, 1234567.89, 3]
    assert found.isna().sum().tolist() == [1, 0, 1] and list(found.g.cat.categories) == ["b", "a"]
    assert read(content, columns=["plot", "x"])[0]["plot"].tolist() == [7, 3, 9]
    assert read(ARROW[kind](TABLE[5:20:2]))[0].index.tolist() == list(range(5, 20, 2))
    with pytest.raises(ValueError, match="'lists' holds neither numbers nor text"):
        read(content, columns=["lists"])
    with pytest.raises(ValueError, match="to which sep= does not apply"):
        read(content, sep=";")
    turned = NUMBERS.T.rename(columns=str).reset_index()
    assert_frame_equal(read(ARROW[kind](turned), transpose=True)[0], NUMBERS.rename(str))


@pytest.mark.parametrize("kind", ARROW)
def test_indexes_and_identifiers_in_arrow(kind):
    pa = pytest.importorskip("pyarrow")
    table = pd.DataFrame({"a": [1.5, 2.5, 3.5], "b": [4, 5, 6], "c": [7, 7, 8]})
    for own in table.set_index("b"), table.set_index(["b", "c"]), table.set_index("a", drop=False):
        content = ARROW[kind](own)
        assert read(content)[0].index.tolist() == own.index.tolist()
        assert_frame_equal(read(content, columns=list("abc"))[0].reset_index(drop=True), table)
        assert_frame_equal(read(content, row_names=False)[0][list("abc")], table)
    ids = pd.array([2**60 + 1, None, 2**60 + 2])
    lists = pd.array([[1], [], [2]], pd.ArrowDtype(pa.list_(pa.int8())))
    found = read(ARROW[kind](table.assign(g=ids, lists=lists)), text="g")[0]
    assert found.g[::2].tolist() == [str(2**60 + 1), str(2**60 + 2)]


def test_json_that_could_be_read_two_ways():
    years = pd.DataFrame({"2020": [1.5, 2.5, 3], "2021": [4, 5, 6.5]}, list("xyz"))
    for orient in "columns", "index":
        table, notes = read(years.to_json(orient=orient), transpose=orient == "index")
        assert_frame_equal(table, years)
        assert "transpose=True" in notes
    assert_frame_equal(read(years.to_json(orient="table"))[0], years)
    assert "and not 'a'" in read('{"a": [1.5, 2], "meta": [{"v": 1}, {"v": 2}]}')[1]
    assert read('[{"a": 1.125}, {"a": 1.0}]', text="a")[0].a.tolist() == ["1.125", "1.0"]


def test_keys_that_collide_once_unnested():
    with pytest.raises(ValueError, match=r"more than one column is named 'b\.c'"):
        read('[{"b.c": 1, "b": {"c": 2}}, {"b.c": 3, "b": {"c": 4}}]')


def test_records_that_differ():
    records = [
        {"a": 1.234, "b": {"c": "NA", "d": True}, "tags": [1]},
        {"b": {"c": 2.5, "d": None}, "a": "3"},
        {},
    ]
    table, notes = read("\n".join(map(json.dumps, records)))
    assert list(table) == ["a", "b.c", "b.d"] and "skipped 'tags'" in notes
    np.testing.assert_array_equal(table.iloc[:, :2], [[1.234, np.nan], [3, 2.5], [np.nan] * 2])
    with pytest.raises(ValueError, match="record 3, column 'a' has 'x'"):
        read('[{"a": 1}, {"a": 2}, {"a": "x"}]')
    for text in "[[1, 2.5], [3, 4]]", "[1, 2.5]\n[3, 4]\n":
        assert read(text)[0].to_dict("list") == {"x1": [1, 3], "x2": [2.5, 4]}
    with pytest.raises(ValueError, match="record 2 has 3 fields, but the table has 2"):
        read("[[1, 2], [3, 4, 5]]")


def test_an_export_is_no_table(tmp_path):
    qf.export(qf.moments(NUMBERS), tmp_path / "m.json")
    with pytest.raises(ValueError, match="a result that qfcore exported"):
        qf.read_table(tmp_path / "m.json")


def test_arff():
    head = "% a comment\n" * 500 + "@RELATION r\n@attribute 'a b' REAL\n@attribute g {0,1}\n@data\n"
    for body in "1.234,1\n% more\n?,0\n0,0\n", "{0 1.234, 1 1}\n{0 ?}\n{}\n":
        table = read(head + body)[0]
        np.testing.assert_array_equal(table["a b"], [1.234, np.nan, 0])
        assert table.g.tolist() == ["1", "0", "0"]
    with pytest.raises(ValueError, match="ARFF that cannot be read .*line 505"):
        read(head + "1,2\n")


def test_arrays():
    values = NUMBERS.to_numpy()
    for content in (
        saved(np.save, values),
        saved(np.save, np.asfortranarray(values).astype(">f8")),
        saved(np.savez_compressed, x=values),
        saved(savemat, {"x": values, "n": 40, "title": "a survey", "v": [1, 2]}),
        saved(savemat, {"x": sparse.csc_matrix(values)}, do_compression=True),
    ):
        assert_frame_equal(read(content)[0], UNNAMED, check_exact=True)
    for write in np.savez, lambda file, **arrays: savemat(file, arrays):
        content = saved(write, a=values.T, b=values)
        assert_frame_equal(read(content, name="a", transpose=True)[0], UNNAMED)
        with pytest.raises(ValueError, match="'a' and 'b'; choose one with name="):
            read(content)
    for content, message in [
        (saved(np.save, np.array([{}])), "pickled objects"),
        (saved(np.save, np.ones((2, 2, 2))), r"shape \(2, 2, 2\)"),
        (saved(savemat, {"s": {"x": values}}), "holds no matrix"),
        (saved(savemat, {"x": values + 1j}), "complex"),
    ]:
        with pytest.raises(ValueError, match=message):
            read(content)


def test_archives():
    content = archive({"a.csv": csv(TABLE), "b.csv": csv(TABLE[:3])})
    assert len(read(content, name="b.csv")[0]) == 3
    assert len(read(archive({"citations.csv": csv(TABLE), "CITATION.cff": ""}))[0]) == 40
    for members, message in [
        ({"a.csv": "1", "b.csv": "1"}, "'a.csv' and 'b.csv'; choose one with name="),
        ({}, "holds no table"),
        ({"[Content_Types].xml": "", "word/document.xml": ""}, "a document of Word"),
    ]:
        with pytest.raises(ValueError, match=message):
            read(archive(members))


@pytest.mark.parametrize(
    ("start", "package"),
    [
        (b"PAR1\x15", "pyarrow"),
        (b"ARROW1\0\0", "pyarrow"),
        (b"$FL2@(#)", "pyreadstat"),
        (b"\3\x5f\7\x1a" + bytes(28), "pyshp"),
    ],
)
def test_a_library_that_is_missing_is_named(start, package, monkeypatch):
    for module in "pyarrow", "pyarrow.parquet", "pyreadstat", "shapefile":
        monkeypatch.setitem(sys.modules, module, None)
    with pytest.raises(ImportError, match=f"needs {package}: pip install {package}$"):
        qf.read_table(io.BytesIO(start))
