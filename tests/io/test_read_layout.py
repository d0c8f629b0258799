"""Where the names and the data stand."""

import numpy as np
import pandas as pd
import pytest
from pandas.testing import assert_frame_equal
from saved_files import LENGTHS, csv, read, survey, with_line


@pytest.mark.parametrize("index", [False, True])
def test_no_header(clean, index):
    table, notes = read(csv(clean, header=False, index=index))
    assert_frame_equal(table, clean.set_axis(["x1", "x2", "x3", "x4"], axis=1))
    assert "line 1 was read as data" in notes


@pytest.mark.parametrize("names", [[0, 1, 2], [2019, 2020], [400, 410, 425]])
@pytest.mark.parametrize("index", [False, True])
@pytest.mark.parametrize("n", [9, 600])
def test_numbers_as_names(names, index, n):
    table = pd.DataFrame(
        np.random.default_rng(0).normal(size=(n, len(names))).round(2), columns=names
    )
    assert_frame_equal(read(csv(table, index=index))[0], table.rename(columns=str))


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
@pytest.mark.parametrize("times", [1, 200])
def test_rows_that_must_not_pass_in_silence(text, message, times):
    text = text.replace(BODY, BODY * times)
    with pytest.raises(ValueError, match=message):
        read(text)


@pytest.mark.parametrize(
    ("top", "names"),
    [
        ("g,Age,BP\nname,yrs,mmHg\n", ["g", "Age", "BP"]),
        ("Trial 5, Leeds, UK\ng,Mass (kg),Speed (m/s)\n", ["g", "Mass (kg)", "Speed (m/s)"]),
    ],
)
@pytest.mark.parametrize("times", [1, 200])
def test_titles_headers_and_units_are_told_apart(top, names, times):
    assert list(read(top + BODY * times)[0]) == names


@pytest.mark.parametrize("options", [{}, {"columns": ["b", "a"]}, {"text": "Subject"}])
def test_labels_do_not_depend_on_the_columns_chosen(options):
    table = read("Subject,a,b\n105,1.5,2\n109,2.5,4\n107,3,3\n", **options)[0]
    assert list(table.index) == [105, 109, 107]
    assert sorted(table) == ["a", "b"]


ROWS = "2024-05-01 01:00,81.2,2.1,40.5\n2024-05-01 02:00,80.9,2.4,41.9\n"
NAMES = "Time,TI101,PI102,FI103\n"
TOPS = {
    "descriptions and units": NAMES + ",Reactor temp,Head pressure,Feed flow\n,degC,bar,kg/h\n",
    "units and descriptions": NAMES + ",degC,bar,kg/h\n,Reactor temp,Head pressure,Feed flow\n",
    "descriptions": NAMES + "Time stamp,Temperature of the reactor,Head pressure,Feed flow\n",
    "a logger": f'"TOA5","Site","CR1000","4711"\n{NAMES}TS,Deg C,bar,kg/h\n,Avg,Smp,Tot\n',
    "a logger with a long title": f"TOA5,a,b,c,d,e\n{NAMES}TS,C,bar,\n,Avg,Avg,Avg\n",
}


@pytest.mark.parametrize("times", [3, 400])
@pytest.mark.parametrize("top", TOPS)
def test_the_line_of_names_among_several(top, times):
    text, wanted = TOPS[top] + ROWS * times, read(NAMES + ROWS * times)[0]
    line = TOPS[top].splitlines().index(NAMES.strip()) + 1
    for options in {}, {"header": line}:
        table, notes = read(text, **options)
        assert_frame_equal(table, wanted)
        assert f"skipped line {line + 1}" in notes
    table, notes = read(text, header=line, skip=TOPS[top].count("\n"))
    assert_frame_equal(table, wanted)
    assert not notes


def test_any_line_can_be_named():
    table = read(TOPS["descriptions and units"] + ROWS * 3, header=2)[0]
    assert list(table) == ["Reactor temp", "Head pressure", "Feed flow"] and len(table) == 6


