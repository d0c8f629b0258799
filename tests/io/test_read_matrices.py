"""Whole matrices and triangles."""

import numpy as np
import pandas as pd
import pytest
from pandas.testing import assert_frame_equal
from plain import MODELS
from saved_files import csv, read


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
    "text",
    [
        ",b,c,d\na,.9,.8,.7\nb,,.7,.6\nc,,,.5\n",
        ",a,b,c,d\na,1,,,\nb,.9,1,,\nc,.8,.7,1,\nd,.7,.6,.5,1\nNote: n = 50,,,,\n",
    ],
)
def test_triangles_as_papers_print_them(text):
    assert_frame_equal(read(text)[0], pd.DataFrame(MODELS[:4, :4], list("abcd"), list("abcd")))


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
