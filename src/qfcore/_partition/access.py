"""What other folders ask of a partition, beside its public attributes."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from qfcore._base.types import Floats
from qfcore._partition.null_distribution import Null, as_t_squared
from qfcore._partition.results import Partition, QuadraticPartition
from qfcore._partition.scoring import (
    signs_of,
)
from qfcore._partition.spec import Recipe
from qfcore._partition.t_squared import HotellingTest
from qfcore._partition.wald import mean_test, spread_of_mean
from qfcore._samples.design.sandwich import Spread, combined_df


def check_computed(result: object) -> None:
    if hasattr(result, "compute") and hasattr(result, "transformation"):
        raise TypeError("result is lazy; pass result.compute(), or one row as result.row(i)")


def check_partition(result: object) -> None:
    check_computed(result)
    if hasattr(result, "n_singular"):
        raise TypeError("result holds many tests; pass one of them, as result.row(i)")
    if not isinstance(result, Partition):
        raise TypeError(
            "result must come from partition, hotelling, manova, mahalanobis or discriminant, "
            f"not be a {type(result).__name__}"
        )


def as_largest_of(result: Partition, n_rows: int) -> Partition:
    """To print in place of the result of so many rows."""
    return replace(result, _n_in_all=n_rows)


def recipe_of(result: Partition) -> Recipe:
    return result._recipe


def null_of(result: Partition) -> Null | None:
    """The distribution of the statistic in rows that are nothing special."""
    return result._usual_null


def own_null_of(result: Partition) -> Null | None:
    """That behind the p-value of a complete row."""
    return result._null


def scores_rows(result: Partition) -> bool:
    """Whether its vectors are rows that the user gave, and not means or contrasts of them."""
    return isinstance(result._recipe.coefficients, tuple) and not isinstance(result, HotellingTest)


def is_fraction(result: Partition) -> bool:
    return result._is_fraction


def has_own_transformations(result: Partition) -> bool:
    return result._own_transformation


def heading_of(result: Partition) -> str:
    return result._heading()


def data_name_of(result: Partition) -> str:
    return result._data_name()


def error_of_estimate(test: HotellingTest, weights: Floats) -> tuple[Floats, float, Any]:
    """The covariance V and the degrees of freedom by which d' V^(-1) d is the test's T².

    And those of each row of weights on its own, which are Welch's if V is a sum of two estimates.
    """
    if test._null is None:
        raise ValueError("this test has no p-value of its own, so it gives no intervals either")
    (df, ratio), samples = as_t_squared(test._null, 1.0), test._recipe.samples
    if test.estimate_cov is None:
        cov = test.transformation.cov / (test.scale * ratio)
        parts: Sequence[Spread] = [spread_of_mean(s, True) for s in samples if not test._pooled]
    else:
        parts = mean_test(samples, test.estimate, test._pooled).parts
        cov = np.sum([part.cov / part.unbiased**2 for part in parts], axis=0)
    if len(parts) < 2:
        return cov, df, df
    covs, dfs = [part.cov for part in parts], [part.df for part in parts]
    whiteners = weights / np.sqrt((weights @ (covs[0] + covs[1]) * weights).sum(axis=1))[:, None]
    own = np.array([combined_df(covs, dfs, row[None]) for row in whiteners])
    is_plain = test.estimate_cov is None and all(s.method == "classical" for s in samples)
    return cov, df, own if is_plain else np.minimum(own, df)


def vectors_of(result: Partition) -> Floats:
    """The components of each form that the statistic sums."""
    return result._vectors


def without_sets(result: Partition) -> QuadraticPartition:
    """One row's quadratic form, with a contribution for each variable. Ignore its names."""
    w = np.ravel(result._vectors)
    return QuadraticPartition(
        method=result.method,
        transformation=result.transformation,
        n_omitted=result.n_omitted,
        statistic=result.statistic,
        contributions=result.scale * w * w,
        scale=result.scale,
        _signs=signs_of(w),
        _recipe=result._recipe,
    )


def notes_of(result: Partition) -> list[str]:
    return result._notes()
