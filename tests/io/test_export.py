"""Files for R, read by R itself."""

import csv
import inspect
import json
import os
import re
from pathlib import Path

import catalog
import numpy as np
import pandas as pd
import pytest
from catalog import AWKWARD
from plain import PAIRS

import qfcore as qf
from qfcore._base.results.axes import ByVariable
from qfcore._base.results.report import Report

SUFFIXES = [".rds", ".RData", ".json", ".csv"]
VERSION_1 = Path(__file__).parents[1] / "data" / "format-1"

# The function that the manual gives for reading a CSV.
PAGE = (Path(__file__).parents[2] / "docs/guide/export.md").read_text(encoding="utf-8")
READ_CSV = re.search(r"```r\n(read_tidy <- .*?\n}\n)", PAGE, re.DOTALL)[1]


def test_the_catalog_has_every_class_of_result():
    classes = {
        c for c in vars(qf.results).values() if inspect.isclass(c) and not inspect.isabstract(c)
    }
    classes -= {qf.results.LazyPartition, qf.results.LazyChart, qf.results.Stream}
    assert classes | {qf.Moments} <= {type(result) for result in catalog.results().values()}


@pytest.mark.parametrize("name", catalog.results())
def test_every_result_prints_and_makes_a_frame(name):
    result = catalog.results()[name]
    assert str(result).replace("\n", "").isprintable()
    label = "similarity" if name == "stability" else result.names[-1]
    assert label in str(result.to_frame().to_dict())


def test_r_reads_the_same_from_every_format_of_every_result(tmp_path, rscript):
    for name, result in catalog.results().items():
        for suffix in SUFFIXES:
            qf.export(result, tmp_path / f"{name}{suffix}")
    for suffix in SUFFIXES:
        qf.export(catalog.results(), tmp_path / f"all{suffix}")
    code = """
    options(warn = 2)
    same <- function(a, b, path) {
      if (is.list(a) && !is.null(names(a))) {
        for (field in setdiff(intersect(names(a), names(b)), c("influence", "seed"))) {
          same(a[[field]], b[[field]], c(path, field))
          labels <- if (is.array(a[[field]])) dimnames(a[[field]]) else names(a[[field]])
          if (!is.list(a[[field]]) && !(inherits(a, "htest") && field == "statistic")) {
            found <- b$dimnames[[field]]
            if (is.matrix(found)) found <- t(found)
            stopifnot(identical(c(unlist(labels)), c(unlist(found))))
          }
        }
      } else if (is.numeric(a) && length(a)) {
        if (!identical(as.double(a), as.double(b))) stop("differs: ", toString(path))
      } else if (is.factor(a)) {
        stopifnot(identical(as.character(a), b))
      }
    }
    all <- readRDS("all.rds")
    all_json <- jsonlite::fromJSON("all.json")
    all_csv <- read_tidy("all.csv")
    load("all.RData", workspace <- new.env())
    for (name in names(all)) {
      x <- readRDS(paste0(name, ".rds"))
      stopifnot(load(paste0(name, ".RData")) == "result", identical(x, result))
      stopifnot(identical(x, all[[name]]), identical(x, workspace[[name]]))
      json <- jsonlite::fromJSON(paste0(name, ".json"))
      stopifnot(identical(json, all_json[[name]]))
      for (y in list(x, json)) {
        stopifnot(y$format_version == 1, nzchar(y$qfcore_version), nzchar(y$method))
        stopifnot("seed" %in% names(y))
      }
      same(x, json, name)
      table <- read_tidy(paste0(name, ".csv"))
      stopifnot(is.numeric(table$estimate), is.character(table$term))
      stopifnot(all.equal(table$estimate, all_csv$estimate[all_csv$result == name]))
      parts <- x$contributions
      if (!is.null(parts)) stopifnot(all.equal(table$estimate, c(t(parts)), 1e-15))
      capture.output(print(x))
      cat(name, "")
    }"""
    assert rscript(READ_CSV + code, packages=["jsonlite"]).split() == list(catalog.results())


def test_a_test_is_an_htest_bit_for_bit(sexes, tmp_path, rscript):
    result = qf.hotelling(*sexes, rotation=PAIRS)
    qf.export(result, tmp_path / "x.rds")
    code = """
        x <- readRDS("x.rds")
        tidy <- broom::tidy(x)
        stopifnot(names(x$contributions)[4] == "Hg+Hc")
        stopifnot(tidy$p.value == x$p.value, tidy$den.df == 192)
        writeBin(unname(x$contributions), "bits")
        print(x)"""
    assert "T2 = 1199.1, num df = 9, denom df = 192" in rscript(code, packages=["broom"])
    assert np.array_equal(np.fromfile(tmp_path / "bits"), result.contributions)


def test_labels_factors_and_missing_values(tmp_path, rscript):
    qf.export(catalog.results(), tmp_path / "all.rds")
    qf.export(catalog.results()["in_sample"], tmp_path / "x.csv")
    code = """
        all <- readRDS("all.rds")
        stopifnot(identical(all$scores$predicted,
                            factor(c(p = "genuine", q = NA, r = "fake"), c("genuine", "fake"))))
        stopifnot(is.na(all$scores$statistic[["q"]]), all$dependencies$vif[["total"]] == Inf)
        stopifnot(is.null(rownames(all$design$design)))
        stopifnot(all$boot_rows$seed == "1180591620717411303424")
        terms <- sub("^'", "", read_tidy("x.csv")$term[1:6])
        cat(jsonlite::toJSON(c(dimnames(all$in_sample$contributions), list(terms))))"""
    rows, columns, terms = json.loads(rscript(READ_CSV + code, packages=["jsonlite"]))
    assert rows == [f"-{i}" for i in range(20)]
    assert columns == terms == AWKWARD


