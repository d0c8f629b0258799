"""Many tests on Dask arrays, a chunk of whole tests at a time."""

from functools import partial
from itertools import accumulate
from typing import Any

from qfcore._base.machine.threads import one_thread
from qfcore._partition.batch.batch import Batch
from qfcore._partition.batch.compute import Answers, answers_to, joined
from qfcore._partition.batch.solved import Solved
from qfcore._samples.tables.arrays import floats
from qfcore._samples.tables.lazy import is_lazy


def by_chunks(question: Batch) -> Solved:
    import dask.array
    from dask.delayed import delayed

    stacks = [own.stack for own in question.splits]
    sizes = next(filter(is_lazy, stacks)).chunks[0]
    chunks = [dask.array.asarray(own).rechunk((sizes, -1, -1)).to_delayed().flat for own in stacks]
    tasks = []
    for size, end, *own in zip(sizes, accumulate(sizes), *chunks, strict=True):
        bare = question.on_stacks([None] * len(own), question.labels[end - size : end])
        tasks.append(delayed(partial(_of_chunk, bare))(*own))
    return Solved(question, joined(delayed(tasks).compute()))


def _of_chunk(question: Batch, *chunks: Any) -> Answers:
    stacks = [floats(chunk, "a chunk", in_blocks=True)[0] for chunk in chunks]
    with one_thread():
        return answers_to(question.on_stacks(stacks, question.labels))
