"""The files of SPSS, Stata, SAS and others, as R's haven and foreign write them."""

import numpy as np
import pandas as pd
import pytest
from pandas.testing import assert_frame_equal
from saved_files import read

import qfcore as qf

TABLE = """
    x <- data.frame(dose = c(pi, NA, -1e-5), count = c(1L, 2L, NA),
                    site = factor(c("süd", "it's, b", NA), c("süd", "it's, b")),
                    word = c("x y", "q\\"r", "007"),
                    day = as.Date(c("2020-02-29", NA, "1999-01-01")))
"""
WRITERS = {
    **{f"sav {c}": f"haven::write_sav(x, 'f', compress = '{c}')" for c in ("byte", "none", "zsav")},
    **{f"dta {v}": f"haven::write_dta(x, 'f', version = {v})" for v in (8, 10, 12, 13, 14, 15)},
    **{f"xpt {v}": f"haven::write_xpt(x, 'f', version = {v})" for v in (5, 8)},
    "sas7bdat": "haven::write_sas(x, 'f')",
    **{f"foreign dta {v}": f"foreign::write.dta(x, 'f', version = {v})" for v in (6, 7, 8, 10)},
    "foreign arff": "foreign::write.arff(x, 'f')",
    "foreign dbf": "foreign::write.dbf(x, 'f.dbf'); file.rename('f.dbf', 'f')",
}


@pytest.mark.parametrize("kind", WRITERS)
def test_what_r_writes_comes_back(kind, tmp_path, rscript):
    pytest.importorskip("pyreadstat")
    rscript(TABLE + WRITERS[kind], packages=["haven", "foreign"])
    table = qf.read_table(tmp_path / "f")
    assert list(table) == ["dose", "count", "site", "word", "day"]
    # ARFF and dBase hold 15 digits.
    wanted = [[np.pi, 1], [np.nan, 2], [-1e-5, np.nan]]
    np.testing.assert_allclose(table.iloc[:, :2].to_numpy(), wanted, 2e-15 * kind.endswith("f"))
    assert table.word.tolist() == ["x y", 'q"r', "007"] and table.site.isna().tolist() == [0, 0, 1]
    # SAS keeps labels in a file of their own, and foreign gives Stata days without their format.
    is_sas, day = kind.startswith(("xpt", "sas")), table.day
    assert table.site[:2].tolist() == ([1, 2] if is_sas else ["süd", "it's, b"])
    day = pd.to_datetime(day, unit="D", origin="1960") if "foreign dta" in kind else day
    assert pd.to_datetime(day).dt.strftime("%F").fillna("").tolist() == [
        "2020-02-29",
        "",
        "1999-01-01",
    ]


@pytest.mark.parametrize("package", ["SPSS", "Stata", "SAS"])
def test_the_text_that_foreign_writes(package, tmp_path, rscript):
    code = f"foreign::write.foreign(iris, 'f', 'code', '{package}')"
    rscript(f"names(iris) <- letters[1:5]; {code}", packages=["foreign"])
    table = read((tmp_path / "f").read_bytes())[0]
    np.testing.assert_array_equal(table.iloc[:, :4], qf.datasets.iris().iloc[:, 1:])


LABELLED = """
    library(haven)
    x <- data.frame(a = c(1.5, 2.5, 3.1, 4.2))
    x$b <- labelled_spss(c(2.1, -99, 2.7, 98), c(refused = -99), -99, na_range = c(90, 99))
    x$g <- labelled(c(2, 1, NA, 2), c(u = 1, v = 2, w = 3))
    x$scale <- labelled(c(1, 2, 5, 3), c(low = 1, high = 5))
    x$same <- labelled(c(1, 2, 2, 1), c(other = 1, other = 2))
"""


@pytest.mark.parametrize("writer", ["saveRDS(x, 'f')", "save(x, file = 'f')", "write_sav(x, 'f')"])
def test_missing_codes_and_value_labels(writer, tmp_path, rscript):
    pytest.importorskip("pyreadstat" if "_sav" in writer else "rdata")
    rscript(LABELLED + writer, packages=["haven"])
    table, notes = read(content := (tmp_path / "f").read_bytes())
    wanted = {
        "a": [1.5, 2.5, 3.1, 4.2],
        "b": [2.1, np.nan, 2.7, np.nan],
        "g": pd.Categorical(["v", "u", None, "v"], ["u", "v", "w"]),
        "scale": [1.0, 2, 5, 3],
        "same": pd.Categorical(["other (1)", "other (2)", "other (2)", "other (1)"]),
    }
    assert_frame_equal(table, pd.DataFrame(wanted))
    assert table.attrs["value_labels"]["scale"] == {1: "low", 5: "high"}
    assert notes.count("\n") == 0 and "in column 'scale', 1 has the label 'low'" in notes
    np.testing.assert_array_equal(read(content, value_labels=False)[0].g, [2, 1, np.nan, 2])
    table = read(content, missing=[2.5, "u"])[0]
    assert table.a.isna().tolist() == [0, 1, 0, 0] and table.g.isna().tolist() == [0, 1, 1, 0]


@pytest.mark.parametrize(("writer", "tag"), [("dta", "a"), ("sas", "A"), ("xpt", "A")])
def test_tagged_missing_values(writer, tag, tmp_path, rscript):
    pytest.importorskip("pyreadstat")
    column = f"labelled(c(1.5, tagged_na('{tag}')), c(no = tagged_na('{tag}')))"
    rscript(f"library(haven); write_{writer}(data.frame(y = {column}), 'f')", packages=["haven"])
    np.testing.assert_array_equal(qf.read_table(tmp_path / "f").y, [1.5, np.nan])


def test_spss_portable(tmp_path):
    table = pd.DataFrame({"A": [1.5, np.nan], "B": ["u", "v"]})
    pytest.importorskip("pyreadstat").write_por(table, str(tmp_path / "f"))
    assert_frame_equal(qf.read_table(tmp_path / "f"), table)


def test_codes_in_floats_and_in_text(tmp_path):
    pyreadstat, path = pytest.importorskip("pyreadstat"), str(tmp_path / "f")
    pd.DataFrame({"f": np.float32([0.1, -99.9])}).to_stata(path, write_index=False)
    assert qf.read_table(path, missing=[-99.9]).f.isna().tolist() == [False, True]
    pyreadstat.write_sav(pd.DataFrame({"s": ["x", "zz"]}), path, missing_ranges={"s": ["zz"]})
    assert qf.read_table(path).s.isna().tolist() == [False, True]
