"""Files that are read in chunks, for their moments or to score their rows."""

import os
from argparse import Namespace
from collections import Counter
from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from qfcore._base.errors import input_error
from qfcore._base.messages import Message, message_of
from qfcore._base.names import plain_name
from qfcore._cli.arguments import UsageError, split
from qfcore._cli.data import Data, load, load_parts, note_ungrouped, note_unscored
from qfcore._cli.design import as_merged
from qfcore._cli.files import long_kind
from qfcore._cli.messages import note
from qfcore._cli.scored_rows import has_suffix, taken_out, takes_rows, writing
from qfcore._io.read.labels import MOST_MERGED
from qfcore._io.read.notes import refusal_in
from qfcore._io.write.csv import write_csv
from qfcore._partition.notes import MOST_GLANCED, neighbours_note
from qfcore._partition.results import Partition
from qfcore._samples.moments.accumulator import MomentAccumulator, accumulate_rows, merged
from qfcore._samples.tables.table import Table

_OF_ROWS = ["bootstrap", "permutations", "paired", "robust", "available", "factors", "weights"]
_OF_ROWS += ["counts", "clusters", "serial", "lags", "smoothing", "by"]


def _need_of_rows(options: Namespace, scores_itself: bool) -> str | None:
    """Why a sample's moments will not do: None if they will, and empty if they never do."""
    if options.command not in ("hotelling", "mahalanobis", "monitor"):
        return ""
    if flags := [name for name in _OF_ROWS if getattr(options, name, None)]:
        return f"--{flags[0]}"
    if getattr(options, "limit", "normal") != "normal":
        return "the held-out limit (see --limit normal)"
    if any(has_suffix(path, ".r") for path in options.out):
        return "a script for R"
    return _need_of_scores(options) if scores_itself else None


def _need_of_scores(options: Namespace) -> str | None:
    """Why the scores of all rows must be held at once."""
    others = [path for path in options.out if not takes_rows(path)]
    if options.row is None and (others or options.plot):
        return f"--out {others[0]}" if others else "--plot"
    return None


def load_sample(path: str, options: Namespace, like: Data | None = None) -> Data:
    """Of a long file, only the moments of each group, if those will do."""
    is_own = options.command == "mahalanobis" and options.point is None and not options.score
    if (need := _need_of_rows(options, is_own)) is None and (kind := long_kind(path, options)):
        return _summarized(load_parts(path, options, like, in_chunks=True), kind, options)
    try:
        return load(path, options, like)
    except (MemoryError, ValueError) as error:
        refusal = refusal_in(error)
        if need and (isinstance(error, MemoryError) or (refusal and refusal.is_too_large)):
            problem, remedy = message_of(error).problem, f"{need} needs all of it"
            error_type = MemoryError if isinstance(error, MemoryError) else ValueError
            raise input_error(problem, remedy, error_type) from None
        raise


def _summarized(parts: Iterator[Data], kind: str, options: Namespace) -> Data:
    """Groups are tallied as they are spelled, as only the whole tells which spellings are one."""
    chosen, omit = set(map(plain_name, split(options.levels or ""))), options.omit_missing
    tallies: dict[str | None, MomentAccumulator] = {}
    counts: Counter[str] = Counter()
    n_ungrouped = 0
    for part in parts:
        found: Any = {} if part.groups is None else part.groups.value_counts(sort=False).to_dict()
        n_ungrouped += len(part.values) - sum(found.values()) if part.groups is not None else 0
        wanted = [label for label in found if not chosen or plain_name(label) in chosen]
        counts.update(found if len(counts) <= MOST_MERGED else {k: found[k] for k in wanted})
        if not chosen and len(counts) > MOST_MERGED:
            raise UsageError(f"column {options.group!r} has over 1,000 groups; see --levels")
        codes = part.codes(wanted) if found else np.zeros(len(part.values))
        for k, label in enumerate([None] if part.groups is None else wanted):
            rows = part._replace(groups=None).only(codes == k).rows(label, gaps=omit)
            if label not in tallies and options.command != "monitor":
                _note_order(rows)
            tallies[label] = merged(
                *filter(None, [tallies.get(label)]), accumulate_rows(rows, omit)
            )
    note_ungrouped(n_ungrouped)
    head = Data(part.source, part.values[:0], None, part.collected, tallies)
    if part.groups is None:
        return head
    labels, name = list(counts), str(part.groups.name)
    if kind == "text" and plain_name(name) not in map(plain_name, split(*options.text)):
        labels = as_merged(labels, list(counts.values()), name, part.source)
    spellings = dict(zip(counts, labels, strict=True))
    return head._replace(groups=pd.Series(spellings, name=name, dtype=object))


