"""What is drawn from each sample: rows, blocks of neighbouring rows, or clusters."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from qfcore._base.errors import input_error
from qfcore._base.machine.blas import single_threaded_blas
from qfcore._base.messages import Option, named
from qfcore._base.options import as_count
from qfcore._base.pickling import saved_as
from qfcore._base.types import Floats
from qfcore._partition.results import Partition
from qfcore._partition.transformation import CorrMax
from qfcore._samples.design.design import Codes, shared_clusters
from qfcore._samples.design.serial import block_length_for


@saved_as("scheme")
class Scheme(NamedTuple):
    """As the kernel takes it. Samples of one stratum share their draws of clusters."""

    table: Codes  # a sample's block length or 0 for clusters, its stratum, and that one's clusters
    clusters: NDArray[np.uint32]  # of each row of the stacked samples, within its stratum

    def units(self, sizes: Sequence[int]) -> tuple[Codes, Codes]:
        """What the jackknife leaves out: each row's unit, and how many its stratum has of each."""
        units, totals, firsts, row = [], list[int](), dict[int, int](), 0
        for n, (block, stratum, n_clusters) in zip(sizes, self.table.tolist(), strict=True):
            own = np.arange(n) // block if block else self.clusters[row : row + n].astype(np.intp)
            if stratum not in firsts:
                firsts[stratum], count = len(totals), n_clusters or int(own[-1]) + 1
                totals += [count] * count
            units.append(firsts[stratum] + own)
            row += n
        return np.concatenate(units), np.array(totals)

    def describe(self) -> str:
        lengths = [f"{block:,}" for block in self.table[:, 0].tolist() if block > 1]
        parts = ["clusters"] * (0 in self.table[:, 0])
        return " and ".join(
            parts + [f"blocks of {' and '.join(dict.fromkeys(lengths))} rows"] * bool(lengths)
        )


def scheme_of(
    result: Partition, tables: Sequence[Floats], block_length: int | None
) -> Scheme | None:
    samples, model = result._spec.samples, result.transformation
    designs, sizes = [sample._used_design() for sample in samples], list(map(len, tables))
    if block_length is not None:
        block_length = as_count(block_length, "block_length")
        if not any(design.serial for design in designs):
            raise input_error(
                (
                    named("block_length"),
                    " needs a sample in time order: ",
                    Option("serial", True, "Sample(..., serial=True)"),
                )
            )
    if not any(design.is_dependent for design in designs):
        return None
    clustered = [g for g, design in enumerate(designs) if design.clusters is not None]
    units, spanning = shared_clusters(
        [designs[g] for g in clustered], [sizes[g] for g in clustered]
    )
    table, clusters = np.empty((len(samples), 3), np.intp), []
    for g, (sample, design, rows) in enumerate(zip(samples, designs, tables, strict=True)):
        own = design.units()
        if own is None:
            own, length = np.zeros(len(rows), np.intp), 1
            if design.serial:
                is_raw = result._spec.form or not model._sets
                with single_threaded_blas():  # or its threads spin on while the resamples run
                    z = centred_cells(rows) if is_raw else free_of_coding(rows, model)
                    length = block_length or block_length_for(z)
            if length > max(1, len(rows) // 2):
                raise input_error(
                    (
                        named("block_length"),
                        f" must be at most half the rows of {sample._describe()}",
                    )
                )
            table[g] = length, g, 0
        elif own.max() == 0:
            raise ValueError(f"too few clusters in {sample._describe()} to resample")
        elif spanning:
            own = units[clustered.index(g)]
            table[g] = 0, clustered[0], max(map(np.max, units)) + 1
        else:
            table[g] = 0, g, own.max() + 1
        clusters.append(own)
    return Scheme(table, np.concatenate(clusters).astype(np.uint32))


def centred_cells(rows: Floats) -> Floats:
    """Deviations from the means, with none in a missing cell."""
    if not np.isnan(total := np.ones(len(rows)) @ (z := rows - rows[0])).any():
        z -= total / len(z)
        return np.asarray(z)
    z = rows - np.nanmax(rows, axis=0)
    z -= np.nanmean(z, axis=0)
    return np.asarray(np.nan_to_num(z, copy=False))


def free_of_coding(rows: Floats, model: CorrMax) -> Floats:
    """Centred components. Those of a set are turned to the axes of their lag-1 covariance."""
    z, sets = centred_cells(rows) @ model.matrix.T, model._sets
    for where in sets.larger() if sets else ():
        lagged = z[1:, where].T @ z[:-1, where]
        z[:, where] = z[:, where] @ np.linalg.eigh(lagged + lagged.T)[1]
    return np.asarray(z)
