"""Fisher's linear discriminant for two groups."""

from collections.abc import Sequence
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np

from qfcore._base import text
from qfcore._base.inputs import Square, Table, as_rows, kept
from qfcore._base.moments import NanPolicy
from qfcore._base.names import common_names
from qfcore._base.result import Factor, read_only, result_class
from qfcore._base.samples import as_sample, require_rows
from qfcore._partition.forms import bilinear_fields
from qfcore._partition.recipe import Recipe, pooling_weights
from qfcore._partition.results import BilinearPartition
from qfcore._partition.transformation import transformation_of

if TYPE_CHECKING:
    import pandas as pd


@result_class
class Discriminant(BilinearPartition):
    """A `BilinearPartition` of Fisher's score. Positive values favour the first group.

    Attributes
    ----------
    predicted : str, or ndarray of them
        The label of the group that the score points to; None for a row with a missing value.
    labels : tuple of two str
    components, direction : ndarray
        W* and W° of Garthwaite and Koch (2016, eq. 17 and 16): the row's distance from the
        midpoint of the means, and the difference between them.
    """

    labels: tuple[str, str]

    @cached_property
    def predicted(self) -> Any:
        choices = np.array([*self.labels, None], dtype=object)
        chosen = choices[self._classes()]
        return read_only(chosen) if self._many else chosen

    def _classes(self) -> Any:
        return np.where(np.isnan(self.statistic), -1, self.statistic <= 0)

    def _tidy(self) -> "pd.DataFrame":
        classes = np.repeat(np.array(self.predicted, dtype=object), len(self.names))
        return super()._tidy().assign(predicted=classes)

    def _summary(self) -> str:
        first, silent = text.printable(self.labels[0]), self._many or self.predicted is None
        verdict = "" if silent else f", class {text.printable(self.predicted)}"
        return f"{super()._summary()}{verdict} (positive values favour {first})"

    def _row_cells(self) -> dict[str, str]:
        return {"class": self.predicted or "", **super()._row_cells()}

    def _record(self) -> dict[str, Any]:
        return {
            **super()._record(),
            "predicted": Factor(self._classes(), self.labels, self.row_names),
            "labels": self.labels,
        }


def discriminant(
    x: Any,
    first: Any,
    second: Any,
    *,
    labels: Sequence[str] = ("first", "second"),
    rotation: Any = None,
    nan_policy: NanPolicy = "raise",
) -> Discriminant:
    """Fisher's linear discriminant score, with the signed contribution of each variable.

    The score is (x - (m1 + m2) / 2)' S^(-1) (m1 - m2), where S is pooled with the divisor
    n1 + n2 - 2 (Garthwaite and Koch, 2016, eq. 15). A row goes to the first group if its
    score is positive. In R, it is the log odds from ``MASS::lda(prior = c(0.5, 0.5))``.

    Parameters
    ----------
    x : one row, or a table of rows
        A row with a missing value gets NaN.
    first, second : table of rows by variables, or Moments
        Known parameters must have the same covariance in both.
    labels : two str
        Names for the groups.
    rotation : optional
        See `corr_max`.
    nan_policy : {"raise", "omit"}
        Whether a missing value in a group is an error, or has its row left out.

    Returns
    -------
    Discriminant

    Examples
    --------
    >>> notes = qf.datasets.banknotes().set_index("status")
    >>> groups = ["genuine", "counterfeit"]
    >>> note = [214.4, 130.1, 130.3, 9.7, 11.7, 139.8]
    >>> result = qf.discriminant(note, notes.loc[groups[0]], notes.loc[groups[1]], labels=groups)
    >>> round(result.statistic, 2), result.predicted
    (-20.34, 'counterfeit')
    """
    classes = [str(label) for label in labels] if np.ndim(labels) == 1 else []
    if len(classes) != 2 or classes[0] == classes[1]:
        raise ValueError(f"labels must be two different names, not {labels!r}")
    samples = as_sample(first, "first", nan_policy), as_sample(second, "second", nan_policy)
    rows = as_rows(x, "x", samples[0])
    names = common_names(*samples, rows)
    rows = rows.ordered(names)
    require_rows(samples, rows.p + 2)

    one, two = samples[0].estimate(names), samples[1].estimate(names)
    n1, n2 = samples[0].n, samples[1].n
    if n1 is not None and n2 is not None:
        weights = pooling_weights(n1, n2)
    elif n1 is None and n2 is None and np.allclose(one.cov, two.cov, rtol=1e-10, atol=0):
        weights = (1.0, 0.0)
    else:
        raise ValueError(
            "first and second must both have a sample size n, by which to pool their "
            "covariances, or both be known parameters with the same covariance"
        )
    pooled = weights[0] * one.cov + weights[1] * two.cov
    transformation = transformation_of(
        Square(f"the pooled covariance matrix of {one.argument} and {two.argument}", pooled, names),
        rotation,
    )
    difference = Table("the difference of the means", (one.mean - two.mean)[None], single=True)
    return Discriminant(
        method="Fisher's linear discriminant",
        labels=(classes[0], classes[1]),
        _symbol="score",
        _sizes=tuple(s.size._replace(argument=c) for s, c in zip(samples, classes, strict=True)),
        _recipe=Recipe((one, two), weights, (-0.5, -0.5), kept(rows.values), (1.0, -1.0)),
        **bilinear_fields(rows, one.mean / 2 + two.mean / 2, difference, transformation),
    )
