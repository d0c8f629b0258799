"""Finds the table, or the exported result, in one of R's serialised files."""

import warnings
from collections import Counter
from typing import Any

import numpy as np
import pandas as pd
from rdata.parser import RObject, RObjectType, parse_data

from qfcore._io.read.formats.frames import apply_options
from qfcore._io.read.formats.r_objects import CONSTRUCTORS, Converter, is_table, pairs, shape_of
from qfcore._io.read.reading import Reading, refusal_in
from qfcore._io.read.sources import Source


def r_table(source: Source, reading: Reading) -> pd.DataFrame:
    """Return the data frame or matrix in an .rds or .RData file."""
    reading.refuse_layout("a file of R's", ["name"])
    try:
        top, converter = _parse_file(source.read_all(4))
    except Exception as error:  # the parser raises many kinds
        remedy = "in R, save the table alone with saveRDS"
        if isinstance(error, MemoryError) or refusal_in(error):
            raise
        if isinstance(error, RecursionError):
            reading.fail("it holds too many objects, or ones nested too deeply", remedy)
        # rdata tells of an unknown type of object only by the text of a ValueError.
        if isinstance(error, NotImplementedError | KeyError) or "RObjectType" in str(error):
            reading.fail("it holds an object that cannot be read, such as a model", remedy)
        reading.fail("it is damaged or cut short, or was saved with ascii = NA")
    if is_table(top):
        reading.refuse_name()
    else:
        tables = {key: item for key, item in _members(top, converter).items() if is_table(item)}
        top = tables[reading.choose_table(list(tables), "data frame or matrix")]
    with reading.reporting_damage("table of R's"):
        table = converter.table(top)
    return apply_options(table, reading, converter.labels, converter.nested)


def r_fields(raw: bytes, reading: Reading) -> Any:
    """Return R's nested lists as plain values, laid out as the JSON of the same result is."""
    try:
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", module="rdata")  # the checksum judges damage
            return _to_python(*_parse_file(raw))
    except Exception:  # the parser raises many kinds, and a false length asks for any memory
        reading.fail("it is damaged or cut short, or is not from export")


def _parse_file(raw: bytes) -> tuple[RObject, Converter]:
    """Return a file's top object, and a converter for the encoding of its text."""
    suffix = ".rda" if raw.startswith(b"RD") else ".rds"
    data = parse_data(raw, extension=suffix, altrep_constructor_dict=CONSTRUCTORS)
    return data.object, Converter(data.extra.encoding)


def _members(item: RObject, converter: Converter) -> dict[str, RObject]:
    """Return the elements of an R list by name, or as "[[k]]" if a name is absent or repeated."""
    if item.info.type is not RObjectType.VEC:
        return {str(converter.text(tag)): value for tag, value in pairs(item)}
    uses = Counter(labels := converter.names(item) or [""] * len(item.value))
    keys = [key if key and uses[key] == 1 else f"[[{k + 1}]]" for k, key in enumerate(labels)]
    return dict(zip(keys, item.value, strict=False))


def _to_python(item: RObject, converter: Converter) -> Any:
    """Convert an R object to dicts, strings and arrays, with arrays' labels under "dimnames"."""
    kind = item.info.type
    if kind in (RObjectType.LIST, RObjectType.VEC):
        members = _members(item, converter)
        labels = {
            key: [names]
            for key, value in members.items()
            if (kind, value.info.type) == (RObjectType.VEC, RObjectType.REAL)
            and (names := converter.names(value) or converter.dimnames(value, 0))
        }
        fields = {key: _to_python(value, converter) for key, value in members.items()}
        return fields | {"dimnames": labels} if labels else fields
    if kind is RObjectType.STR:
        texts = [converter.text(entry) for entry in item.value]
        return texts[0] if len(texts) == 1 else texts
    if kind not in (RObjectType.LGL, RObjectType.INT, RObjectType.REAL):
        return None
    values = np.where(np.ma.getmaskarray(item.value), np.nan, np.ma.getdata(item.value))
    return values.reshape(shape_of(item) or -1, order="F")
