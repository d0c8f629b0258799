"""Files as people save them. Each form is tried short, and long enough for pandas's parser."""

import gzip
import io
import re
import warnings
import zipfile
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
import openpyxl
import pandas as pd
import pytest
from pandas.testing import assert_frame_equal
from plain import MODELS

import qfcore as qf


def read(content, **options):
    """The table, and the notes as one string."""
    content = content if isinstance(content, bytes) else content.encode()
    with warnings.catch_warnings(record=True) as caught, TemporaryDirectory() as folder:
        warnings.simplefilter("always", qf.ReadingWarning)
        # A file on disk and a stream take different ways through pandas.
        (path := Path(folder, "table")).write_bytes(content)
        try:
            from_disk = qf.read_table(path, **options)
        except ValueError:
            from_disk = None
        caught.clear()
        try:
            table = qf.read_table(io.BytesIO(content), **options)
        except ValueError:
            assert from_disk is None
            raise
    assert_frame_equal(from_disk, table, check_exact=True)
    return table, "\n".join(str(warning.message) for warning in caught)


@pytest.fixture(params=[12, 600])
def clean(request):
    rng, n = np.random.default_rng(0), request.param
    return pd.DataFrame(
        {
            "site": np.resize(["North Bay", "Süd"], n),
            "größe": rng.normal(170, 9, n).round(1),
            "dose mg": rng.normal(0, 1, n).round(3),
            "count": rng.integers(3000, size=n),
        }
    )


def csv(table, **options):
    return table.to_csv(**{"index": False, "lineterminator": "\n", **options})


def with_line(text, k, line):
    lines = text.splitlines()
    return "\n".join([*lines[:k], line, *lines[k:]])


def workbook(table, **options):
    table.to_excel(file := io.BytesIO(), **{"index": False, **options})
    return file.getvalue()


def shouted(table):
    return csv(
        table.assign(
            site=table.site.mask(table.index == 3, " SÜD").mask(table.index == 4, "north  bay")
        )
    )


FORMS = {
    "clean": csv,
    "semicolons": lambda t: csv(t, sep=";"),
    "tabs": lambda t: csv(t, sep="\t"),
    "bars": lambda t: csv(t, sep="|"),
    "spaces": lambda t: csv(t, sep=" ", quoting=2),
    "aligned": lambda t: re.sub(r"(?m)^|,", "   ", csv(t, quoting=2)),
    "decimal commas": lambda t: csv(t, sep=";", decimal=","),
    "decimal commas and tabs": lambda t: csv(t, sep="\t", decimal=","),
    "decimal commas and spaces": lambda t: csv(t, sep=" ", decimal=","),
    "quoted decimal commas": lambda t: csv(t, decimal=","),
    "all quoted": lambda t: csv(t, quoting=1),
    "sep line": lambda t: "sep=:\r\n" + csv(t, sep=":"),
    "Windows": lambda t: csv(t, lineterminator="\r\n"),
    "old Mac": lambda t: csv(t, lineterminator="\r"),
    "no last line end": lambda t: csv(t).rstrip(),
    **{
        encoding: lambda t, encoding=encoding: csv(t).encode(encoding)
        for encoding in ("utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252")
    },
    "a stray byte": lambda t: csv(t).encode().replace("ü".encode(), b"\xfc", 1),
    "gzip": lambda t: gzip.compress(csv(t).encode()),
    "pandas's index": lambda t: csv(t, index=True),
    "pandas's index twice": lambda t: csv(pd.read_csv(io.StringIO(csv(t, index=True)))),
    "a named index": lambda t: csv(t.rename_axis("plot"), index=True),
    "titles": lambda t: "Survey of 2024, second round\nExported,2025\n\n" + csv(t),
    "padded titles": lambda t: "Survey;;;\n;;;\n" + csv(t, sep=";"),
    "a title and spaces": lambda t: "The survey of 2024\n" + csv(t, sep=" "),
    "comments": lambda t: "# made by hand\n# " + csv(t),
    "units": lambda t: with_line(csv(t), 1, ",cm,(mg),-"),
    "units in words": lambda t: with_line(csv(t), 1, "name,centimetres,grains,heads"),
    "dashes for units": lambda t: with_line(csv(t), 1, ",-,-,-"),
    "empty rows": lambda t: with_line(with_line(csv(t), -3, ",,,"), 1, "") + "\n\n,,,\n",
    "empty columns": lambda t: re.sub(r"(?m)^(?=.)|,", ",,", csv(t)),
    "trailing separators": lambda t: csv(t).replace("\n", ",\n"),
    "trailing separators in the data": lambda t: (
        csv(t).replace("\n", ",\n").replace(",\n", "\n", 1)
    ),
    "a footnote": lambda t: csv(t) + "\nSource: the survey, 2024\n",
    "stray spaces": lambda t: csv(t).replace(",", " , ").replace("\n", " \n\xa0"),
    "letter case": shouted,
    "minus signs": lambda t: csv(t).replace("-", "−"),
    "accounting": lambda t: re.sub(r"-([\d.]+)", r"(\1)", csv(t)),
    "thousands": lambda t: csv(t.assign(count=t["count"].map("{:,}".format))),
    "workbook": workbook,
    "workbook off A1": lambda t: workbook(t, startrow=3, startcol=2, index=True),
}


