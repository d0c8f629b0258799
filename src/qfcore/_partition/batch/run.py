"""Chooses how a batch of tests is computed: in memory, or on Dask arrays or frames."""

from typing import Any

from qfcore._base.options import allows_missing
from qfcore._base.types import NanPolicy
from qfcore._partition.batch.compute import solve_in_memory
from qfcore._partition.batch.inputs import check_labels_meet, read_batch
from qfcore._partition.batch.on_dask import as_dask_frames, solve_frames, solve_stacks
from qfcore._partition.batch.result import ManyTests
from qfcore._partition.distances import DISTANCE
from qfcore._partition.t_squared import hotelling_title
from qfcore._samples.tables.lazy import is_lazy


def run_batch(x: Any, y: Any, by: Any, nan_policy: NanPolicy, **options: Any) -> ManyTests:
    """Run one test, or measure from one reference, for each label of `by` or entry of a stack."""
    allows_missing(nan_policy)  # which refuses an unknown policy
    if frames := as_dask_frames(x, y, by, nan_policy, options):
        solution = solve_frames(frames)
    else:
        batch = read_batch(x, y, by, nan_policy, options)
        check_labels_meet(batch, batch.has_rows())
        is_chunked = any(is_lazy(split.stack) for split in batch.splits)
        solution = solve_stacks(batch) if is_chunked else solve_in_memory(batch)
    batch, arrays, codes, row_names, n_unlabelled = solution
    labels = None if isinstance(batch.labels, range) else batch.labels
    title = hotelling_title(batch.y is not None, batch.paired, batch.equal_cov)
    return ManyTests(
        method=DISTANCE if batch.is_distance else title,
        names=batch.names_and_rotation()[0],
        row_names=labels if codes is None else row_names,
        n_omitted=int(arrays.n_omitted.sum()) + n_unlabelled,
        _batch=batch,
        _arrays=arrays,
        _codes=codes,
        _frames=frames,
    )
