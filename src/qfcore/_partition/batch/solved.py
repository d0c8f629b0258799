"""A question with its answers, in the order of the caller's rows."""

from typing import Any, NamedTuple

import numpy as np

from qfcore._partition.batch.batch import Batch
from qfcore._partition.batch.compute import Answers, answers_to
from qfcore._samples.design.design import Codes


class Solved(NamedTuple):
    question: Batch
    answers: Answers
    codes: Codes | None = None  # the test of each scored row of a long table, or -1
    row_names: Any = None  # of those rows
    n_unlabelled: int = 0


def in_memory(question: Batch) -> Solved:
    found, x = answers_to(question), question.x
    if x.order is None:
        return Solved(question, found)
    n_unlabelled = sum(len(own.table.values) - int(own.starts()[-1]) for own in question.samples)
    if not question.is_distance:
        return Solved(question, found, n_unlabelled=n_unlabelled // (1 + question.paired))

    def placed(values: Any, absent: float = np.nan) -> Any:
        out = np.full((len(x.table.values), *values.shape[1:]), absent)
        out[x.order] = values
        return out

    codes = placed(np.repeat(np.arange(len(question.labels)), np.diff(x.starts())), -1)
    found = Answers._make([*map(placed, found[:3]), *found[3:]])
    return Solved(question, found, codes, x.table.row_labels, n_unlabelled)
