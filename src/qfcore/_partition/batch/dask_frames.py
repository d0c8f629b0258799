"""Many tests on long Dask frames. A shuffle first brings each label's rows into one part."""

from datetime import datetime
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from qfcore._base.machine.threads import one_thread
from qfcore._base.pickling import saved_as
from qfcore._base.types import Mask, NanPolicy
from qfcore._partition.batch.batch import Batch
from qfcore._partition.batch.compute import joined
from qfcore._partition.batch.inputs import check_labels_meet, read_batch, settled
from qfcore._partition.batch.solved import Solved, in_memory
from qfcore._partition.batch.split import numbered
from qfcore._samples.design.design import Codes
from qfcore._samples.tables.frames import is_a
from qfcore._samples.tables.lazy import is_frame, is_lazy

_PART, _PLACE = "__qfcore_part__", "__qfcore_place__"


@saved_as("frames")
class Frames(NamedTuple):
    """The arguments of a call, which can be repeated on some of the rows."""

    tables: list[Any]
    by: Any
    policy: NanPolicy
    options: dict[str, Any]

    def question(self, x: Any, y: Any = None) -> Batch:
        return read_batch(x, y, self.by, self.policy, self.options)

    def only(self, label: Any) -> Batch:
        pick = partial(_with_label, self.by, label)
        return self.question(*(t.map_partitions(pick, meta=t._meta).compute() for t in self.tables))


def frames_of(x: Any, y: Any, by: Any, policy: NanPolicy, options: dict[str, Any]) -> Frames | None:
    """None unless `by` names a column of a Dask frame, and any other table is a frame too."""
    tables = [x] if y is None or (y is x and options.get("is_distance")) else [x, y]
    is_dask = [is_lazy(own) and is_frame(own) for own in tables]
    is_pandas = [is_a(own, "pandas", "DataFrame") for own in tables]
    if not (np.isscalar(by) and any(is_dask) and np.logical_or(is_dask, is_pandas).all()):
        return None
    import dask.dataframe

    tables = [
        own.copy() if is_lazy(own) else dask.dataframe.from_pandas(own, 1, sort=False)
        for own in tables
    ]
    return Frames(tables, by, policy, settled(options))


def by_parts(frames: Frames) -> Solved:
    from dask.delayed import delayed

    head = frames.question(*(own._meta for own in frames.tables))
    head.components()  # so that mistakes in the arguments show before any work
    n_parts, chunks = max(own.npartitions for own in frames.tables), []
    for own in frames.tables:
        meta = _marked(own._meta, frames.by, n_parts)
        marked = own.map_partitions(_marked, frames.by, n_parts, meta=meta)
        chunks.append(marked.shuffle(_PART, npartitions=n_parts).to_delayed())
    work = delayed(partial(_of_part, frames._replace(tables=[])))
    found = delayed([work(*own) for own in zip(*chunks, strict=True)]).compute()
    parts, places, present = zip(*found, strict=True)

    codes, labels = numbered([part.question.labels.to_series() for part in parts])
    question, order = head._replace(labels=labels), np.argsort(np.concatenate(codes))
    check_labels_meet(question, [np.concatenate(own)[order] for own in zip(*present, strict=True)])
    answers, n_unlabelled = joined(p.answers for p in parts), sum(p.n_unlabelled for p in parts)
    if not question.is_distance:
        return Solved(question, answers.at(order, order), n_unlabelled=n_unlabelled)
    rows = np.argsort(np.concatenate(places))
    tests = [np.append(own, -1)[part.codes] for own, part in zip(codes, parts, strict=True)]
    names = parts[0].row_names.append([part.row_names for part in parts[1:]])
    return Solved(
        question, answers.at(rows, order), np.concatenate(tests)[rows], names[rows], n_unlabelled
    )


def _labels_in(chunk: Any, by: Any) -> Any:
    named = {str(name): name for name in [*chunk.index.names, *chunk.columns]}[str(by)]
    return chunk[named] if named in chunk.columns else chunk.index.get_level_values(named)


def _with_label(by: Any, label: Any, chunk: Any) -> Any:
    return chunk[np.asarray(_labels_in(chunk, by).isin([label]))]


def _marked(chunk: Any, by: Any, n_parts: int, partition_info: Any = None) -> Any:
    """With the part that each row goes to, and its place, which the shuffle would lose."""
    import pandas as pd

    codes, labels = pd.factorize(_labels_in(chunk, by))
    # Equal labels must meet, though one table has 1 and the other 1.0, or another time zone.
    values = [
        pd.Timestamp(own).timestamp() if isinstance(own, datetime) else own
        for own in labels.tolist()
    ]
    words = [str(own + 0.0 if isinstance(own, int | float) else own) for own in values]
    parts = (pd.util.hash_array(np.array(words, object)) % n_parts).astype(np.int64)
    first = (partition_info["number"] if partition_info else 0) << 40
    return chunk.assign(
        **{_PART: np.append(parts, 0)[codes], _PLACE: first + np.arange(len(chunk))}
    )


def _of_part(frames: Frames, *chunks: Any) -> tuple[Solved, Codes | None, list[Mask]]:
    """Its answers; the places of any scored rows; and the tests in which each table has rows."""
    tables = [chunk.sort_values(_PLACE) for chunk in chunks]
    question = frames.question(*(own.drop(columns=[_PART, _PLACE]) for own in tables))
    with one_thread():
        found = in_memory(question)
    no_rows = question.x._replace(table=question.x.table.head(), order=None)
    places = tables[0][_PLACE].to_numpy() if question.is_distance else None
    return found._replace(question=question._replace(x=no_rows, y=None)), places, question.present()
