"""Large arrays are not copied, so nothing may mix their new values with old results."""

import numpy as np
import pytest

import qfcore as qf


@pytest.fixture
def x():
    return np.random.default_rng(0).normal(size=(70_000, 2))


def scale(x):
    x[:100] *= 3


@pytest.mark.parametrize(
    "change", [scale, np.random.default_rng(1).shuffle, lambda x: x.fill(np.nan)]
)
@pytest.mark.parametrize("rng", [1, qf.RSeed(1)])
@pytest.mark.parametrize("used", [False, True])
def test_a_bootstrap_is_not_exported_after_a_change(x, change, rng, used, tmp_path):
    boot = qf.bootstrap(qf.hotelling(x), 5, rng=rng)
    if used:
        boot.influence()
    change(x)
    for suffix in "rds", "json", "R":
        with pytest.raises(ValueError, match="x has been modified"):
            qf.export(boot, tmp_path / f"x.{suffix}")
    assert list(tmp_path.iterdir()) == []


@pytest.mark.parametrize(
    "work", [qf.hotelling, qf.whiten, qf.collinearity, lambda x: qf.partition(x, 0, np.eye(2))]
)
def test_nor_is_a_script_written(x, work, tmp_path):
    result = work(x)
    scale(x)
    with pytest.raises(ValueError, match="has been modified"):
        qf.export(result, tmp_path / "x.R")


def test_replicates_that_overflow_are_refused(x):
    result = qf.mahalanobis([1e154, 0], x[:8] / x[:8].std(axis=0) * 1.5)
    with pytest.raises(ValueError, match="too large for its replicates"):
        qf.bootstrap(result, 999, rng=1)


def test_and_so_are_the_rows_of_outliers():
    data = np.random.default_rng(0).normal(size=(100_000, 3))
    row = qf.outliers(data).row(0)
    data[1:, 1] *= 2
    with pytest.raises(ValueError, match="modified|changed"):
        qf.bootstrap(row, 9)
