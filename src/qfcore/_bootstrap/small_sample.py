"""By how much the errors that resamples show fall short of those that samples have.

A resample of few clusters, or of blocks, varies too little, and its spread is itself uncertain.
Each component's errors are scaled to the variance that a test would use, and from a normal
quantile to Student's on that test's degrees of freedom.
"""

from typing import NamedTuple

import numpy as np

from qfcore._base.machine.blas import single_threaded_blas
from qfcore._base.pickling import saved_as
from qfcore._base.types import Floats
from qfcore._bootstrap.classical import normal_quantile
from qfcore._bootstrap.schemes import Scheme, deviations, invariant_components
from qfcore._partition.results import Partition
from qfcore._samples.design.design import AVAILABLE, sum_by_unit
from qfcore._samples.design.sandwich import SandwichModel, sandwich_scores
from qfcore._samples.design.serial import block_variances, fast_fft_length


@saved_as("stretch")
class SmallSampleCorrection(NamedTuple):
    ratios: Floats  # for each component: the test's variance over that of the resamples
    df: Floats

    def widening(self, level: float) -> Floats:
        """Return the factor for each component's errors, in an interval at this level."""
        from scipy import special

        probability = (1 + level) / 2
        student = special.stdtrit(self.df, probability)
        return np.asarray(np.sqrt(self.ratios) * student / normal_quantile(probability))


def needs_correction(result: Partition) -> bool:
    """Return whether it is an R², or has a sample with any feature but missing cells."""
    features = {name for sample in result._spec.samples for name in sample._features}
    return result._is_fraction or not {AVAILABLE}.issuperset(features)


@single_threaded_blas()
def estimate_correction(
    result: Partition, tables: list[Floats], scheme: Scheme | None
) -> SmallSampleCorrection:
    """Compare each component's variance in a test under the design with that in the resamples."""
    spec, transformation, sets = result._spec, result.transformation, result.transformation._sets
    n, p = sum(spec.sizes), len(transformation.variables)
    in_test, in_resamples, squares_over_df = np.zeros((3, p))

    def pool(variances: Floats) -> Floats:
        """Sum variances over the vectors of a form, and give each variable the sum of its set."""
        variances = variances.reshape(-1, p).sum(axis=0)
        return sets.sum(variances)[sets.codes] if sets else variances

    for g, (sample, rows) in enumerate(zip(spec.samples, tables, strict=True)):
        if len(rows) == 1:
            continue
        design = sample._used_design()._replace(incomplete=False)
        if design.serial:
            design, rows = design.only(kept := slice(fast_fft_length(len(rows)))), rows[kept]
        root = np.sqrt(design.shares(len(rows)))[:, None]
        if spec.form:
            z = spec.form.influence(deviations(rows), transformation.matrix).reshape(len(rows), -1)
        else:
            z = invariant_components(rows, transformation)
        residuals = root * (z - (root.T**2) @ z)
        scores, unbiased, df = sandwich_scores(
            SandwichModel(root, np.eye(1), residuals, design, one_by_one=True)
        )
        variances = pool((scores**2).sum(axis=0)) / unbiased.item() ** 2
        in_test += variances
        squares_over_df += variances**2 / max(df, 1)
        if scheme and design.serial:
            in_resamples += pool(block_variances(root * residuals, int(scheme.table[g, 0])))
        else:
            in_resamples += pool((sum_by_unit(design.units(), root * residuals) ** 2).sum(axis=0))
    # A regression leaves less unexplained than there is, and its resamples vary by as much less.
    overfit = (n / max(n - p - 1, 1)) ** 2 if result._is_fraction else 1.0
    with np.errstate(invalid="ignore", divide="ignore"):
        ratios = overfit * np.fmax(np.where(in_resamples > 0, in_test / in_resamples, 1), 1)
        satterthwaite_df = np.fmax(in_test**2 / squares_over_df, 1)
    return SmallSampleCorrection(ratios, satterthwaite_df)