def test_names_that_r_would_take_for_values_stay_text(tmp_path, rscript):
    for k, names in enumerate([["T", "F"], ["NA", "T"], ["001", "1e3"]]):
        qf.export(
            qf.dilution_weights(pd.DataFrame(np.eye(2), columns=names)), tmp_path / f"{k}.csv"
        )
    code = 'for (k in 0:2) dput(read_tidy(paste0(k, ".csv"))$term)'
    assert rscript(READ_CSV + code) == 'c("T", "F")\nc("NA", "T")\nc("001", "1e3")\n'


def test_no_cell_of_a_csv_is_a_formula(tmp_path):
    names = ["=a", "+b", "-c", "@d", "\te", " =f", "'g", "h=", 'i",=1']
    x = pd.DataFrame(np.random.default_rng(0).normal(size=(12, 9)), columns=names)
    x.index = [f"={i}" for i in range(12)]
    scores = qf.discriminant(x, x, x + 1, labels=["=yes", "-no"])
    qf.export({"@scores": scores, "moments": qf.moments(x)}, tmp_path / "x.csv")
    with (tmp_path / "x.csv").open(newline="", encoding="utf-8") as file:
        lines = list(csv.DictReader(file))
    assert [line["term"] for line in lines[:9]] == [f"'{n}" for n in names[:7]] + names[7:]
    assert [float(line["estimate"]) for line in lines[:9]] == scores.contributions[0].tolist()
    for head in ("result", "row", "term", "with", "predicted"):
        assert not any(line[head].lstrip().startswith(tuple("=+-@")) for line in lines)


def test_json_is_strict_and_exact(tmp_path):
    result = catalog.results()["known"]
    qf.export(result, tmp_path / "x.json")
    found = json.loads((tmp_path / "x.json").read_bytes(), parse_constant=pytest.fail)
    assert found["statistic"] == [result.statistic[0], "NaN", result.statistic[2]]
    assert found["dimnames"]["contributions"] == [list("pqr"), found["names"]]


def test_a_new_kind_of_result_needs_no_new_writer(tmp_path):
    class Lengths(qf.results.Result):
        method: str
        names: tuple[str, ...]
        lengths: ByVariable
        unit: str
        _tidy_columns = {"estimate": "lengths", "unit": "unit"}

        def to_frame(self):
            return pd.DataFrame({"length": self.lengths}, self.names)

        def _report(self, style):
            return Report(self.method)

    result = Lengths(
        method="Lengths", names=("a",), lengths=np.array([0.5]), unit="cm", n_omitted=0
    )
    for suffix in SUFFIXES:
        qf.export(result, tmp_path / f"x{suffix}")
    assert (tmp_path / "x.csv").read_text() == 'term,estimate,unit\n"a",0.5,"cm"\n'
    fields = json.loads((tmp_path / "x.json").read_bytes())
    assert (fields["lengths"], fields["unit"], fields["n_omitted"]) == ([0.5], "cm", 0)
    assert fields["dimnames"] == {"lengths": [["a"]]}
    with pytest.raises(ValueError, match="no R script .* Lengths"):
        qf.export(result, tmp_path / "x.R")


@pytest.mark.parametrize("suffix", [*SUFFIXES, ".R"])
def test_a_failure_leaves_the_old_file_whole(tmp_path, suffix, monkeypatch):
    def full_disk(_):
        raise OSError(28, "No space left on device")

    path = tmp_path / f"x{suffix}"
    path.write_text("old")
    with pytest.raises(ValueError, match="NUL"):
        qf.export(qf.hotelling({"a\0": [1, 2]}), path)
    monkeypatch.setattr(os, "fsync", full_disk)
    with pytest.raises(OSError, match=f"No space left on device: .*x{suffix}"):
        qf.export(qf.hotelling([1, 2]), path)
    assert path.read_text() == "old"
    assert list(tmp_path.iterdir()) == [path]


def version_1_results():
    x = pd.DataFrame({"a": [1, 4, 2, 8, 5, 7, 3, 9, 6, 2], "b": [3, 1, 1, 2, 6, 5, 4, 8, 7, 9]})
    test = qf.hotelling(x, mu=[2, 4])
    return {
        "test": test,
        "boot": qf.bootstrap(test, 40, rng=qf.RSeed(1)),
        "vif": qf.collinearity(x),
    }


def test_files_of_format_1_still_open_and_no_field_has_gone(tmp_path, rscript):
    for suffix in [*SUFFIXES, ".R"]:
        (tmp_path / f"old{suffix}").write_bytes((VERSION_1 / f"results{suffix}").read_bytes())
        qf.export(version_1_results(), tmp_path / f"new{suffix}")
    code = """
    within <- function(old, new) {
      leaf <- !is.list(old) || is.null(names(old))
      if (leaf) return(stopifnot(all.equal(old, new, tolerance = 1e-9)))
      stopifnot(names(old) %in% names(new), identical(class(old), class(new)))
      for (field in setdiff(names(old), "qfcore_version")) within(old[[field]], new[[field]])
    }
    read_workspace <- function(file) mget(load(file))
    read <- list(rds = readRDS, RData = read_workspace, json = jsonlite::fromJSON, csv = read_tidy)
    for (k in names(read)) within(read[[k]](paste0("old.", k)), read[[k]](paste0("new.", k)))
    source("old.R")"""
    assert "R confirms every value" in rscript(READ_CSV + code, packages=["jsonlite"])