@pytest.mark.parametrize("form", FORMS)
def test_every_form_reads_as_the_clean_file(form, clean):
    table, notes = read(FORMS[form](clean))
    assert_frame_equal(
        table,
        clean,
        check_exact=True,
        check_dtype="thousands" not in form and "account" not in form,
    )
    assert form != "clean" or not notes


def test_what_r_writes(clean, tmp_path, rscript):
    clean.to_csv(tmp_path / "in.csv", index=False)
    rscript("""
        x <- read.csv("in.csv", check.names = FALSE)
        for (k in 1:2) {
          write.csv(x, paste0(k, "a"))
          write.csv2(x, paste0(k, "b"))
          write.table(x, paste0(k, "c"))
          write.table(x, paste0(k, "d"), sep = "\\t", quote = FALSE, dec = ",")
          write.table(x, paste0(k, "e"), sep = ",", col.names = NA, qmethod = "double")
          write.table(x[2], paste0(k, "one"))
          write.csv(x[2], paste0(k, "two"))
          x <- x[rev(seq_len(nrow(x))), ]
        }""")
    for k, expected in (1, clean), (2, clean.set_axis(clean.index + 1)[::-1]):
        for form in "abcde":
            assert_frame_equal(
                qf.read_table(tmp_path / f"{k}{form}"), expected, check_index_type=False
            )
        for form in ("one", "two"):
            assert_frame_equal(
                qf.read_table(tmp_path / f"{k}{form}"), expected[["größe"]], check_index_type=False
            )


@pytest.mark.parametrize("index", [False, True])
def test_no_header(clean, index):
    table, notes = read(csv(clean, header=False, index=index))
    assert_frame_equal(table, clean.set_axis(["x1", "x2", "x3", "x4"], axis=1))
    assert "line 1 was read as data" in notes


@pytest.mark.parametrize("names", [[0, 1, 2], [2019, 2020], [400, 410, 425]])
@pytest.mark.parametrize("index", [False, True])
def test_numbers_as_names(names, index):
    table = pd.DataFrame(
        np.random.default_rng(0).normal(size=(9, len(names))).round(2), columns=names
    )
    assert_frame_equal(read(csv(table, index=index))[0], table.rename(columns=str))


@pytest.mark.parametrize(
    "text",
    ["x\n1,5\n2\n-3,25\n", "x\n1.5\n2\n-3.25\n", "my x\n1.5\n2\n-3.25", ",x\n0,1.5\n1,2\n2,-3.25"],
)
def test_one_column(text):
    assert read(text)[0].to_numpy().tolist() == [[1.5], [2], [-3.25]]


@pytest.mark.parametrize(
    "word", ["", "NA", "n/a", "NaN", "#N/A", "NULL", ".", "-", "?", "None", "-999"]
)
def test_missing_values(clean, word):
    holed = clean.astype({"count": float})
    holed.iloc[[0, -1], 2:] = np.nan
    holed.iloc[5, 1:] = np.nan
    assert_frame_equal(read(csv(holed, na_rep=word), missing=["-999"])[0], holed)