def test_failed_readings_below_the_units_are_no_caption():
    with pytest.raises(ValueError, match="line 3, column 'TI101' has 'Bad'"):
        read(NAMES + ",degC,bar,kg/h\n2024-05-01 00:00,Bad,Off,Bad\n" + ROWS * 3)


@pytest.mark.parametrize("n_lines", [3, 700])
def test_skipping_lines(clean, n_lines):
    preamble = '1 2 3; "a quote is open\n' * n_lines
    for options in {"skip": n_lines}, {"header": n_lines + 1}:
        assert_frame_equal(read(preamble + csv(clean), **options)[0], clean)
    with pytest.raises(ValueError, match=f"line {n_lines + 6}, column 'count'"):
        read(preamble + with_line(csv(clean), 5, "Süd,1,2,x"), skip=n_lines)
    with pytest.raises(ValueError, match="empty after skip=9999"):
        read(csv(clean), skip=9999)


@pytest.mark.parametrize("times", [1, 200])
def test_fields_that_are_aligned(times):
    cars = '21.5  4  110.0\t"red van"\n18.0  6  150.0\t"blue car"\n30.2  4   80.0\t"old bus"\n'
    table = read(cars * times)[0]
    assert table.shape == (3 * times, 4) and table.iloc[2].tolist() == [30.2, 4, 80, "old bus"]
    assert read("when\tx\n" + "2024 01 05\t1.5\n2024 01 06\t2.5\n" * times)[0].shape[1] == 2

    seeds = "1.1\t2.2\t1\n1.3\t2.5\t1\n" * times + "1.2\t\t2.9\t2\n" + "1.7\t2.4\t2\n" * 2 * times
    with pytest.raises(ValueError, match="pass sep=' ' if tabs only align"):
        read(seeds)
    assert read(seeds, sep=" ")[0].iloc[2 * times].tolist() == [1.2, 2.9, 2]

    for word in "Data:", "%":
        table = read(
            f"Study of two things\n{word}   y    x\n" + "  1.1  2.0\n  1.9  3.1\n" * 2 * times
        )[0]
        assert list(table) == ["y", "x"] and len(table) == 4 * times


@pytest.mark.parametrize("n", [12, 25_000])
def test_variables_in_rows(n):
    table = survey(n)
    text = "A title\n" + csv(table.T, index=True, header=False)
    assert_frame_equal(read(text, transpose=True)[0], table)
    labelled = table.set_axis([f"s{k}" for k in range(n)])
    assert_frame_equal(read(csv(labelled.T, index=True), transpose=True)[0], labelled)
    as_r_writes = csv(labelled.T, index=True).removeprefix(",")
    assert_frame_equal(read(as_r_writes, transpose=True)[0], labelled)


def test_faults_of_a_turned_table():
    with pytest.raises(ValueError, match="field 4, column 'b' has 'x'"):
        read("a,1,2,4,3\nb,5,6,x,9\n", transpose=True)
    for text, line in (
        ("a,1,2,4,3\nb,5,6,9\nc,1,2,7,4\n", 2),
        ("a,1,2,4\nb,5,6,9,3\nc,1,2,7,4\n", 1),
    ):
        with pytest.raises(ValueError, match=f"line {line} has 4 fields"):
            read(text, transpose=True)


@pytest.mark.parametrize("n", LENGTHS)
@pytest.mark.parametrize(("name", "later"), [("t", 0), ("t", 0.5), ("subject", 3)])
def test_a_first_column_that_stops_counting_is_a_variable(n, name, later):
    table = pd.DataFrame({name: [*range(n), *[later] * 400], "x": 1.5}, dtype=object)
    assert read(csv(table))[0][name].tolist() == table[name].tolist()
    assert read(csv(table, header=False))[0].x1.tolist() == table[name].tolist()
    assert_frame_equal(read(csv(table), columns="x")[0], table[["x"]].astype(float))
    if n > 250:
        with pytest.raises(ValueError, match="counts the rows only at the start"):
            read(csv(table, header=False), columns="x1")


