"""The command `score`, which applies a saved model to a file, or to lines as they arrive."""

import io
import sys
from argparse import Namespace
from collections.abc import Iterator
from contextlib import closing
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

import qfcore as qf
from qfcore._base.messages import Message, input_error, listing, message_of
from qfcore._base.names import default_names, normalize_name
from qfcore._base.types import Names
from qfcore._cli.arguments import UsageError
from qfcore._cli.design import as_number_label, as_text, as_tidy_labels, check_roles, find_column
from qfcore._cli.files import long_file_format, new_reading, read_parts
from qfcore._cli.messages import as_one_line, note
from qfcore._cli.scored_rows import RowWriter, has_suffix, open_row_files, pop_row_files
from qfcore._io.read.formats.kinds import is_plain_text
from qfcore._io.read.labels import are_integers
from qfcore._io.read.line_reader import Line, LineReader, describe_absent, find_columns
from qfcore._io.read.reading import Reading
from qfcore._io.read.sources import Source
from qfcore._monitoring.chart import Chart
from qfcore._monitoring.model import Monitor
from qfcore._samples.design.factors import Factors, indicator_names
from qfcore._samples.tables.table import Table

_STDIN = "standard input"
_MAX_REMEMBERED = 1000  # notes of a stream, so that none is printed twice


class _Columns(NamedTuple):
    """The columns that a model needs of each row."""

    numeric: Names
    factors: Factors

    @property
    def names(self) -> list[str]:
        return [*self.numeric, *self.factors]

    def level(self, name: str, word: str | None) -> str | None:
        """Return a level of factor `name` as the model spells it, or as it is if unknown."""
        if word is None or word in self.factors[name]:
            return word
        alike = (normalize_name(word), as_number_label(word))
        return next((level for level in self.factors[name] if normalize_name(level) in alike), word)


def score(options: Namespace) -> Chart | None:
    """Score the rows and write them. Return their chart, or None for a stream or chunks.

    The files that it writes are taken out of `options.out`.
    """
    model = _load_monitor(options.model)
    factors = model.reference._factor_levels
    indicators = {name for names in indicator_names(factors).values() for name in names}
    columns = _Columns(tuple(v for v in model.variables if v not in indicators), factors)
    paths = pop_row_files(options)
    options.is_quiet = not paths  # standard output then has the rows

    source, chart, is_interrupted = options.file, None, False
    if source == "-":
        if sys.stdin is None:
            raise UsageError("standard input (-) has no table to read")
        source = sys.stdin.buffer
        source = source if hasattr(source, "peek") else io.BufferedReader(source)
    needs_whole = options.out or options.plot or options.clusters
    in_chunks = not needs_whole and bool(long_file_format(source, options))
    is_table = options.footer or options.name or options.transpose or isinstance(source, str)
    is_table = is_table or any(has_suffix(path, ".parquet") for path in paths)
    if not in_chunks and (needs_whole or is_table or not is_plain_text(source)):
        chart = model._score_rows(*_read_whole(source, columns, options))
        note.flush()
    with open_row_files(paths) as (drafts, parquet):
        writer = RowWriter(model.names, drafts, parquet)
        if chart is not None:
            writer.write_rows(chart, chart.row_names)
        elif in_chunks:
            for part in map(model.stream().score, _read_chunks(source, columns, options)):
                writer.write_rows(part, part.row_names)
        else:
            try:
                _score_stream(model, source, columns, options, writer)
            except KeyboardInterrupt:  # the usual end of a stream, which must not cost its rows
                is_interrupted = True
        writer.write_lines()
        if chart is None or options.is_quiet:
            note(writer.summary())
    if is_interrupted:
        raise KeyboardInterrupt
    return chart


def _load_monitor(path: str) -> Monitor:
    """Return the monitor in a file, or one that is fitted on the `Moments` there."""
    try:
        model = qf.load(path)
    except ValueError as error:
        if getattr(error, "option", None) == "name":  # --name chooses within the data file alone
            raise input_error(message_of(error).problem, "export one of them alone") from None
        raise
    if isinstance(model, Monitor):
        return model
    note(f"{path} holds Moments, so the limit assumes independent, normal rows")
    return qf.monitor(model, limit="normal")


def _first_part(
    source: Any, columns: _Columns, options: Namespace, in_chunks: bool
) -> pd.DataFrame:
    """Return the table, or its first chunk if `in_chunks`. If that fails, read only `columns`."""
    batch = [options.clusters] if options.clusters else []
    contents = None if isinstance(source, str) else Source(source, Reading(_STDIN)).read_all(3)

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
        return read([*columns.names, *batch])


def _read_whole(source: Any, columns: _Columns, options: Namespace) -> tuple[Any, Any]:
    """Return a file's rows in the model's columns, and each row's code of --clusters, or None."""
    name = source if isinstance(source, str) else _STDIN
    table, clusters = _first_part(source, columns, options, False), None
    if options.clusters:
        labels = as_tidy_labels(find_column(table, options.clusters, name), name)
        check_roles({"clusters": labels}, name)
        table, clusters = table.drop(columns=[labels.name], errors="ignore"), labels.factorize()[0]
    return _model_rows(table[_match_headings(table, columns, name)], columns, name), clusters