def test_labels_that_look_like_something_else():
    table = read("T,NA,001,g\n1,2,3,none\n4,5,6,AA\n7,8,8,-\n")[0]
    assert list(table) == ["T", "NA", "001", "g"]
    assert list(table.g) == ["none", "AA", "-"]
    genes = "g,x\n" + "AA,1\nAa,2\naa,4\n" * 3
    assert read(genes)[0].g.nunique() == 3
    assert list(read("g,x\n007,1\nNA,2\n", text="g")[0].g) == ["007", "NA"]


def test_other_code_pages():
    names = ["Температура", "Давление", "Влажность"]
    content = (",".join(names) + "\n1,2,3\n4,5,7\n").encode("cp1251")
    table, notes = read(content)
    assert list(table) == names
    assert "read as cp1251" in notes
    assert read(content, encoding="cp1251")[1] == ""


def triangle(sep, labels, header, diagonal=True, pad=False):
    rows = [
        [f"{v:g}" for v in row[: i + diagonal]] + [""] * (5 - i - diagonal) * pad
        for i, row in enumerate(MODELS)
    ]
    rows = [[name] * labels + row for name, row in zip("abcde", rows, strict=True)]
    return "\n".join(map(sep.join, [[""] * labels + list("abcde")] * header + rows))


@pytest.mark.parametrize("sep", [",", "\t", " "])
@pytest.mark.parametrize("diagonal", [True, False])
@pytest.mark.parametrize("pad", [True, False])
@pytest.mark.parametrize(("labels", "header"), [(0, 0), (0, 1), (1, 0), (1, 1)])
def test_lower_triangles(sep, labels, header, diagonal, pad):
    table = read(triangle(sep, labels, header, diagonal, pad))[0]
    assert np.array_equal(table, MODELS)
    assert list(table) == (list("abcde") if labels or header else [f"x{j}" for j in range(1, 6)])


def test_whole_and_upper_matrices():
    matrix = pd.DataFrame(MODELS, list("abcde"), list("abcde"))
    upper = matrix.where(np.triu(MODELS) > 0)
    for text in (
        csv(matrix, index=True),
        csv(matrix, index=True, index_label="model"),
        csv(upper, index=True),
    ):
        assert_frame_equal(read(text)[0], matrix)
    assert np.array_equal(read(csv(matrix, header=False))[0], MODELS)


def test_a_large_triangle():
    corr = np.corrcoef(np.random.default_rng(0).normal(size=(510, 600))).round(2)
    assert np.array_equal(
        read("\n".join(" ".join(map(str, r[: i + 1])) for i, r in enumerate(corr)))[0], corr
    )


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("Süd,17O.2,1,2", "line {}, column 'größe' has '17O.2', which is not a number"),
        ("Süd,170.2,<0.1,2", "line {}, column 'dose mg' has '<0.1'"),
        ('Süd,"170,2",1,2', "line {}, column 'größe' has '170,2', which is not a number with"),
        ('Süd,"170,200",1,2', "line {}, column 'größe' has '170,200': is that a thousand"),
        ("Süd,170.2,5%,2", "line {}, column 'dose mg' has '5%', but the others have no unit"),
        ("Süd,170.2,2", "line {} has 3 fields, but the table has 4"),
        ("Süd,170,2,1,2", "line {} has 5 fields, but the table has 4"),
        ('"Süd,170.2,1,2', "a quotation mark on line {} is not closed"),
    ],
)
@pytest.mark.parametrize("place", [1, -2])
def test_a_bad_line_is_an_error_with_its_place(clean, line, message, place):
    text = with_line(csv(clean), place, line)
    with pytest.raises(
        ValueError, match=re.escape(message.format(text.split("\n").index(line) + 1))
    ):
        read(text)


def test_an_open_quote_in_the_last_column_loses_no_rows(clean):
    lines = csv(clean[clean.columns[::-1]]).splitlines()
    lines[-5], lines[-3] = lines[-5].replace("Süd", '"Süd'), lines[-3] + '"'
    with pytest.raises(ValueError, match="quotation mark"):
        read("\n".join(lines))


def test_a_bad_cell_in_a_column_that_is_not_wanted(clean):
    text = with_line(csv(clean), 5, "Süd,oops,1,2")
    assert list(read(text, columns=["COUNT ", "Site"])[0]) == ["count", "site"]
    assert read(text, text=["größe"])[0]["größe"][4] == "oops"


