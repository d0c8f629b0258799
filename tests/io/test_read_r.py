"""Tables that R saved."""

import gzip

import numpy as np
import pandas as pd
import pytest

import qfcore as qf
from qfcore._io.read.sources import zstd


def test_every_compression_and_version(tmp_path, rscript):
    rscript("""
        x <- data.frame(a = c(pi, NA, -Inf), b = 1:3, row.names = c("p", "q", "r"))
        f <- compiler::cmpfun(function(x) x + 1)
        for (how in list(FALSE, "gzip", "bzip2", "xz")) for (v in 2:3) for (a in c(FALSE, TRUE)) {
          saveRDS(x, paste0(how, v, a, ".rds"), a, v, how)
          save(f, x, file = paste0(how, v, a, ".RData"), ascii = a, version = v, compress = how)
        }""")
    (tmp_path / "zstd.rds").write_bytes(zstd.compress((tmp_path / "FALSE3FALSE.rds").read_bytes()))
    (tmp_path / "code.R").unlink()
    expected = pd.DataFrame({"a": [np.pi, np.nan, -np.inf], "b": [1, 2, 3]}, list("pqr"))
    files = list(tmp_path.iterdir())
    assert len(files) == 33
    for path in files:
        pd.testing.assert_frame_equal(qf.read_table(path), expected, rtol=1e-15)


def test_kinds_of_column(tmp_path, rscript):
    rscript("""
        x <- data.frame(n = c(1L, NA), ok = c(NA, TRUE), f = factor(c("z", NA), c("z", "a")),
                        s = c(iconv("größe", "UTF-8", "latin1"), NA),
                        d = as.Date(c("2020-02-29", NA)),
                        t = as.POSIXct(c(90.5, NA), origin = "1970-01-01", tz = "UTC"),
                        late = as.character(1:2), n = 3:4, check.names = FALSE)
        x$m <- cbind(u = c(1.5, 2), v = 3:4)
        x$z <- scale(c(1, 3), scale = FALSE)
        saveRDS(x, "x.rds")""")
    table = qf.read_table(tmp_path / "x.rds")
    assert list(table) == ["n", "ok", "f", "s", "d", "t", "late", "n", "m.u", "m.v", "z"]
    day, moment = pd.Timestamp("2020-02-29"), pd.Timestamp("1970-01-01 00:01:30.5")
    assert table.iloc[0, 2:].tolist() == ["z", "größe", day, moment, "1", 3, 1.5, 3, -1]
    assert table.isna().to_numpy().nonzero()[1].tolist() == [1, 0, 2, 3, 4, 5]
    assert list(table.f.cat.categories) == ["z", "a"]
    assert table.index.equals(pd.RangeIndex(2))
    with pytest.raises(TypeError, match="column 'd' holds dates"):
        qf.moments(table[["d", "z"]])


def test_matrices_and_choosing_by_name(tmp_path, rscript):
    out = rscript(
        """
        plain <- matrix(1:6, 2)
        r <- cor(iris[1:4])
        some <- tibble::as_tibble(iris)[0, ]
        picked <- iris[c(7, 3), ]
        save(plain, r, some, picked, file = "x.RData")
        cat(sprintf("%.17g", diag(solve(r))))""",
        packages=["tibble"],
    )
    path = tmp_path / "x.RData"
    assert qf.read_table(path, name="plain").to_dict("list") == {
        "x1": [1, 2],
        "x2": [3, 4],
        "x3": [5, 6],
    }
    found = qf.collinearity(corr=qf.read_table(path, name="r"))
    np.testing.assert_allclose(found.vif, np.array(out.split(), float), rtol=1e-12)
    assert found.names[0] == "Sepal.Length"
    assert qf.read_table(path, name="some").shape == (0, 5)
    assert list(qf.read_table(path, name="picked").index) == [7, 3]
    with pytest.raises(ValueError, match="'plain', 'r', 'some' and 'picked'.*name="):
        qf.read_table(path)
    with pytest.raises(ValueError, match="no table named 'R'"):
        qf.read_table(path, name="R")


