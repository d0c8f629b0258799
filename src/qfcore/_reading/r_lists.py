"""R's nested lists as plain values, laid out as the JSON of the same result is."""

import warnings
from typing import Any

import numpy as np
from rdata.parser import RObject, RObjectType, parse_data

from qfcore._reading.notes import Reading
from qfcore._reading.r_compact import CONSTRUCTORS
from qfcore._reading.r_objects import Reader, pairs, shape_of
from qfcore._reading.tables import R_WORKSPACES


def r_fields(raw: bytes, reading: Reading) -> Any:
    try:
        suffix = ".rda" if raw.startswith(R_WORKSPACES) else ".rds"
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", module="rdata")  # the checksum judges damage
            data = parse_data(raw, extension=suffix, altrep_constructor_dict=CONSTRUCTORS)
        return _plain(data.object, Reader(data.extra.encoding))
    except Exception:  # the parser raises many kinds, and a false length asks for any memory
        reading.fail("it is damaged or cut short, or is not from export")


def _plain(item: RObject, reader: Reader) -> Any:
    kind = item.info.type
    if kind is RObjectType.LIST:
        return {reader.text(tag): _plain(value, reader) for tag, value in pairs(item)}
    if kind is RObjectType.VEC:
        members = dict(zip(reader.names(item) or (), item.value, strict=False))
        labels = {
            key: [names]
            for key, value in members.items()
            if value.info.type is RObjectType.REAL
            and (names := reader.names(value) or reader.dimnames(value, 0))
        }
        fields = {key: _plain(value, reader) for key, value in members.items()}
        return fields | {"dimnames": labels} if labels else fields
    if kind is RObjectType.STR:
        texts = [reader.text(entry) for entry in item.value]
        return texts[0] if len(texts) == 1 else texts
    if kind not in (RObjectType.LGL, RObjectType.INT, RObjectType.REAL):
        return None
    values = np.where(np.ma.getmaskarray(item.value), np.nan, np.ma.getdata(item.value))
    return values.reshape(shape_of(item) or -1, order="F")