def _note_order(rows: Table) -> None:
    first = rows.values[:MOST_GLANCED]
    if words := neighbours_note(first[~np.isnan(first).any(axis=1)], rows.argument):
        note(Message(words))


def scored_in_parts(
    data: Data, options: Namespace, score: Callable[[bool, Table], Partition]
) -> Partition | None:
    """Writes all the rows, and returns those to print. None if they are to be read whole."""
    if options.point is not None:
        return None
    if not options.score and data.tallies is not None:
        spellings, levels = data.groups, data.levels(options.levels)
        labels = [] if spellings is None else list(spellings.index[spellings.isin(levels)])
        own = partial(load_parts, options.file, options, in_chunks=True)
        return _largest(lambda: (part.of(labels) for part in own()), options, partial(score, True))
    needs_whole = options.factors or options.available or _need_of_scores(options)
    if needs_whole or not long_kind(options.score, options):
        return None
    is_own = options.file != "-" and os.path.samefile(options.file, options.score)
    is_own = is_own and not (options.group or options.robust)
    parts = partial(load_parts, options.score, options, data, scored=True, in_chunks=True)
    return _largest(parts, options, partial(score, is_own))


def _largest(
    parts: Callable[[], Iterator[Data]], options: Namespace, score: Callable[[Table], Partition]
) -> Partition:
    """Or with --row, the rows that have such a label."""
    if options.bootstrap and options.row is None:
        raise UsageError("--bootstrap needs one row; choose it with --point or --row")
    kept: Any = None
    sizes, n_rows, n_missing = np.empty(0), 0, 0
    paths = [] if options.row is not None else taken_out(options)
    with writing(paths) as (files, parquet):
        is_counted = bool(files) and _counts_from_zero(parts())  # which exports count from 1
        for part in (part for part in parts() if len(part.values)):
            result, labels = score(part.rows()), part.values.index
            parquet.write(result)
            for draft in files:
                own = labels + 1 if is_counted else labels.astype(object)
                write_csv(draft.file, replace(result, row_names=own), with_header=n_rows == 0)
            n_rows, n_missing = n_rows + len(labels), n_missing + np.isnan(result.statistic).sum()
            if options.row is not None:
                kept = pd.concat([kept, part.values[_has_label(labels, options.row)]])
                continue
            least = sizes[-1] if len(sizes) == options.top else np.nan
            larger = (result.statistic > least) | np.isnan(least)
            sizes = np.r_[sizes, result.statistic[larger]]
            order = np.argsort(-sizes, kind="stable")[: options.top]
            sizes, kept = sizes[order], pd.concat([kept, part.values[larger]]).iloc[order]
    note_unscored(int(n_missing))
    if not len(kept):
        raise ValueError(f"--row: no scored row is labelled {options.row!r}")
    result = score(part._replace(values=kept).rows())
    return result if options.row is not None else replace(result, _n_in_all=n_rows)


def _counts_from_zero(parts: Iterator[Data]) -> bool:
    n = 0
    return all(p.values.index.equals(pd.RangeIndex(n, n := n + len(p.values))) for p in parts)


def _has_label(index: Any, label: str) -> Any:
    if index.dtype.kind in "iu":
        return index == (int(label) if label.strip().removeprefix("-").isdecimal() else np.nan)
    wanted = plain_name(label)
    return np.array([plain_name(str(own)) == wanted for own in index], bool)
