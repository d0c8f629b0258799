"""The command that applies a saved model to a file, or to lines as they arrive."""

import io
import sys
from argparse import Namespace
from collections.abc import Iterator
from contextlib import closing
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

import qfcore as qf
from qfcore._base.errors import listing
from qfcore._base.messages import Message, message_of
from qfcore._base.names import default_names, plain_name
from qfcore._base.types import Names
from qfcore._cli.arguments import UsageError
from qfcore._cli.data import column_in
from qfcore._cli.design import as_coded, as_number_label, as_text, check_roles
from qfcore._cli.files import long_kind, read_parts, reading_of
from qfcore._cli.messages import note, reworded
from qfcore._cli.scored_rows import RowWriter, has_suffix, taken_out, writing
from qfcore._io.read.labels import are_integers
from qfcore._io.read.lines import Line, LineReader, comes_in_lines, lacking_columns, places_of
from qfcore._io.read.notes import Reading
from qfcore._io.read.sources import Source
from qfcore._io.write.files import Draft
from qfcore._monitoring.chart import Chart
from qfcore._monitoring.model import Monitor, scored
from qfcore._samples.design.factors import Factors, indicators_of
from qfcore._samples.tables.table import Table

_STDIN = "standard input"
_MOST_REMEMBERED = 1000  # notes


class _Columns(NamedTuple):
    """What a model needs of a row."""

    numeric: Names
    factors: Factors

    def level(self, name: str, word: str | None) -> str | None:
        """As the model spells it, if it has it."""
        if word is None or word in self.factors[name]:
            return word
        alike = (plain_name(word), as_number_label(word))
        return next((level for level in self.factors[name] if plain_name(level) in alike), word)


def score(options: Namespace) -> Chart | None:
    """Writes the rows, and takes their files out of `--out`. A stream or chunks leave no chart."""
    model = qf.load(options.model)
    if not isinstance(model, Monitor):
        note(f"{options.model} holds Moments, so the limit assumes independent, normal rows")
        model = qf.monitor(model, limit="normal")
    factors = model.reference._factor_levels
    indicators = {name for own in indicators_of(factors).values() for name in own}
    columns = _Columns(tuple(v for v in model.variables if v not in indicators), factors)
    tables = taken_out(options)
    options.is_quiet = not tables  # standard output then has the rows

    source, chart, is_interrupted = options.file, None, False
    if source == "-":
        if sys.stdin is None:
            raise UsageError("standard input (-) has no table to read")
        source = sys.stdin.buffer
        source = source if hasattr(source, "peek") else io.BufferedReader(source)
    needs_whole = options.out or options.plot or options.clusters
    in_chunks = not needs_whole and bool(long_kind(source, options))
    is_table = options.footer or options.name or options.transpose or isinstance(source, str)
    is_table = is_table or any(has_suffix(path, ".parquet") for path in tables)
    if not in_chunks and (needs_whole or is_table or not comes_in_lines(source)):
        chart = scored(model, *_table(source, columns, options))
        note.flush()
    with writing(tables) as (drafts, parquet):
        files = [draft.file for draft in drafts] if tables else [sys.stdout.buffer]
        writer = RowWriter(model.names, files, parquet)
        if chart is not None:
            writer.rows(chart, chart.row_names)
        elif in_chunks:
            for part in map(model.stream().score, _chunks(source, columns, options)):
                writer.rows(part, part.row_names)
        else:
            try:
                _follow(model, source, columns, options, writer, drafts)
            except KeyboardInterrupt:  # the usual end of a stream, which must not cost its rows
                is_interrupted = True
        writer.write()
        if chart is None or options.is_quiet:
            note(writer.summary())
    if is_interrupted:
        raise KeyboardInterrupt
    return chart


def _first_part(
    source: Any, columns: _Columns, options: Namespace, in_chunks: bool
) -> pd.DataFrame:
    batch = [options.clusters] if options.clusters else []
    contents = None if isinstance(source, str) else Source(source, Reading(_STDIN)).whole(3)

    def read(only: list[str] | None) -> pd.DataFrame:
        file: Any = source
        if contents is not None:
            file = io.BytesIO(contents)
            file.name = _STDIN
        labels = [*columns.factors, *batch]
        with closing(read_parts(file, options, only, labels, in_chunks)) as parts:
            return next(parts)

    try:
        return read(None)
    except ValueError:  # which may lie in a column that is not needed
        return read([*columns.numeric, *columns.factors, *batch])


