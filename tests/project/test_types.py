"""What a type checker makes of the calls whose result depends on their arguments."""

import subprocess
import sys

import pytest

PROGRAM = """
from typing import assert_type

import dask.array
import numpy as np
import qfcore as qf
from numpy.typing import NDArray
from qfcore.results import HotellingTest, LazyPartition, ManyTests, QuadraticPartition


def calls(table: NDArray[np.float64], sample: qf.Sample, lazy: dask.array.Array) -> None:
    stack = np.zeros((3, 9, 2))
    assert_type(qf.hotelling(table, sample, equal_cov=False), HotellingTest)
    assert_type(qf.hotelling([[1, 2], [3, 5]], mu=0), HotellingTest)
    assert_type(qf.hotelling(sample, by="site"), ManyTests)
    assert_type(qf.hotelling(stack), ManyTests)
    assert_type(qf.mahalanobis(table), QuadraticPartition)
    assert_type(qf.mahalanobis(lazy, sample), LazyPartition)
    assert_type(qf.mahalanobis([1, 2], stack), ManyTests)
    assert_type(qf.mahalanobis(lazy, by=[0, 1]), ManyTests)
"""


def test_hotelling_and_mahalanobis_have_their_true_types(tmp_path):
    pytest.importorskip("mypy")
    pytest.importorskip("dask")
    command = [sys.executable, "-m", "mypy", "-c", PROGRAM]
    done = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True)
    assert done.returncode == 0, done.stdout