def _read_chunks(path: str, columns: _Columns, options: Namespace) -> Iterator[pd.DataFrame]:
    """Yield the model's columns of a long file, a chunk at a time."""
    headings = _match_headings(_first_part(path, columns, options, True), columns, path)
    for table in read_parts(path, options, headings, headings[len(columns.numeric) :], True):
        yield _model_rows(table, columns, path)


def _match_headings(table: pd.DataFrame, columns: _Columns, source: str) -> list[str]:
    """Return the heading for each of the model's columns: by name, or if unnamed, by position."""
    wanted, headings = columns.names, list(map(str, table.columns))
    places = find_columns(wanted, headings)
    numeric = [j for j, dtype in enumerate(table.dtypes) if dtype.kind in "iuf"]
    is_unnamed = any(tuple(names) == default_names(len(names)) for names in (headings, wanted))
    if -1 in places and is_unnamed and len(numeric) == len(wanted):
        note(f"the columns of {source} were taken in their order, as {listing(wanted)}")
        places = numeric
    if -1 in places:
        raise ValueError(f"{source} {describe_absent(wanted, headings)}")
    if extra := [heading for j, heading in enumerate(headings) if j not in places]:
        note(f"{source}: ignored {listing(extra)}, which the model does not have")
    return [headings[j] for j in places]


def _model_rows(table: pd.DataFrame, columns: _Columns, source: str) -> pd.DataFrame:
    """Return the columns under the model's names, as floats and levels. Raise at a bad value."""
    rows = table.set_axis(columns.names, axis=1)
    for column in columns.numeric:
        if rows[column].dtype.kind not in "iufb" and rows[column].notna().any():
            raise ValueError(f"{source}: column {column!r} is not numeric")
        rows[column] = rows[column].to_numpy(float, na_value=np.nan)
        if (infinite := np.isinf(rows[column].to_numpy())).any():
            row = rows.index[int(infinite.argmax())]
            cell = f"the value of {column!r} in row {row} of the data"
            raise ValueError(f"{source}: {cell} is infinite")
    for column in columns.factors:
        words = as_text(rows[column])
        rows[column] = words.map({w: columns.level(column, w) for w in words.dropna().unique()})
    return rows


def _score_stream(
    model: Monitor, source: Any, columns: _Columns, options: Namespace, writer: RowWriter
) -> None:
    """Score and write lines as they arrive. A bad one gets a note; raise only if all are bad.

    A stream may never end, so its files take their final names at the first row that is scored.
    """
    reading, stream = new_reading(options, _STDIN), model.stream()
    noted: set[Message] = set()
    n, n_bad = 0, 0
    gap = np.full(len(model.variables), np.nan)
    lines = LineReader(source, columns.numeric, tuple(columns.factors), reading)
    for n, line in enumerate(lines, 1):
        fault, label_text = line.fault, line.label or str(n)
        label = int(label_text) if are_integers([label_text]) else label_text
        if not fault:
            try:
                chart = stream.score(_row_from_line(line, columns, model.variables))
            except ValueError as error:
                fault = message_of(error).within(f"line {line.number}")
        for remark in (remark for remark in reading.notes if remark not in noted):
            note(remark)
        if len(noted) < _MAX_REMEMBERED:
            noted.update(reading.notes)
        reading.notes.clear()
        if fault:
            # Time went on, so the rows on both sides of it are no neighbours.
            stream.score(_as_one_row(gap, columns, model.variables))
            note(f"{_STDIN}: {as_one_line(fault)}; it got no score")
            n_bad += 1
            writer.write_fault(label, as_one_line(fault))
        else:
            writer.write_rows(chart, [label])
            for draft in writer.drafts:
                draft.publish()
        note.flush()
    if n_bad == n > 0:
        raise ValueError(f"{_STDIN}: no line could be scored")


def _row_from_line(line: Line, columns: _Columns, variables: Names) -> Any:
    """Return a parsed line in a form that the monitor scores. Raise if a value is infinite."""
    if np.isinf(line.values).any():
        raise ValueError(f"{columns.numeric[np.isinf(line.values).argmax()]!r} is infinite")
    if not columns.factors:
        return _as_one_row(line.values, columns, variables)
    levels = {name: columns.level(name, word) for name, word in line.levels.items()}
    return dict(zip(columns.numeric, line.values.tolist(), strict=True)) | levels


def _as_one_row(values: np.ndarray, columns: _Columns, variables: Names) -> Any:
    """Return values in a form that counts as one row, even with one variable or with factors."""
    if len(values) > 1 and not columns.factors:
        return values
    return Table("the row", values[None], variables, single=True)