def _table(source: Any, columns: _Columns, options: Namespace) -> tuple[Any, Any]:
    """The rows, and any codes of their clusters."""
    name = source if isinstance(source, str) else _STDIN
    table, clusters = _first_part(source, columns, options, False), None
    if options.clusters:
        labels = as_coded(column_in(table, options.clusters, name), name)
        check_roles({"clusters": labels}, name)
        table, clusters = table.drop(columns=[labels.name], errors="ignore"), labels.factorize()[0]
    return _rows(table[_heads(table, columns, name)], columns, name), clusters


def _chunks(path: str, columns: _Columns, options: Namespace) -> Iterator[pd.DataFrame]:
    heads = _heads(_first_part(path, columns, options, True), columns, path)
    for table in read_parts(path, options, heads, heads[len(columns.numeric) :], True):
        yield _rows(table, columns, path)


def _heads(table: pd.DataFrame, columns: _Columns, name: str) -> list[str]:
    """Of the columns that stand for the model's."""
    wanted = [*columns.numeric, *columns.factors]
    own = list(map(str, table.columns))
    places = places_of(wanted, own)
    numeric = [j for j, dtype in enumerate(table.dtypes) if dtype.kind in "iuf"]
    is_unnamed = default_names(len(own)) == tuple(own) or default_names(len(wanted)) == tuple(
        wanted
    )
    if -1 in places and is_unnamed and len(numeric) == len(wanted):
        note(f"the columns of {name} were taken in their order, as {listing(wanted)}")
        places = numeric
    if -1 in places:
        raise ValueError(f"{name} {lacking_columns(wanted, own)}")
    if extra := [head for j, head in enumerate(own) if j not in places]:
        note(f"{name}: ignored {listing(extra)}, which the model does not have")
    return [own[j] for j in places]


def _rows(table: pd.DataFrame, columns: _Columns, name: str) -> pd.DataFrame:
    rows = table.set_axis([*columns.numeric, *columns.factors], axis=1)
    for head in columns.numeric:
        if rows[head].dtype.kind not in "iufb" and rows[head].notna().any():
            raise ValueError(f"{name}: column {head!r} is not numeric")
        rows[head] = rows[head].to_numpy(float, na_value=np.nan)
        if (infinite := np.isinf(rows[head].to_numpy())).any():
            row = rows.index[int(infinite.argmax())]
            raise ValueError(f"{name}: the value of {head!r} in row {row} of the data is infinite")
    for head in columns.factors:
        words = as_text(rows[head])
        rows[head] = words.map({w: columns.level(head, w) for w in words.dropna().unique()})
    return rows


def _follow(
    model: Monitor,
    source: Any,
    columns: _Columns,
    options: Namespace,
    writer: RowWriter,
    drafts: list[Draft],
) -> None:
    """Score lines as they arrive.

    A stream may never end, so its files are published at the first row that gets a score.
    """
    reading, stream = reading_of(options, _STDIN), model.stream()
    said: set[Message] = set()
    n, n_bad = 0, 0
    gap = np.full(len(model.variables), np.nan)
    for n, line in enumerate(
        LineReader(source, columns.numeric, tuple(columns.factors), reading), 1
    ):
        fault, word = line.fault, line.label or str(n)
        label = int(word) if are_integers([word]) else word
        if not fault:
            try:
                chart = stream.score(_row(line, columns, model.variables))
            except ValueError as error:
                fault = message_of(error).within(f"line {line.number}")
        for remark in (remark for remark in reading.notes if remark not in said):
            note(remark)
        if len(said) < _MOST_REMEMBERED:
            said.update(reading.notes)
        reading.notes.clear()
        if fault:
            # Time went on, so the rows on both sides of it are no neighbours.
            stream.score(_coded(gap, columns, model.variables))
            note(f"{_STDIN}: {reworded(fault)}; it got no score")
            n_bad += 1
            writer.fault(label, reworded(fault))
        else:
            writer.rows(chart, [label])
            for draft in drafts:
                draft.publish()
        note.flush()
    if n_bad == n > 0:
        raise ValueError(f"{_STDIN}: no line could be scored")


def _row(line: Line, columns: _Columns, variables: Names) -> Any:
    if np.isinf(line.values).any():
        raise ValueError(f"{columns.numeric[np.isinf(line.values).argmax()]!r} is infinite")
    if not columns.factors:
        return _coded(line.values, columns, variables)
    levels = {name: columns.level(name, word) for name, word in line.levels.items()}
    return dict(zip(columns.numeric, line.values.tolist(), strict=True)) | levels


def _coded(values: np.ndarray, columns: _Columns, variables: Names) -> Any:
    """One row, even if it has one variable, or the indicators of factors."""
    if len(values) > 1 and not columns.factors:
        return values
    return Table("the row", values[None], variables, single=True)
