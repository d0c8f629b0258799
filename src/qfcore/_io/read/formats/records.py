"""Reads JSON and ARFF. Their cells are then judged as those of any text are."""

import json
import re
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import cycle
from typing import Any

import pandas as pd

from qfcore._base.messages import Option, listing
from qfcore._base.names import default_names, normalize_name
from qfcore._io.read.assemble import TableBuilder
from qfcore._io.read.cells import cell_text
from qfcore._io.read.encodings import as_utf8
from qfcore._io.read.formats.frames import apply_options, skip_nested
from qfcore._io.read.layout import Layout
from qfcore._io.read.reading import Reading, Row
from qfcore._io.read.sources import BYTES_AS_ROWS, Source

_ATTRIBUTE = re.compile(
    r"""^(\s*@attribute\s+(?:'.*?'|".*?"|\S+)\s+)(numeric|real|integer|date|string)\b.*""",
    re.IGNORECASE | re.MULTILINE,
)


def arff_table(source: Source, reading: Reading) -> pd.DataFrame:
    """Return the table in an ARFF file. Columns not declared numeric stay as text."""
    import arff

    text = _read_text("an ARFF file", source, reading)
    kinds = [match[2].lower() for match in _ATTRIBUTE.finditer(text)]
    with reading.reporting_damage("ARFF"):
        # liac-arff knows no dates, and R calls TRUE and FALSE numeric.
        contents = arff.loads(_ATTRIBUTE.sub(r"\1string", text))
    text_columns = [
        name
        for name, kind in contents["attributes"]
        if kind != "STRING" or kinds.pop(0) in ("date", "string")
    ]
    reading.text += tuple(name for name in text_columns if name.strip())
    return _to_table([name for name, _ in contents["attributes"]], contents["data"], reading)


def json_table(source: Source, reading: Reading) -> pd.DataFrame:
    """Return the table in one JSON document, or in a series of them with a record each."""
    text = _read_text("JSON", source, reading, "name")
    with reading.reporting_damage("JSON"):
        values = list(_documents(text))
        is_table = len(values) == 1 and (isinstance(values[0], list) or _holds_rows(values[0]))
        records = _records(values[0], reading) if is_table else values
        reading.refuse_name()
        if all(isinstance(record, list) for record in records):
            return _to_table(default_names(max(map(len, records[:1]), default=0)), records, reading)
        if not all(isinstance(record, dict) for record in records):
            reading.fail("its records are not all objects, nor all arrays")
        records = [_flatten(record, reading) for record in records]
    names = list({name: None for record in records for name in record})
    nested = [name for name in names if any(isinstance(r.get(name), list) for r in records)]
    wanted = set(map(normalize_name, reading.columns or ()))
    skip_nested(nested, [name for name in names if normalize_name(name) in wanted], reading)
    names = sorted((name for name in names if name not in nested), key=lambda name: name != "_row")
    return _to_table(names, [list(map(record.get, names)) for record in records], reading)


def _read_text(kind: str, source: Source, reading: Reading, *allowed: str) -> str:
    """Return the file as text. Refuse options of layout but encoding, decimal and `allowed`."""
    reading.refuse_layout(kind, ["encoding", "decimal", *allowed])
    return b"".join(as_utf8([source.read_all(BYTES_AS_ROWS)], reading)).decode()


def _documents(text: str) -> Iterator[Any]:
    """Yield each of the JSON values that follow one another in the text."""
    decoder, at, word = json.JSONDecoder(), 0, re.compile(r"[^\s\x1e]")
    while match := word.search(text, at):
        value, at = decoder.raw_decode(text, match.start())
        yield value


def _holds_rows(value: Any) -> bool:
    """Return whether an array or object holds further ones, unlike a single flat record."""
    members = value if isinstance(value, list) else value.values()
    return any(isinstance(member, list | dict) for member in members)


