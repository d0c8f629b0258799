"""Notices that the data behind a result have changed."""

import numpy as np

from qfcore._base.convert import Floats, is_copied
from qfcore._base.inputs import Table
from qfcore._base.summarize import summarize
from qfcore._partition.results import Partition
from qfcore._partition.scoring import transform_rows


def check_unchanged(result: Partition, tables: list[Floats]) -> None:
    """Results do not copy large arrays, so their owner may have changed them since."""
    recipe = result._recipe
    message = "{} has been modified since the result was computed; compute it again"
    for sample, size, rows in zip(recipe.samples, result._sizes, tables, strict=True):
        if len(rows) != size.n:
            raise ValueError(message.format(sample.argument))
        if not (rows is sample.data and is_copied(rows)):
            mean, cov = summarize(Table(sample.argument, rows), sample.magnitude)
            sd = np.sqrt(sample.cov.diagonal())
            if not (
                np.allclose(mean, sample.mean, rtol=1e-15, atol=1e-10 * sd)
                and (np.abs(cov - sample.cov) <= 1e-10 * np.outer(sd, sd)).all()
            ):
                raise ValueError(message.format(sample.argument))
    if not isinstance(recipe.coefficients, tuple):  # contrasts of the means, and no scored row
        return
    center = -np.dot(recipe.coefficients, [sample.mean for sample in recipe.samples])
    w = transform_rows(Table("x", recipe.points), center, result.transformation.matrix)
    if not np.allclose(w, result.components, rtol=1e-6, atol=1e-6, equal_nan=True):
        raise ValueError(message.format("x"))
