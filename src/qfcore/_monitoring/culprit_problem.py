"""What the search for culprits needs to know of each kind of partition."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from qfcore._base.errors import input_error
from qfcore._base.messages import Option
from qfcore._base.options import as_number
from qfcore._base.types import Floats
from qfcore._monitoring.chart import Chart, search_of
from qfcore._monitoring.fit import monitor
from qfcore._monitoring.outliers.result import Outliers
from qfcore._monitoring.selection import Search
from qfcore._partition.null_distribution import NullDistribution, as_t_squared, t_squared
from qfcore._partition.results import (
    Partition,
    QuadraticPartition,
    check_partition,
    check_points_unchanged,
)
from qfcore._partition.spec import GIVEN
from qfcore._partition.t_squared import HotellingTest
from qfcore._partition.transformation import CorrMax, transformation_of
from qfcore._samples.arguments import factors_of
from qfcore._samples.design.design import refuse_unless
from qfcore._samples.tables.table import Square

NullOn = Callable[[np.ndarray], NullDistribution]


class CulpritProblem(NamedTuple):
    search: Search
    transformation: CorrMax
    points: Floats  # rows by vectors by columns
    center: Floats
    scale: float
    flagged: Any
    level: float
    has_units: bool = True


def question_of(result: Partition, level: float | None, most: int | None) -> CulpritProblem:
    check_partition(result)
    if not isinstance(result, QuadraticPartition):
        raise TypeError(
            "culprits explains a distance, but this result is a signed score, which its "
            "contributions explain; for how a row differs from a group, pass mahalanobis(x, group)"
        )
    recipe, model, scale = result._spec, result.transformation, result.scale
    is_rows = result._scores_rows
    if is_rows and recipe.may_have_changed:
        if result._has_row_transformations:
            recipe.samples[0]._check_unchanged()
        else:
            check_points_unchanged(result)
    if isinstance(result, Chart | Outliers) and level is not None:
        own = "monitor(false_alarm=)" if isinstance(result, Chart) else "outliers(level=)"
        raise ValueError(f"result has its own verdict, so level does not apply; set it by {own}")
    if isinstance(result, Chart):
        rows = recipe.points[:, None], recipe.center()
        return CulpritProblem(
            search_of(result, most), model, *rows, 1, result.flagged, result.false_alarm
        )
    if level is not None and not 0 < as_number(level, "level") <= 0.5:
        raise ValueError(f"level is a small chance, such as 0.01, not {level}")
    level, statistic, has_units = level or (0.01 if is_rows else 0.05), result.statistic, True
    null, p = result._null, len(model.variables)

    if isinstance(result, HotellingTest):
        points, center = result.estimate[None, None], result.null_value
        if null and result.estimate_cov is not None:
            model, null, scale, statistic = _under_design(result, null)
    elif is_rows:
        points, center = recipe.points[:, None], recipe.center()
    else:
        refuse_unless((), result._record().get("design", ()), "culprits", "a sum of contrasts")
        points = np.asarray(np.linalg.solve(model.matrix, result._vectors.T).T[None])
        center, has_units = np.zeros(p), False

    if isinstance(result, Outliers):
        level = result.level / recipe.sizes[0]
        null_on = null.marginal if null else _scaled(result.cutoff, level, p, 1)
        flagged = result.flagged
    else:
        null = null or _lacking(result, is_rows, level)
        q = points.shape[1]
        null_on = null.marginal if q == 1 else _scaled(null.isf(level), level, p, q)
        cells = np.maximum(result.n_cells, 1)
        flagged = np.asarray(null_on(cells).pvalue(statistic) < level)
    factors = factors_of(recipe.samples[0]) if recipe.samples else {}
    search = Search(model, model.variables, factors, null_on, level, most, points.shape[1])
    return CulpritProblem(search, model, points, center, scale, flagged, level, has_units)


def _under_design(
    test: HotellingTest, null: NullDistribution
) -> tuple[CorrMax, NullDistribution, float, float]:
    """Wald's statistic is what the p-value rests on, so that is the one to explain."""
    variables, p = test.transformation.variables, len(test.estimate)
    cov = np.array(test.estimate_cov)
    model = transformation_of(
        Square("the covariance of the estimate", (cov + cov.T) / 2, variables), None
    )
    df, wald = as_t_squared(null, test.statistic)
    plain = float(np.sum((model.matrix @ (test.estimate - test.null_value)) ** 2))
    return model, t_squared(p, df), wald / plain if plain else 1.0, wald


def _scaled(limit: float, level: float, p: int, q: int) -> NullOn:
    """The multiple of chi-squared that has this limit."""
    factor = NullDistribution("chi-squared", (p * q,)).isf(level) / limit
    return lambda cells: NullDistribution("chi-squared", (q * cells,), factor)


def _lacking(result: Partition, is_rows: bool, level: float) -> NullDistribution:
    """For a result that has no p-value."""
    recipe = result._spec
    if is_rows and recipe.refusal == GIVEN:
        return NullDistribution("chi-squared", (len(result.transformation.variables),))
    if is_rows and recipe.samples[0]._has_rows:
        return monitor(recipe.samples[0], false_alarm=level)._null
    permute = "see the p-values of ", Option("n_permutations")
    raise input_error(
        "result has no null distribution, so nothing says what to explain",
        "pass the rows of the reference" if is_rows else permute,
    )