def test_rows_that_are_commented_out_are_no_data(clean):
    for place in 1, len(clean) // 2, -1:
        table, notes = read(with_line(csv(clean), place, "# Süd,900,900,900"))
        assert_frame_equal(table, clean)
        assert "skipped, as comments" in notes


def test_the_edges_of_a_table(clean):
    assert len(read(csv(clean) + "A remark on it\n" * min(len(clean) // 4, 100))[0]) == len(clean)
    assert len(read(csv(clean) + "2020-01-02 10:00,,,\n")[0]) == len(clean) + 1
    assert_frame_equal(read('{"meta": 1}\n' + csv(clean), skip=1)[0], clean)
    numbers = clean.iloc[:, 1:].set_index([clean.index // 3, clean.index % 3])
    assert_frame_equal(read(csv(numbers, index=True))[0], numbers)
    top = "T1,P1,F1\nReactor temp,Inlet pressure,Feed flow\ndegC,bar,kg/h\n"
    assert list(read(top + csv(numbers, header=False))[0]) == ["T1", "P1", "F1"]


def test_ditto_marks_join_no_rows(clean):
    for place in 3, len(clean) // 2:
        with pytest.raises(ValueError, match=f"a quotation mark on line {place + 1} is not closed"):
            read(with_line(csv(clean), place, '",2.5,3,1\n",3.5,4,2'))
    broken = clean.assign(site=clean.site.str.replace(" ", "\n"))
    assert_frame_equal(read(csv(broken))[0], clean)


@pytest.mark.parametrize("n_comments", [1, 45])
def test_comments_at_the_top_are_no_data(clean, n_comments):
    numbers = clean.iloc[:, 1:]
    header, body = csv(numbers).split("\n", 1)
    for text in (
        "# 900,900,900\n" * n_comments + f"{header}\n{body}",
        "# About the study\n" * n_comments + f"# {header}\n{body}",
        f"# {header}\n# 900,900,900\n{body}",
    ):
        assert_frame_equal(read(text)[0], numbers)
    table = read("# 900,900,900\n" * n_comments + body)[0]
    assert_frame_equal(table, numbers.set_axis(["x1", "x2", "x3"], axis=1))


def test_a_block_of_statistics_is_no_data(clean):
    text = csv(clean) + csv(clean.describe(), index=True, header=False)
    with pytest.raises(ValueError, match="leave it out with footer=8"):
        read(text)
    assert_frame_equal(read(text, footer=8)[0], clean)


def test_totals_that_recur_are_pointed_out(clean):
    subtotals = clean.assign(site=clean.site.mask(clean.index % 4 == 3, "Total"))
    table, notes = read(csv(subtotals))
    assert len(table) == len(clean) and "labelled 'Total' may be summaries" in notes


def test_empty_rows_within_the_table_are_pointed_out(clean):
    table, notes = read(with_line(csv(clean), len(clean) // 2, ",,,"))
    assert_frame_equal(table, clean)
    assert "only empty cells were skipped" in notes
    assert not read(csv(clean) + ",,,\n" * 3)[1]


def test_a_header_that_is_one_short_needs_row_names_throughout(clean):
    labels = [f"r{k}" for k in range(len(clean) - 1)]
    text = csv(clean.set_axis([*labels, "r0"]), index=True).removeprefix(",")
    with pytest.raises(ValueError, match="line 1 names 4 columns, but the rows have a field more"):
        read(text)


def test_a_first_row_of_failed_readings_is_no_caption():
    with pytest.raises(ValueError, match="line 2, column 'TI101' has 'Bad'"):
        read(NAMES + "2024-05-01 00:00,Bad,Bad,Bad\n" + ROWS * 3)


def test_a_last_column_that_starts_empty_needs_a_header():
    with pytest.raises(ValueError, match="add a header, as the last column starts empty"):
        read("1.5,2,\n2.5,1,\n" * 1500 + "3.5,4,7\n" * 500)
