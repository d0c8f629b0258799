"""Mahalanobis distances from one reference."""

from typing import Any

import numpy as np

from qfcore._base.types import NanPolicy
from qfcore._partition.checks import check_in_sample_bound, check_no_overlap
from qfcore._partition.dask_rows import LazyPartition, defer_if_lazy, rows_to_score
from qfcore._partition.null_distribution import reference_null
from qfcore._partition.results import QuadraticPartition
from qfcore._partition.scoring import quadratic_fields
from qfcore._partition.spec import StatisticSpec
from qfcore._partition.transformation import transformation_of
from qfcore._samples.arguments import align_variables, get_factors, uses_available_cells
from qfcore._samples.base import require_rows
from qfcore._samples.new_rows import encode_new_rows, unwrap_sample
from qfcore._samples.sample import Sample, read_sample
from qfcore._samples.tables.arrays import copy_if_small, is_small
from qfcore._samples.tables.chunks import gather_table, is_chunked
from qfcore._samples.tables.convert import as_table
from qfcore._samples.tables.lazy import is_dask_frame, is_lazy
from qfcore._samples.tables.table import Table

DISTANCE = "Squared Mahalanobis distance"

# The remedy for a reference that looks like a covariance matrix.
_COV_REMEDY = "give it as qf.Moments(mean, cov, n), or call partition(x, mean, cov)"


def compute_distances(
    x: Any,
    reference: Any,
    in_sample: bool | None,
    rotation: Any,
    sets: Any,
    nan_policy: NanPolicy,
    out: Any,
) -> QuadraticPartition | LazyPartition:
    """Run `qf.mahalanobis` with one reference. The result is lazy if x is."""
    is_self = reference is None or reference is x
    by_cells = uses_available_cells(nan_policy, x, reference)
    source = unwrap_sample(encode_new_rows(x, "x", get_factors(x if is_self else reference)), "x")
    if is_self and (reference is None or is_chunked(x)):  # an iterator can be read only once
        rows = rows_to_score(source, None, out)
        data = x if isinstance(x, Sample) or is_lazy(x) else rows
        remedy = None if is_chunked(x) else _COV_REMEDY
        sample = read_sample(data, "x", nan_policy, matrix=remedy, factors=True)
    else:
        sample = read_sample(reference, "reference", nan_policy, matrix=_COV_REMEDY, factors=True)
        rows = rows_to_score(source, sample._schema, out)
        if out is not None and (table := sample._rows_in_memory()):
            # The sample has a copy of a small table, but the caller still wants the original.
            is_copy = is_small(table.values.nbytes) and hasattr(reference, "__array__")
            check_no_overlap(out, as_table(reference, "reference") if is_copy else table)

    names, (sample,) = align_variables([sample], rows)
    rows, p, is_self = rows.ordered(names), rows.p, is_self and not rows.single

    if in_sample is None:
        in_sample = is_self or _is_whole_sample(source, rows, sample)
    require_rows([sample], p + 2 if in_sample else p + 1, shrinkable=True)
    moments = sample._moments
    null = reference_null(moments, p, in_sample)
    transformation = transformation_of(sample._covariance(True), rotation, sets, moments)
    points = copy_if_small(rows.values)
    result = QuadraticPartition(
        method=DISTANCE,
        n_omitted=sample.n_omitted,
        _symbol="D²",
        _null=null,
        _spec=StatisticSpec((sample,), (1.0,), (-1.0,), points, by_cells=by_cells),
        **quadratic_fields(rows, moments.mean, transformation, out=out, by_cells=by_cells),
    )
    # The claim that other rows are in the sample can be checked, if the estimate is the plain one.
    bounded = in_sample and not is_self and sample.method == "classical" and not sample._features
    if bounded:
        check_in_sample_bound(result)
    return defer_if_lazy(result, source, rows, bounded)


def _is_whole_sample(x: Any, rows: Table, sample: Sample) -> bool:
    """Return whether x, read as `rows`, has just the rows of a classical sample, in any order."""
    if not sample._has_rows or sample.method != "classical":
        return False
    if is_lazy(x) and is_lazy(source := sample._row_source()):
        return bool(x.__dask_keys__() == source.__dask_keys__())
    is_lazy_array = is_lazy(x) and not is_dask_frame(x) and not rows.single
    n_rows = x.shape[0] if is_lazy_array else len(rows.values)
    if n_rows != (sample.n or 0) + sample.n_omitted:
        return False
    # One of the two is in memory, and the other is no larger.
    names = sample._schema.names
    rows = as_table(x, "x").ordered(names) if is_lazy(x) else rows
    table = gather_table(sample._row_source(), "reference").ordered(names)
    a, b = rows.values, table.values
    if not (sample.n_omitted or sample._features) and a[:, 0].max() != b[:, 0].max():
        return False
    if a.shape == b.shape and all(
        np.array_equal(piece, b[where], equal_nan=True)
        for where, piece in rows.float_blocks(0, len(a), small=True)
    ):
        return True
    a, b = a[rows.complete_mask()], b[table.complete_mask()]
    return a.shape == b.shape and np.array_equal(a[np.lexsort(a.T)], b[np.lexsort(b.T)])
