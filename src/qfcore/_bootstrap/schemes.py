"""What is drawn from each sample: rows, blocks of neighbouring rows, or clusters."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from qfcore._base.machine.blas import single_threaded_blas
from qfcore._base.messages import Option, input_error, named
from qfcore._base.options import as_count
from qfcore._base.pickling import saved_as
from qfcore._base.types import Floats
from qfcore._partition.results import Partition
from qfcore._partition.transformation import CorrMax
from qfcore._samples.design.design import Codes, joint_cluster_codes
from qfcore._samples.design.serial import optimal_block_length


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
    """Return a block length from a series' autocorrelation, whatever the coding of its sets."""
    with single_threaded_blas():  # or its threads spin on while the resamples run
        if result._spec.form or not result.transformation._sets:
            return optimal_block_length(deviations(rows))
        return optimal_block_length(invariant_components(rows, result.transformation))


def deviations(rows: Floats) -> Floats:
    """Return the rows less their column means, with zero in each missing cell."""
    z = rows - rows[0]
    if not np.isnan(sums := np.ones(len(rows)) @ z).any():
        z -= sums / len(z)
        return np.asarray(z)
    z = rows - np.nanmax(rows, axis=0)
    z -= np.nanmean(z, axis=0)
    return np.asarray(np.nan_to_num(z, copy=False))


def invariant_components(rows: Floats, transformation: CorrMax) -> Floats:
    """Return the centred rows' components, in a form that does not depend on how sets are coded.

    To that end, those of a set are rotated to the axes of their lag-1 covariance.
    """
    z, sets = deviations(rows) @ transformation.matrix.T, transformation._sets
    for members in sets.non_singletons() if sets else ():
        lagged = z[1:, members].T @ z[:-1, members]
        z[:, members] = z[:, members] @ np.linalg.eigh(lagged + lagged.T)[1]
    return np.asarray(z)