def test_is_it_a_thousand():
    text = "a;b\n1,234;5\n2,500;7\n3,125;8\n"
    with pytest.raises(ValueError, match="is that a thousand.*decimal='.' or decimal=','"):
        read(text)
    assert read(text, decimal=",")[0].a[0] == 1.234
    assert read(text, decimal=".")[0].a[0] == 1234
    assert read(text.replace("5\n2", "5,5\n2"))[0].a[0] == 1.234
    assert list(read("a;b\n1.234,5;5\n2 500;7\n")[0].a) == [1234.5, 2500]


@pytest.mark.parametrize("label", ["Total", ""])
def test_is_it_a_total(clean, label):
    text = csv(clean) + ",".join([label, *map(str, clean.iloc[:, 1:].sum().round(3))]).removesuffix(
        ".0"
    )
    with pytest.raises(ValueError, match="leave it out with footer=1, or keep it with footer=0"):
        read(text)
    assert_frame_equal(read(text, footer=1)[0], clean)
    assert len(read(text, footer=0)[0]) == len(clean) + 1


def test_row_numbers_are_pointed_out(clean):
    assert (
        "'n' looks like a row number, but was read" in read(csv(clean.assign(n=clean.index + 1)))[1]
    )
    text = csv(clean.rename_axis("n"), index=True)
    assert "'n' looks like a row number, so it labels the rows" in read(text)[1]
    assert "n" in read(text, row_names=False)[0]
    assert read(text, row_names="site")[0].index[1] == "Süd"


def test_sheets(clean):
    with pd.ExcelWriter(file := io.BytesIO()) as writer:
        pd.DataFrame({"About": ["A survey", "of sites"]}).to_excel(
            writer, sheet_name="notes", index=False
        )
        clean.to_excel(writer, sheet_name="data", index=False)
    assert_frame_equal(read(file.getvalue())[0], clean)
    with pd.ExcelWriter(file, mode="a") as writer:
        clean[:3].to_excel(writer, sheet_name="more", index=False)
    with pytest.raises(ValueError, match="sheets 'data' and 'more'; choose one with name="):
        read(file.getvalue())
    assert len(read(file.getvalue(), name="more")[0]) == 3


def test_limits_and_files_that_are_no_tables(tmp_path):
    book = openpyxl.Workbook()
    book.active["A1"] = book.active["XFD1048576"] = 1
    book.save(far := io.BytesIO())
    with zipfile.ZipFile(archive := io.BytesIO(), "w") as file:
        file.writestr("a.txt", "1")
    for content, message in [
        (b"", "it is empty"),
        (b"a,b\n", "a header, but no rows"),
        (b"a,a\n1,2\n", "more than one column is named 'a'"),
        (b"\x89PNG\r\n\x1a\n\0\0\0\rIHDR\0\0\1", "not a text file"),
        (b"1," * 30_000, "the limit is 20,000"),
        (b"1" * 5_000_000, "line 1 is longer than"),
        (gzip.compress(b"a,b\n1,2\n")[:-5], "damaged or cut short"),
        (archive.getvalue(), "not a workbook"),
        (far.getvalue(), "look for a stray cell"),
    ]:
        with pytest.raises(ValueError, match=message):
            read(content)
    with (tmp_path / "huge.csv").open("wb") as file:
        file.truncate(5 * 10**9)
    with pytest.raises(ValueError, match="more than 4 GB"):
        qf.read_table(tmp_path / "huge.csv")


def test_mangled_files_give_a_table_or_a_named_error():
    rng = np.random.default_rng(0)
    pieces = [b",", b";", b'"', b"\n", b" ", b"1", b".", b"x", b"NA", b"\xe9", b"\t", b"-", b""]
    for seed_text in (
        b"g,a,b\nu,1.5,2\nv,3,4\nu,5,7\n",
        triangle(",", 1, 1).encode(),
        b"1 2\n3 4\n",
    ):
        for _ in range(300):
            content = bytearray(seed_text)
            for at in rng.integers(len(content), size=rng.integers(1, 5)):
                content[at : at + rng.integers(4)] = pieces[rng.integers(len(pieces))]
            try:
                outcome = read(bytes(content))[0].shape[1] > 0
            except ValueError as error:
                outcome = str(error).startswith("the file")
            assert outcome, content