def test_what_is_no_table(tmp_path, rscript):
    rscript('saveRDS(1:3, "v.rds"); saveRDS(data.frame(a = I(list(1, 2:3))), "l.rds")')
    with pytest.raises(ValueError, match="holds no data frame or matrix"):
        qf.read_table(tmp_path / "v.rds")
    with pytest.raises(ValueError, match="column 'a' holds neither numbers nor text"):
        qf.read_table(tmp_path / "l.rds")


def test_damaged_files(tmp_path):
    path = tmp_path / "x.rds"
    qf.export(qf.corr_max(np.eye(3)), path)
    packed = path.read_bytes()
    bare = gzip.decompress(packed)
    for content in [packed[:-9], *(bare[:end] for end in range(14, len(bare), 37))]:
        path.write_bytes(content)
        with pytest.raises(ValueError, match="damaged or cut short"):
            qf.read_table(path, name="matrix")


def test_compact_vectors(tmp_path, rscript):
    out = rscript("""
        numbers <- c(101, NA, 0.1 + 0.2, 1 / 3, -Inf, NaN, 1e5, 123456, 1e-4, 1.5e-20, 0)
        x <- data.frame(falling = 11:1, a = as.character(numbers), b = as.character(c(NA, 10:1)))
        rownames(x) <- 2020:2010
        saveRDS(x, "x.rds")
        cat(x$a)""")
    table = qf.read_table(tmp_path / "x.rds")
    assert table.falling.tolist() == list(range(11, 0, -1))
    assert table.index.tolist() == list(range(2020, 2009, -1))
    assert table.a.fillna("NA").tolist() == out.split()
    assert table.isna().sum().tolist() == [0, 1, 1]


def test_lists_without_names_and_workspaces_with_models(tmp_path, rscript):
    rscript("""
        saveRDS(list(iris, mtcars, z = 1), "l.rds")
        fit <- glm(am ~ wt, binomial, mtcars)
        save(mtcars, fit, file = "w.RData")""")
    with pytest.raises(ValueError, match="choose one with name="):
        qf.read_table(tmp_path / "l.rds")
    assert qf.read_table(tmp_path / "l.rds", name="[[1]]").shape == (150, 5)
    with pytest.raises(ValueError, match="such as a model; in R, save the table alone"):
        qf.read_table(tmp_path / "w.RData")


@pytest.mark.parametrize("code", [0, -1, 3])
def test_a_factor_with_a_code_that_has_no_level(code, tmp_path, rscript):
    rscript(f"""x <- data.frame(y = 1:2)
        x$g <- structure(c(1L, {code}L), levels = c("a", "b"), class = "factor")
        saveRDS(x, "x.rds")""")
    with pytest.raises(ValueError, match="damaged.*column 'g' is a factor with a code"):
        qf.read_table(tmp_path / "x.rds")


def test_clock_times_and_columns_of_lists(tmp_path, rscript):
    rscript("""
        times <- as.POSIXlt(c("2024-02-29 13:05:07.5", NA, "1969-12-31 23:59:59"), "UTC")
        x <- structure(list(a = c(1.5, 2, 3), t = times, l = list(1, 2:3, "x")),
                       row.names = 1:3, class = "data.frame")
        saveRDS(x, "x.rds")""")
    table = qf.read_table(tmp_path / "x.rds", columns=["t", "a"])
    assert table.t.tolist() == [pd.Timestamp(t) for t in ("2024-02-29 13:05:07.5", "NaT", -(10**9))]
    with pytest.warns(qf.ReadingWarning, match="skipped 'l'"):
        assert list(qf.read_table(tmp_path / "x.rds")) == ["a", "t"]
    with pytest.raises(ValueError, match="column 'l' holds neither numbers nor text"):
        qf.read_table(tmp_path / "x.rds", columns=["a", "l"])
