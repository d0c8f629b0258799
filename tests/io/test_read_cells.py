"""What cells mean, and those that are refused."""

import re

import numpy as np
import pandas as pd
import pytest
from pandas.testing import assert_frame_equal
from saved_files import LENGTHS, csv, read, with_line


@pytest.mark.parametrize(
    "word", ["", "NA", "n/a", "NaN", "#N/A", "NULL", ".", ".a", "-", "?", "*", "None", "-999"]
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


@pytest.mark.parametrize("times", [1, 500])
def test_is_it_a_thousand(times):
    text = "a;b\n" + "1,234;5\n2,500;7\n3,125;8\n" * times
    with pytest.raises(ValueError, match="is that a thousand.*decimal='.' or decimal=','"):
        read(text)
    assert read(text, decimal=",")[0].a[0] == 1.234
    assert read(text, decimal=".")[0].a[0] == 1234
    assert read(text.replace("5\n2", "5,5\n2"))[0].a[0] == 1.234
    assert list(read("a;b\n1.234,5;5\n2 500;7\n")[0].a) == [1234.5, 2500]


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


@pytest.mark.parametrize("n", [498, 499, 3000])
def test_truth_values_and_indicators(n):
    table = pd.DataFrame({"x": np.arange(n) % 7 + 0.5, "ok": np.resize(["TRUE", "FALSE"], n)})
    table["dummy"] = np.resize(["0", "1", "1"], n)
    assert_frame_equal(read(csv(table), text="dummy")[0], table)


@pytest.mark.parametrize("written", ["-999", "-999.0", "-999.00", "-9.99e2", '" -999.0"'])
@pytest.mark.parametrize("code", ["-999", -999, -999.0, "-999.00"])
def test_codes_for_missing_match_by_value(clean, written, code):
    holed = clean.astype({"count": float})
    holed.iloc[[1, len(clean) // 2, -1], 1:] = np.nan
    text = csv(holed, na_rep="CODE").replace("CODE", written)
    assert_frame_equal(read(text, missing=[code])[0], holed)
    european = text.replace(",", ";").replace(".", ",")
    assert_frame_equal(read(european, missing=[code])[0], holed)


@pytest.mark.parametrize("n", LENGTHS)
def test_a_code_matches_no_other_number_or_label(n):
    text = "x,g\n" + "9.999,007\n9999,7.0\n0.5,u\n" * n
    table = read(text, missing=[9999, 7], text="g")[0]
    np.testing.assert_array_equal(table.x, [9.999, np.nan, 0.5] * n)
    assert table.g.fillna("").tolist() == ["007", "", "u"] * n


@pytest.mark.parametrize("n", LENGTHS)
def test_what_a_column_shows_only_late(n):
    cells = {
        "arm": (["none"], ["drug", "none"]),
        "late": (["NA"], ["1.5", "-"]),
        "whole": (["3"], ["0.25", "1e3"]),
        "share": ([""], ["5%", "7.5%"]),
    }
    table = read(csv(pd.DataFrame({k: a * n + b * 99 for k, (a, b) in cells.items()})))[0]
    assert table.arm.tolist() == ["none"] * n + ["drug", "none"] * 99
    np.testing.assert_array_equal(table.late, [np.nan] * n + [1.5, np.nan] * 99)
    assert table.whole.tolist() == [3] * n + [0.25, 1000] * 99
    np.testing.assert_array_equal(table.share, [np.nan] * n + [5, 7.5] * 99)


def test_numbers_below_a_long_run_of_words_are_not_lost_as_text():
    with pytest.raises(ValueError, match="line 2, column 'b' has 'off'"):
        read("a,b\n" + "1,off\n" * 400 + "2,1.5\n" * 900, header=1)


@pytest.mark.parametrize("n", LENGTHS)
def test_a_column_without_a_name_that_starts_empty(n):
    text = "1.5,,2\n" * n + "1,7,2\n" * 400
    assert read(text, columns=["x2"])[0].x2.sum() == 2800
    assert list(read("a,,b\n" + text)[0]) == ["a", "x2", "b"]


@pytest.mark.parametrize("n", LENGTHS)
@pytest.mark.parametrize(("code", "gaps"), [("9,999", [1, 0]), ("9.999", [0, 1]), (9.999, [1, 0])])
def test_a_code_that_may_be_a_thousand_follows_the_decimal_mark(n, code, gaps):
    table = read("a;b\n" + "1,5;9999\n9,999;3\n" * n, missing=[code])[0]
    assert table.isna().sum().tolist() == [n * gap for gap in gaps]


def test_an_infinite_value_is_no_total():
    assert len(read("a\n1.5\ninf\n3\n2\n5\n7\n")[0]) == 6


@pytest.mark.parametrize("labels", [[5, -3, 10**17], ["5", "05", "x"], ["a b", "5", "-0"]])
def test_row_labels_that_change_their_kind(clean, labels):
    index = [*range(100, 100 + len(clean) - 3)]
    index[len(index) // 2 : len(index) // 2] = labels
    index = list(map(type(labels[0]), index))
    assert read(csv(clean.set_axis(index), index=True))[0].index.tolist() == index


def test_sodium_is_not_missing():
    ions = read("ion,x\nNa,1\nK,2\nNA,3\nNaN,4\n")[0].ion
    assert ions[:2].tolist() == ["Na", "K"] and ions[2:].isna().all()


@pytest.mark.parametrize("n", LENGTHS)
def test_whole_numbers_that_a_float_cannot_hold(n):
    text = "x,code\n" + "1.5,7\n" * n + f"2.5,{2**60 + 1}\n" + "1.5,7\n" * n
    assert "'code' has whole numbers of over 15 digits" in read(text)[1]
    assert read(text, text="code")[0].code[n] == str(2**60 + 1)


def test_a_decimal_comma_that_shows_late_in_another_column():
    text = "a\tb\n" + "1.234\t5\n" * 1500 + "2.345\t6,5\n" * 500
    assert "column 'a' was read with the decimal mark '.'" in read(text)[1]
    assert read(text, decimal=",")[0].iloc[-1].tolist() == [2345, 6.5]


@pytest.mark.parametrize("n", [30, 6000])
def test_a_sparse_column_is_judged_by_all_its_cells(n):
    table = pd.DataFrame({"x": np.arange(n) + 0.5}).assign(y=pd.Series({n // 2 + 1: 2.5, n - 2: 3}))
    assert_frame_equal(read(csv(table))[0], table)
    table = table.assign(y=pd.Series({n // 2 + 1: "low", n - 2: "high"}))
    assert read(csv(table))[0].y.dropna().tolist() == ["low", "high"]


@pytest.mark.parametrize("start", [0, 1])
def test_labels_in_every_other_row(start):
    labels = pd.Series({k: f"s{k}" for k in range(300 + start, 3800, 2)})
    table = pd.DataFrame({"x": np.arange(6000) + 0.5}).assign(y=labels)
    assert read(csv(table))[0].y.dropna().tolist() == labels.tolist()


def test_negative_numbers_are_no_identifiers():
    table = read("id,iq\n-3,12\n-5,14\n2,11\n")[0]
    assert table.id.tolist() == [-3, -5, 2]
