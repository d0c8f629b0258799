"""Chooses how a batch of tests is computed: in memory, or on Dask arrays or frames."""

from typing import Any

from qfcore._base.options import omits
from qfcore._base.types import NanPolicy
from qfcore._partition.batch.dask_frames import by_parts, frames_of
from qfcore._partition.batch.dask_stacks import by_chunks
from qfcore._partition.batch.inputs import check_labels_meet, read_batch
from qfcore._partition.batch.result import ManyTests, many_tests
from qfcore._partition.batch.solved import in_memory
from qfcore._samples.tables.lazy import is_lazy


def run_batch(x: Any, y: Any, by: Any, nan_policy: NanPolicy, **options: Any) -> ManyTests:
    """Run one test, or measure from one reference, for each label of `by` or entry of a stack."""
    omits(nan_policy)
    if frames := frames_of(x, y, by, nan_policy, options):
        return many_tests(by_parts(frames), frames)
    question = read_batch(x, y, by, nan_policy, options)
    check_labels_meet(question, question.present())
    is_chunked = any(is_lazy(own.stack) for own in question.splits)
    return many_tests(by_chunks(question) if is_chunked else in_memory(question), None)
