"""By how much the errors that resamples show fall short of those that samples have.

A resample of few clusters, or of blocks, varies too little, and its spread is itself uncertain.
Each component's errors are scaled to the variance that a test would use, and from a normal
quantile to Student's on that test's degrees of freedom.
"""

from typing import NamedTuple

import numpy as np

from qfcore._base.pickling import saved_as
from qfcore._base.types import Floats
from qfcore._bootstrap.quantiles import normal_quantile
from qfcore._bootstrap.schemes import Scheme, centred_cells, free_of_coding
from qfcore._partition.results import Partition
from qfcore._partition.scoring import Signs
from qfcore._samples.design.design import AVAILABLE, sums_by
from qfcore._samples.design.sandwich import Model, scores_of
from qfcore._samples.design.serial import block_variances, quick_length


@saved_as("stretch")
class SmallSampleCorrection(NamedTuple):
    ratios: Floats  # of variances, for each variable's component
    df: Floats

    def at(self, level: float) -> Floats:
        from scipy import special

        tail = (1 + level) / 2
        return np.asarray(
            np.sqrt(self.ratios) * special.stdtrit(self.df, tail) / normal_quantile(tail)
        )


def needs_stretch(result: Partition) -> bool:
    features = {name for sample in result._spec.samples for name in sample._features}
    return result._is_fraction or not {AVAILABLE}.issuperset(features)


def stretch_of(
    result: Partition, tables: list[Floats], scheme: Scheme | None
) -> SmallSampleCorrection:
    recipe, model = result._spec, result.transformation
    p = len(model.variables)
    wanted, drawn, doubt = np.zeros((3, p))
    sets = model._sets

    def pooled(variances: Floats) -> Floats:
        variances = variances.reshape(-1, p).sum(axis=0)  # over the vectors of a form
        return sets.sum(variances)[sets.codes] if sets else variances

    for g, (sample, rows) in enumerate(zip(recipe.samples, tables, strict=True)):
        if len(rows) == 1:
            continue
        design = sample._used_design()._replace(incomplete=False)
        if design.serial:
            design, rows = design.only(kept := slice(quick_length(len(rows)))), rows[kept]
        root = np.sqrt(design.shares(len(rows)))[:, None]
        if recipe.form:
            z = recipe.form.pulls(centred_cells(rows), model.matrix).reshape(len(rows), -1)
        else:
            z = free_of_coding(rows, model)
        residuals = root * (z - (root.T**2) @ z)
        scores, unbiased, df = scores_of(Model(root, np.eye(1), residuals, design, one_by_one=True))
        variances = pooled((scores**2).sum(axis=0)) / unbiased.item() ** 2
        wanted, doubt = wanted + variances, doubt + variances**2 / max(df, 1)
        if scheme and design.serial:
            drawn += pooled(block_variances(root * residuals, int(scheme.table[g, 0])))
        else:
            drawn += pooled((sums_by(design.units(), root * residuals) ** 2).sum(axis=0))
    # A regression leaves less unexplained than there is, and its resamples vary by as much less.
    n = sum(recipe.sizes)
    lost = (n / max(n - p - 1, 1)) ** (2 * result._is_fraction)
    with np.errstate(invalid="ignore", divide="ignore"):
        return SmallSampleCorrection(
            lost * np.fmax(np.where(drawn > 0, wanted / drawn, 1), 1), np.fmax(wanted**2 / doubt, 1)
        )


def stretched(terms: Floats, signs: Signs, w: Floats, factors: Floats) -> tuple[Floats, Signs]:
    """Replicates of squares, as forms x variables x replicates, whose roots estimate w."""
    squares, bits = np.empty(terms.shape), np.zeros(signs.shape, np.uint8)
    for j, factor in enumerate(factors.tolist()):
        roots = np.sqrt(terms[:, j])
        roots *= factor - 2 * factor * (signs[:, j // 8] >> j % 8 & 1)
        roots += (1 - factor) * w[:, j, None]
        np.square(roots, out=squares[:, j])
        bits[:, j // 8] |= (roots < 0).view(np.uint8) << j % 8
    return squares, bits
