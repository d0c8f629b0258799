"""Finds the table in one of R's serialised files."""

from collections import Counter

import pandas as pd
from rdata.parser import RData, RObject, RObjectType, parse_data

from qfcore._common.errors import listing
from qfcore._common.names import match_name
from qfcore._reading.notes import Reading
from qfcore._reading.r_compact import CONSTRUCTORS
from qfcore._reading.r_objects import Reader, is_table, pairs


def r_table(raw: bytes, workspace: bool, reading: Reading) -> pd.DataFrame:
    for option in ("header", "footer", "sep", "decimal", "encoding", "missing"):
        if getattr(reading, option) not in (None, ()):
            reading.fail(f"it is a file of R's, to which {option}= does not apply")
    table = _chosen(_parse(raw, workspace, reading), reading)

    def find(name: str) -> str:
        return match_name(name, list(table.columns), f"{reading.source} has no column")

    table = table.astype(dict.fromkeys(map(find, reading.text), "string"))
    if isinstance(reading.row_names, str):
        table = table.set_index(find(reading.row_names)).rename_axis(None)
    return table if reading.columns is None else table[list(map(find, reading.columns))]


def _chosen(data: RData, reading: Reading) -> pd.DataFrame:
    reader, top, name = Reader(data.extra.encoding), data.object, reading.name
    if is_table(top):
        if name is not None:
            reading.fail("it holds one table, which has no name; leave out name=")
        return reader.table(top, reading.source)

    members: dict[str, RObject] = {}
    if top.info.type is RObjectType.LIST:
        members = {str(reader.text(tag)): value for tag, value in pairs(top)}
    elif top.info.type is RObjectType.VEC:
        labels = reader.names(top) or [""] * len(top.value)
        # An element with no name of its own goes by its position.
        own = {label for label, count in Counter(labels).items() if label and count == 1}
        keys = [label if label in own else f"[[{k + 1}]]" for k, label in enumerate(labels)]
        members = dict(zip(keys, top.value, strict=True))
    tables = [key for key, value in members.items() if is_table(value)]
    if not tables:
        reading.fail("it holds no data frame or matrix")
    if name is None and len(tables) > 1:
        reading.fail(f"it holds the tables {listing(tables)}; choose one with name=")
    if name is not None and name not in tables:
        reading.fail(f"it has no table named {name!r}, only {listing(tables)}")
    chosen = tables[0] if name is None else name
    return reader.table(members[chosen], f"{chosen!r} in {reading.source}")


def _parse(raw: bytes, workspace: bool, reading: Reading) -> RData:
    try:
        suffix = ".rda" if workspace else ".rds"
        return parse_data(raw, extension=suffix, altrep_constructor_dict=CONSTRUCTORS)
    except MemoryError:
        raise
    except Exception as error:  # the parser raises many kinds
        advice = "in R, save the table alone with saveRDS"
        if isinstance(error, RecursionError):
            reading.fail(f"it holds too many objects, or ones nested too deeply; {advice}")
        if isinstance(error, NotImplementedError | KeyError) or "RObjectType" in str(error):
            reading.fail(
                f"it holds a kind of object that cannot be read, such as a model; {advice}"
            )
        reading.fail("it is damaged or cut short, or was saved with ascii = NA")