def test_a_file_of_many_blocks():
    rng, n = np.random.default_rng(0), 60_000
    table = pd.DataFrame(
        {"id": np.char.add("s", np.arange(n).astype(str)), "x": rng.normal(size=n).round(5)}
    )
    table = table.assign(group=np.repeat(["a", "b", "c"], n // 3), y=table.x.where(table.x < 3))
    text = with_line(csv(table), 30_000, ",,,") + "\nSource: a simulation\n"
    assert_frame_equal(read(text)[0], table)
    for line, message in (
        ("s,1.O,a,1", "line 45001, column 'x'"),
        ("s,1,a", "line 45001 has 3 fields"),
    ):
        with pytest.raises(ValueError, match=message):
            read(with_line(text, 45_000, line))


BODY = "m,1.5,2\nf,2.5,4\nm,3.5,3\nf,1,9\nm,2,7\nf,6,1\n"


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("g,a,b\nm,1.5,\nf,n.d.,\n" + BODY, "line 3, column 'a' has 'n.d.'"),
        ("g,a,b\nm,ND,ND\n" + BODY, "line 2, column 'a' has 'ND'"),
        ("a,b\n<0.5,\n1,2\n3,4\n5,7\n", "line 2, column 'a' has '<0.5'"),
        ("g,a,b\n" + BODY + "\nMeans,5,5\nSD,1,1\n", "leave it out with footer=2"),
        ("g,a,b\n" + BODY + "Total (n=6),9,9\n", "leave it out with footer=1"),
        ("a;b\n1.234;12\n2.500;14\n987;19\n", "'1.234': is that a thousand"),
    ],
)
def test_rows_that_must_not_pass_in_silence(text, message):
    with pytest.raises(ValueError, match=message):
        read(text)


@pytest.mark.parametrize(
    ("top", "names"),
    [
        ("g,Age,BP\nname,yrs,mmHg\n", ["g", "Age", "BP"]),
        ("Trial 5, Leeds, UK\ng,Mass (kg),Speed (m/s)\n", ["g", "Mass (kg)", "Speed (m/s)"]),
    ],
)
def test_titles_headers_and_units_are_told_apart(top, names):
    assert list(read(top + BODY)[0]) == names


@pytest.mark.parametrize("options", [{}, {"columns": ["b", "a"]}, {"text": "Subject"}])
def test_labels_do_not_depend_on_the_columns_chosen(options):
    table = read("Subject,a,b\n105,1.5,2\n109,2.5,4\n107,3,3\n", **options)[0]
    assert list(table.index) == [105, 109, 107]
    assert sorted(table) == ["a", "b"]


@pytest.mark.parametrize(
    "text",
    [
        ",b,c,d\na,.9,.8,.7\nb,,.7,.6\nc,,,.5\n",
        ",a,b,c,d\na,1,,,\nb,.9,1,,\nc,.8,.7,1,\nd,.7,.6,.5,1\nNote: n = 50,,,,\n",
    ],
)
def test_triangles_as_papers_print_them(text):
    assert_frame_equal(read(text)[0], pd.DataFrame(MODELS[:4, :4], list("abcd"), list("abcd")))


def test_a_column_that_starts_empty(clean):
    late = clean.assign(note=[None] * (len(clean) - 1) + ["late"])
    assert_frame_equal(read(csv(late))[0], late)


@pytest.mark.parametrize("n", [12, 3000])
@pytest.mark.parametrize("labels", [["007", "7"], ["1.10", "1.1"], ["TRUE", "FALSE"]])
def test_text_that_looks_like_values_stays_as_written(labels, n):
    cells = labels * (n // 2)
    content = "x,code\n" + "".join(f"{k % 7}.5,{cell}\n" for k, cell in enumerate(cells))
    assert read(content, text=["code"])[0]["code"].tolist() == cells


def test_labels_may_be_words_only_at_the_start():
    cells = ["pilot", *["007", "7"] * 60_000]
    content = "x,code\n" + "".join(f"{k % 7}.5,{cell}\n" for k, cell in enumerate(cells))
    assert read(content, text=["code"])[0]["code"].tolist() == cells
