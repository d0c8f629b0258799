"""Resampling under a design: what is drawn, and how far the errors that it shows fall short.

Each sample gives rows, blocks of neighbouring rows, or clusters. A resample of few clusters, or of
blocks, varies too little, and its spread is itself uncertain. So each component's errors are scaled
to the variance that a test would use, and from a normal quantile to Student's on that test's
degrees of freedom.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from qfcore._base.machine.threads import single_threaded_blas
from qfcore._base.messages import Option, input_error, named
from qfcore._base.options import as_count
from qfcore._base.pickling import saved_as
from qfcore._base.types import Codes, Floats
from qfcore._bootstrap.classical import normal_quantile
from qfcore._partition.results import Partition
from qfcore._partition.transformation import CorrMax
from qfcore._samples.design.design import AVAILABLE, joint_cluster_codes, sum_by_unit
from qfcore._samples.design.sandwich import SandwichModel, sandwich_scores
from qfcore._samples.design.serial import block_variances, fast_fft_length, optimal_block_length


@saved_as("scheme")
class Scheme(NamedTuple):
    """How each sample is resampled, as the kernel takes it. A stratum's samples share clusters."""

    table: Codes  # for each sample: its block length (0 for clusters), stratum and n_clusters
    clusters: NDArray[np.uint32]  # of each row of the stacked samples, within its stratum

    def units(self, sizes: Sequence[int]) -> tuple[Codes, Codes]:
        """Return each row's unit for the jackknife; and for each unit, how many its stratum has."""
        units, stratum_sizes, first_units, row = [], list[int](), dict[int, int](), 0
        for n, (block, stratum, n_clusters) in zip(sizes, self.table.tolist(), strict=True):
            codes = np.arange(n) // block if block else self.clusters[row : row + n].astype(np.intp)
            if stratum not in first_units:
                first_units[stratum], n_units = len(stratum_sizes), n_clusters or int(codes[-1]) + 1
                stratum_sizes += [n_units] * n_units
            units.append(first_units[stratum] + codes)
            row += n
        return np.concatenate(units), np.array(stratum_sizes)

    def describe(self) -> str:
        """Return what is drawn, such as ``clusters and blocks of 9 rows``, unless single rows."""
        blocks = self.table[:, 0].tolist()
        kinds = ["clusters"] if 0 in blocks else []
        if lengths := dict.fromkeys(f"{block:,}" for block in blocks if block > 1):
            kinds.append(f"blocks of {' and '.join(lengths)} rows")
        return " and ".join(kinds)


def make_scheme(result: Partition, tables: list[Floats], block_length: int | None) -> Scheme | None:
    """Return how to resample under the samples' designs, or None if all rows are independent."""
    samples, option = result._spec.samples, named("block_length")
    designs = [sample._used_design() for sample in samples]
    if block_length is not None:
        block_length = as_count(block_length, "block_length")
        if not any(design.serial for design in designs):
            serial = Option("serial", True, "Sample(..., serial=True)")
            raise input_error((option, " needs a sample in time order: ", serial))
    if not any(design.is_dependent for design in designs):
        return None
    clustered = [g for g, design in enumerate(designs) if design.clusters is not None]
    sizes = [len(tables[g]) for g in clustered]
    joint_codes, are_shared = joint_cluster_codes([designs[g] for g in clustered], sizes)
    table, clusters = np.empty((len(samples), 3), np.intp), []
    for g, (sample, design, rows) in enumerate(zip(samples, designs, tables, strict=True)):
        codes = design.units()
        if codes is None:
            length = (block_length or _default_block_length(result, rows)) if design.serial else 1
            if length > max(1, len(rows) // 2):
                problem = f" must be at most half the rows of {sample._describe()}"
                raise input_error((option, problem))
            codes, table[g] = np.zeros(len(rows), np.intp), (length, g, 0)
        elif codes.max() == 0:
            raise ValueError(f"too few clusters in {sample._describe()} to resample")
        elif are_shared:
            codes = joint_codes[clustered.index(g)]
            table[g] = 0, clustered[0], max(map(np.max, joint_codes)) + 1
        else:
            table[g] = 0, g, codes.max() + 1
        clusters.append(codes)
    return Scheme(table, np.concatenate(clusters).astype(np.uint32))


def _default_block_length(result: Partition, rows: Floats) -> int:
    """Return a block length from the autocorrelation of the rows, or (with sets) components."""
    with single_threaded_blas():  # or its threads spin on while the resamples run
        if result._spec.form or not result.transformation._sets:
            return optimal_block_length(_deviations(rows))
        return optimal_block_length(_invariant_components(rows, result.transformation))


def _deviations(rows: Floats) -> Floats:
    """Return the rows less their column means, with zero in each missing cell."""
    z = rows - rows[0]
    if not np.isnan(sums := np.ones(len(rows)) @ z).any():
        z -= sums / len(z)
        return np.asarray(z)
    z = rows - np.nanmax(rows, axis=0)
    z -= np.nanmean(z, axis=0)
    return np.asarray(np.nan_to_num(z, copy=False))


def _invariant_components(rows: Floats, transformation: CorrMax) -> Floats:
    """Return the centred rows' components, in a form that does not depend on how sets are coded.

    To that end, those of a set are rotated to the axes of their lag-1 covariance.
    """
    z, sets = _deviations(rows) @ transformation.matrix.T, transformation._sets
    for members in sets.non_singletons() if sets else ():
        lagged = z[1:, members].T @ z[:-1, members]
        z[:, members] = z[:, members] @ np.linalg.eigh(lagged + lagged.T)[1]
    return np.asarray(z)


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
    """Return whether errors need widening: for an R², or under weights, clusters or time order."""
    features = {name for sample in result._spec.samples for name in sample._features}
    return result._is_fraction or not {AVAILABLE}.issuperset(features)


@single_threaded_blas()
def estimate_correction(
    result: Partition, tables: list[Floats], scheme: Scheme | None
) -> SmallSampleCorrection:
    """Return each component's variance in a test over that in the resamples, and the test's df."""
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
            z = spec.form.influence(_deviations(rows), transformation.matrix).reshape(len(rows), -1)
        else:
            z = _invariant_components(rows, transformation)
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