def _records(value: Any, reading: Reading) -> list[Any]:
    """Return the rows of a JSON document, as objects or arrays.

    It may be an array, one of pandas's layouts by column and "split", or an object that holds an
    array. Row labels go under "_row", as jsonlite has them.
    """
    if isinstance(value, list):
        return value if _holds_rows(value) else [[cell] for cell in value]
    if "qfcore_version" in value:
        reading.fail("it holds a result that qfcore exported, and no table")
    if isinstance(value.get("columns"), list) and isinstance(value.get("data"), list):
        names = list(map(str, value["columns"]))
        if len(set(names)) < len(names):
            reading.fail("more than one column has the same name")
        rows = [dict(zip(names, row, strict=True)) for row in value["data"]]
        labels = value.get("index")
        return [{"_row": k, **r} for k, r in zip(labels, rows, strict=True)] if labels else rows
    tables = [k for k, v in value.items() if isinstance(v, list) and v and _holds_rows(v[:1])]
    if not tables and all(isinstance(column, list) for column in value.values()):
        return [dict(zip(value, row, strict=True)) for row in zip(*value.values(), strict=True)]
    if not tables and all(isinstance(column, dict) for column in value.values()):
        labels = {label: None for column in value.values() for label in column}
        # Keys that count 0, 1, 2 are those of rows.
        by_outer, by_inner = (list(d) == list(map(str, range(len(d)))) for d in (value, labels))
        if by_outer and not by_inner:
            value = {label: {k: row.get(label) for k, row in value.items()} for label in labels}
            labels = dict.fromkeys(next(iter(value.values()), ()))
        if by_outer == by_inner:
            remedy = "if wrong, set ", Option("transpose", True)
            reading.note("its outer keys were read as the columns", remedy)
        return [{"_row": k} | {name: cells.get(k) for name, cells in value.items()} for k in labels]
    name = reading.choose_table(tables, "array of records")
    if others := [k for k, v in value.items() if isinstance(v, list) and k not in tables]:
        reading.note(f"the records of {name!r} were read, and not {listing(others)}")
    if isinstance(schema := value.get("schema"), dict) and schema.get("primaryKey") == ["index"]:
        return [{"_row": record.pop("index"), **record} for record in value[name]]
    return list(value[name])


def _flatten(record: dict[str, Any], reading: Reading) -> dict[str, Any]:
    """Return a record with its inner objects unnested, and raise if two names then clash."""
    cells = list(_leaves(record))
    if len(flat := dict(cells)) < len(cells):
        name = Counter(name for name, _ in cells).most_common(1)[0][0]
        reading.fail(f"more than one column is named {name!r}, once its objects are unnested")
    return flat


def _leaves(record: dict[str, Any], prefix: str = "") -> Iterator[tuple[str, Any]]:
    """Yield a record's names and values, with those of inner objects as "outer.inner"."""
    for key, value in record.items():
        if isinstance(value, dict):
            yield from _leaves(value, f"{prefix}{key}.")
        else:
            yield prefix + key, value


def _to_table(names: Sequence[str], records: list[list[Any]], reading: Reading) -> pd.DataFrame:
    """Return records of Python values as a table, by turning them to text and reading that."""
    if not (records and names):
        reading.fail("it has no rows of data")
    if any(isinstance(cell, list | dict) for record in records for cell in record):
        reading.fail("its arrays are nested too deeply to be a table")
    reading.row_noun, reading.footer = "record", 0
    as_written = set(map(normalize_name, ["_row", *reading.text]))
    converters = [
        _as_written if normalize_name(name) in as_written else cell_text for name in names
    ]
    rows = [
        Row(k, [to_text(cell) for to_text, cell in zip(cycle(converters), record)])
        for k, record in enumerate(records, 1)
    ]
    layout = Layout([name.strip() for name in names], 0, len(names))
    rules = reading
    if reading.transpose:  # the options that name columns then apply afterwards
        rules = replace(reading, columns=None, text=(), row_names=None)
    table = TableBuilder(layout, rows, rules, complete=True).table(is_last=True)
    return apply_options(table, reading) if reading.transpose else table


def _as_written(value: object) -> str:
    """Return a value as `cell_text` does, but a float as Python prints it, so 2.0 stays 2.0."""
    return str(value) if isinstance(value, float) else cell_text(value)
