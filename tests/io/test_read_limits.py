"""Files that are too large, or no tables."""

import gzip
import io
import pickle
import re
import subprocess
import sys
import tarfile
import zipfile

import numpy as np
import openpyxl
import pandas as pd
import pytest
from saved_files import read
from scipy.io import savemat

import qfcore as qf
from qfcore._base.machine import limits


def test_limits_and_files_that_are_no_tables(tmp_path):
    book = openpyxl.Workbook()
    book.active["A1"] = book.active["XFD1048576"] = 1
    book.save(far := io.BytesIO())
    with zipfile.ZipFile(archive := io.BytesIO(), "w") as file:
        file.writestr("xl/a.txt", "1")
    for content, message in [
        (b"", "it is empty"),
        (b"a,b\n", "a header, but no rows"),
        (b"a,a\n1,2\n", "more than one column is named 'a'"),
        (b"\x89PNG\r\n\x1a\n\0\0\0\rIHDR\0\0\1", "it is a picture"),
        (bytes(range(256)), "not a text file"),
        (b"1," * 30_000, "the limit is 20,000"),
        (b"1" * 9_000_000, "a line is longer than"),
        (gzip.compress(b"a,b\n1,2\n")[:-5], "damaged or cut short"),
        (archive.getvalue(), "a kind of workbook that cannot be read"),
        (far.getvalue(), "look for a stray cell"),
    ]:
        with pytest.raises(ValueError, match=message):
            read(content)
    with (tmp_path / "huge.csv").open("wb") as file:
        file.truncate(5 * 10**9)
    with pytest.raises(ValueError, match="more than 4 GB"):
        qf.read_table(tmp_path / "huge.csv")


@pytest.mark.parametrize(
    ("content", "name"),
    [
        ("<!DOCTYPE html>\n<html><table><tr><td>1</td><td>2</td></tr></table></html>", "HTML"),
        (pd.DataFrame({"a": [1, 2]}).to_html().encode("utf-16"), "HTML"),
        ('<?xml version="1.0"?>\n<data>\n<a>1</a>\n</data>', "XML"),
        ("<data>\n<row><a>1</a></row>\n</data>", "XML"),
        (pickle.dumps([1, 2]), "a pickle"),
        (b"SQLite format 3\0" + bytes(99), "a database"),
        (b"\x89HDF\r\n\x1a\n" + bytes(99), "an HDF5"),
        (b"MATLAB 7.3 MAT-file" + bytes(99), "a MATLAB 7.3 file.*save it with -v7"),
        (b"%PDF-1.7\n1 0 obj\n", "a PDF"),
        (gzip.compress(tarfile.TarInfo("a.csv").tobuf()), "a tar archive"),
        ("structure(list(a = c(1, 2)), class = 'data.frame')", "R code"),
        ("version https://git-lfs.github.com/spec/v1\nsize 12\n", "a Git LFS pointer"),
        ("\\begin{tabular}{rr}\n1 & 2\n", "LaTeX"),
    ],
    # Some contents hold the time, and parallel workers must agree on the names of tests.
    ids=lambda value: "bytes" if isinstance(value, bytes) else None,
)
def test_other_formats_are_refused_by_name(content, name):
    with pytest.raises(ValueError, match=f"it is {name}"):
        read(content)


@pytest.mark.parametrize(
    "names", ["<DATE>,<TIME>", "[a],[b]", "{a},{b}", "PAR1,PAR2", "ORC,CDF", "FEA1,ARROW1", "%a,@b"]
)
def test_names_are_not_taken_for_a_format(names):
    assert list(read(f"{names}\n1.5,2\n3,4\n")[0]) == names.split(",")


CAPPED = """
import resource, sys
import pandas, qfcore as qf, qfcore._io.read.formats.dispatch
used = int(open("/proc/self/statm").read().split()[0]) * resource.getpagesize()
resource.setrlimit(resource.RLIMIT_AS, (used + 10**9,) * 2)
try:
    qf.read_table(sys.argv[1])
except (MemoryError, ValueError) as error:
    print(error)
"""


@pytest.mark.unsanitized
@pytest.mark.skipif(sys.platform != "linux", reason="other systems do not say what is mapped")
@pytest.mark.parametrize(
    ("start", "piece", "n_megabytes", "message"),
    [
        (b"a,b\n", b"1.5,2.25\n", 5000, r"about (4\.9|5\.0|5\.1) GB once unpacked, more than 4 GB"),
        (b"a,b\n", b"1.5,2.25\n", 2000, r"about (1\.9|2\.0|2\.1) GB once unpacked, and would need"),
        (b"", b'{"a":1.5}\n', 2000, "once unpacked, and would need .* is available"),
        (b"X\n\0\0\0", b"\0", 2000, r"about (1\.9|2\.0|2\.1) GB once unpacked, and would need"),
        (b"", b"\n", 5000, "more than 4 GB"),
    ],
)
def test_a_small_file_that_holds_too_much(tmp_path, start, piece, n_megabytes, message):
    packed = gzip.compress(piece * (10**6 // len(piece)))
    (tmp_path / "x.gz").write_bytes(gzip.compress(start) + packed * n_megabytes)
    command = [sys.executable, "-c", CAPPED, tmp_path / "x.gz"]
    assert re.search(message, subprocess.check_output(command, text=True, timeout=300))


def test_formats_that_state_their_size(monkeypatch):
    pytest.importorskip("pyarrow")
    monkeypatch.setattr(limits, "available_memory", lambda: 10**7)
    zeros = pd.DataFrame({"a": np.zeros(5_000_000), "b": 0.0})
    zeros.to_feather(feather := io.BytesIO())
    savemat(matlab := io.BytesIO(), {"x": zeros.to_numpy()}, do_compression=True)
    monkeypatch.setattr(sys, "executable", "")  # so that this process reads it
    for content in zeros.to_parquet(), feather.getvalue(), matlab.getvalue():
        with pytest.raises(MemoryError, match=r"holds (about )?[45],\d+,\d+ rows of 2 columns"):
            qf.read_table(io.BytesIO(content))
