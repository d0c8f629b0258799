import numpy as np
import pandas as pd
import pytest
from plain import PAIRS

import qfcore as qf


def test_r_reads_a_test_as_htest_bit_for_bit(sexes, tmp_path, rscript):
    result = qf.hotelling(*sexes, rotation=PAIRS)
    qf.export(result, tmp_path / "x.rds")
    out = rscript("""
        x <- readRDS("x.rds")
        stopifnot(inherits(x, "htest"), names(x$contributions)[4] == "Hg+Hc")
        writeBin(unname(x$contributions), "bits")
        print(x)""")
    assert "T2 = 1199.1, df1 = 9, df2 = 192" in out
    assert np.array_equal(np.fromfile(tmp_path / "bits"), result.contributions)


def test_row_labels_reach_r(tmp_path, rscript):
    x = pd.DataFrame({"größe": [1, 4, 2, 8], "NA": [3, 1, 1, 2]}, index=["a", "b", "猫", "d"])
    qf.export(qf.mahalanobis(x), tmp_path / "x.rds")
    out = rscript('cat(unlist(dimnames(readRDS("x.rds")$contributions)))')
    assert out == "a b 猫 d größe NA"


def test_a_failure_leaves_the_old_file_whole(tmp_path):
    path = tmp_path / "x.rds"
    path.write_text("old")
    with pytest.raises(ValueError, match="NUL"):
        qf.export(qf.moments({"a\0": [1, 2]}), path)
    assert path.read_text() == "old"
    assert list(tmp_path.iterdir()) == [path]
