"""JSON and ARFF. Their cells are then judged as those of any text are."""

import json
import re
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import cycle
from typing import Any

import pandas as pd

from qfcore._base.errors import listing
from qfcore._base.messages import Option
from qfcore._base.names import default_names, plain_name
from qfcore._io.read.assemble import Assembly
from qfcore._io.read.cells import stored_text
from qfcore._io.read.encodings import as_utf8
from qfcore._io.read.formats.frames import finished, refuse_layout, refuse_name, skip_nested
from qfcore._io.read.formats.libraries import chosen_table, unless_damaged
from qfcore._io.read.layout import Layout
from qfcore._io.read.notes import Reading, Row
from qfcore._io.read.sources import BYTES_AS_ROWS, Source

_ATTRIBUTE = re.compile(
    r"""^(\s*@attribute\s+(?:'.*?'|".*?"|\S+)\s+)(numeric|real|integer|date|string)\b.*""",
    re.IGNORECASE | re.MULTILINE,
)


def arff_table(source: Source, reading: Reading) -> pd.DataFrame:
    import arff

    text = _text("an ARFF file", source, reading)
    kinds = [found[2].lower() for found in _ATTRIBUTE.finditer(text)]
    with unless_damaged("ARFF", reading):
        # liac-arff knows no dates, and R calls TRUE and FALSE numeric.
        contents = arff.loads(_ATTRIBUTE.sub(r"\1string", text))
    words = [
        name
        for name, kind in contents["attributes"]
        if kind != "STRING" or kinds.pop(0) in ("date", "string")
    ]
    reading.text += tuple(name for name in words if name.strip())
    return _table([name for name, _ in contents["attributes"]], contents["data"], reading)


def json_table(source: Source, reading: Reading) -> pd.DataFrame:
    text = _text("JSON", source, reading, "name")
    with unless_damaged("JSON", reading):
        values = list(_documents(text))
        is_whole = len(values) == 1 and (isinstance(values[0], list) or _holds_rows(values[0]))
        records = _records(values[0], reading) if is_whole else values
        refuse_name(reading)
        if all(isinstance(record, list) for record in records):
            return _table(default_names(max(map(len, records[:1]), default=0)), records, reading)
        if not all(isinstance(record, dict) for record in records):
            reading.fail("its records are not all objects, nor all arrays")
        records = [_flattened(record, reading) for record in records]
    names = list({name: None for record in records for name in record})
    nested = [name for name in names if any(isinstance(r.get(name), list) for r in records)]
    asked = set(map(plain_name, reading.columns or ()))
    skip_nested(nested, [name for name in names if plain_name(name) in asked], reading)
    names = sorted((name for name in names if name not in nested), key=lambda name: name != "_row")
    return _table(names, [list(map(record.get, names)) for record in records], reading)


def _text(kind: str, source: Source, reading: Reading, *options: str) -> str:
    refuse_layout(kind, reading, ["encoding", "decimal", *options])
    return b"".join(as_utf8([source.whole(BYTES_AS_ROWS)], reading)).decode()


def _documents(text: str) -> Iterator[Any]:
    decoder, at, word = json.JSONDecoder(), 0, re.compile(r"[^\s\x1e]")
    while found := word.search(text, at):
        value, at = decoder.raw_decode(text, found.start())
        yield value


def _holds_rows(value: Any) -> bool:
    """Unlike a single record."""
    members = value if isinstance(value, list) else value.values()
    return any(isinstance(member, list | dict) for member in members)


def _records(value: Any, reading: Reading) -> list[Any]:
    """Of an array; of pandas's layouts by column and "split"; or of an array in an object."""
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
        counts = [list(own) == list(map(str, range(len(own)))) for own in (value, labels)]
        if counts == [True, False]:
            value = {label: {k: own.get(label) for k, own in value.items()} for label in labels}
            labels = dict.fromkeys(next(iter(value.values()), ()))
        if counts[0] == counts[1]:
            remedy = "if wrong, set ", Option("transpose", True)
            reading.note("its outer keys were read as the columns", remedy)
        return [{"_row": k} | {name: own.get(k) for name, own in value.items()} for k in labels]
    name = chosen_table(tables, reading, "array of records")
    if others := [k for k, v in value.items() if isinstance(v, list) and k not in tables]:
        reading.note(f"the records of {name!r} were read, and not {listing(others)}")
    if isinstance(schema := value.get("schema"), dict) and schema.get("primaryKey") == ["index"]:
        return [{"_row": record.pop("index"), **record} for record in value[name]]
    return list(value[name])


def _flattened(record: dict[str, Any], reading: Reading) -> dict[str, Any]:
    cells = list(_flat(record))
    if len(flat := dict(cells)) < len(cells):
        name = Counter(name for name, _ in cells).most_common(1)[0][0]
        reading.fail(f"more than one column is named {name!r}, once its objects are unnested")
    return flat


def _flat(record: dict[str, Any], prefix: str = "") -> Iterator[tuple[str, Any]]:
    for key, value in record.items():
        if isinstance(value, dict):
            yield from _flat(value, f"{prefix}{key}.")
        else:
            yield prefix + key, value


def _table(names: Sequence[str], records: list[list[Any]], reading: Reading) -> pd.DataFrame:
    if not (records and names):
        reading.fail("it has no rows of data")
    if any(isinstance(cell, list | dict) for record in records for cell in record):
        reading.fail("its arrays are nested too deeply to be a table")
    reading.unit, reading.footer = "record", 0
    as_written = set(map(plain_name, ["_row", *reading.text]))
    spellings = [_written if plain_name(name) in as_written else stored_text for name in names]
    rows = [
        Row(k, [spelled(cell) for spelled, cell in zip(cycle(spellings), record)])
        for k, record in enumerate(records, 1)
    ]
    layout = Layout([name.strip() for name in names], 0, len(names))
    own = replace(reading, columns=None, text=(), row_names=None) if reading.transpose else reading
    table = Assembly(layout, rows, own, complete=True).table(is_last=True)
    return finished(table, reading) if reading.transpose else table


def _written(value: object) -> str:
    return str(value) if isinstance(value, float) else stored_text(value)
