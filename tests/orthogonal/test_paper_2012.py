"""Garthwaite et al. (2012). Values with many digits were recomputed independently."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from plain import MODELS, assert_printed

import qfcore as qf

# The last column holds the VIFs.
TABLE_2 = """
 3.04 -1.91 -0.25 -0.10  0.12 -0.06 -0.22 -0.20  0.01 -0.20 -0.08 -0.07 -0.18 13.14
-1.91  3.11  0.00 -0.05  0.05  0.03 -0.22  0.00 -0.38 -0.29 -0.10 -0.06 -0.26 13.71
-0.25  0.00  2.72 -1.95  0.59  0.02  0.26 -0.03 -0.02  0.08 -0.05 -0.03  0.02 11.66
-0.10 -0.05 -1.95  2.84 -0.66 -0.33  0.02  0.12 -0.03 -0.01  0.01 -0.04  0.01 12.42
 0.12  0.05  0.59 -0.66  1.30 -0.11 -0.13 -0.04  0.02  0.07  0.04  0.09  0.02  2.53
-0.06  0.03  0.02 -0.33 -0.11  2.10 -1.48  0.04  0.10  0.39  0.04 -0.15  0.07  6.93
-0.22 -0.22  0.26  0.02 -0.13 -1.48  2.98  0.00 -0.21 -0.79 -0.02  0.17  0.30 12.03
-0.20  0.00 -0.03  0.12 -0.04  0.04  0.00  1.29 -0.17 -0.25 -0.10  0.15  0.09  1.85
 0.01 -0.38 -0.02 -0.03  0.02  0.10 -0.21 -0.17  1.36 -0.12 -0.08 -0.02  0.02  2.10
-0.20 -0.29  0.08 -0.01  0.07  0.39 -0.79 -0.25 -0.12  1.97  0.41  0.19  0.21  5.12
-0.08 -0.10 -0.05  0.01  0.04  0.04 -0.02 -0.10 -0.08  0.41  1.14  0.06  0.10  1.51
-0.07 -0.06 -0.03 -0.04  0.09 -0.15  0.17  0.15 -0.02  0.19  0.06  1.14 -0.00  1.43
-0.18 -0.26  0.02  0.01  0.02  0.07  0.30  0.09  0.02  0.21  0.10 -0.00  1.23  1.77
"""
TABLE_3 = """
 3.04 -1.92 -0.23 -0.09  0.10 -0.07 -0.22 -0.17 -0.01 -0.21 -0.07 -0.06 -0.15 13.14
-1.88  3.14  0.00 -0.05  0.04  0.01 -0.22 -0.00 -0.33 -0.28 -0.08 -0.05 -0.21 13.71
-0.26  0.01  2.69 -2.00  0.51  0.02  0.28 -0.02 -0.01  0.08 -0.05 -0.03  0.01 11.66
-0.10 -0.06 -1.92  2.88 -0.57 -0.31  0.03  0.10 -0.03 -0.02  0.00 -0.04  0.01 12.42
 0.13  0.06  0.60 -0.70  1.27 -0.13 -0.13 -0.03  0.02  0.07  0.04  0.09  0.03  2.53
-0.09  0.02  0.02 -0.34 -0.12  1.99 -1.64  0.04  0.08  0.36  0.03 -0.13  0.09  6.93
-0.21 -0.21  0.23  0.03 -0.09 -1.26  3.12  0.01 -0.18 -0.71 -0.02  0.13  0.23 12.03
-0.22 -0.00 -0.03  0.12 -0.03  0.04  0.01  1.28 -0.18 -0.27 -0.09  0.15  0.09  1.85
-0.01 -0.42 -0.02 -0.04  0.02  0.08 -0.24 -0.18  1.34 -0.15 -0.07 -0.02  0.01  2.10
-0.23 -0.32  0.08 -0.02  0.06  0.33 -0.85 -0.24 -0.13  1.96  0.36  0.17  0.19  5.12
-0.09 -0.12 -0.06  0.00  0.04  0.04 -0.03 -0.09 -0.08  0.44  1.12  0.05  0.09  1.51
-0.08 -0.07 -0.04 -0.05  0.09 -0.15  0.19  0.16 -0.02  0.21  0.05  1.13 -0.01  1.43
-0.20 -0.29  0.01  0.01  0.03  0.10  0.33  0.10  0.01  0.23  0.09 -0.01  1.21  1.77
"""


@pytest.mark.parametrize(
    ("method", "transform", "table"),
    [("cos-max", qf.cos_max, TABLE_2), ("cos-square", qf.cos_square, TABLE_3)],
    ids=["2", "3"],
)
def test_table(method, transform, table):
    found = qf.collinearity(corr=qf.datasets.pitprops(), method=method)
    matrix = transform(gram=qf.datasets.pitprops()).matrix
    assert_printed(np.c_[matrix, found.vif], table, 2, units=1)
    assert_printed(found.matrix, matrix, 10)
    assert found.groups == (
        ("topdiam", "length"),
        ("moist", "testsg", "ovensg"),
        ("ringtop", "ringbut", "whorls"),
    )
    assert_printed(found.eigenvalues[-4:], "0.19 0.05 0.04 0.04", 2)


def test_weights_of_five_models():
    assert_printed(qf.dilution_weights(MODELS).weights, "0.1043 0.1853 0.2181 0.2386 0.2537", 4)


def test_near_duplicates():
    corr = pd.read_csv(Path(__file__).parents[1] / "data/near_duplicates.csv", index_col=0)
    exact = (
        "0.1042531146 0.1852781871 0.2180125755 0.2384906982 0.0927544374 0.0929684443 0.0682425429"
    )
    result = qf.dilution_weights(corr)
    assert_printed(result.weights, exact, 8, units=1)
    assert result.n_iter <= 20
    assert qf.cos_square(gram=corr, method="fixed-point").n_iter == pytest.approx(10_565, abs=2)


def test_bounds():
    assert_printed(qf.chebyshev_bound(MODELS, 3).bound, 0.3922504603, 10)
    assert_printed(qf.chebyshev_bound(MODELS, [2, 3, 4, 5, 6]).bound, 0.3464767073, 10)


@pytest.mark.parametrize("rho", [-1, -0.3, 0, 0.8, 0.999999, 1])
def test_bound_for_two_variables(rho):
    result = qf.chebyshev_bound([[4, 6 * rho], [6 * rho, 9]], 2.5)
    assert_printed(result.bound, (1 + np.sqrt(1 - rho**2)) / 2.5**2, 11)


def test_figure_1_algorithm_1_nearly_converges_in_six_steps():
    x = np.random.default_rng(0).normal(size=(30, 30))
    history = qf.cos_square(x, standardize=False, method="fixed-point").history
    assert np.abs(history[6] / history[-1] - 1).max() < 0.02
