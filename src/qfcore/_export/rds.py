"""A record as an R list, through rdata."""

import gzip
from typing import Any, BinaryIO, cast

import numpy as np
from rdata.conversion import convert_python_to_r_data
from rdata.conversion.to_r import build_r_object
from rdata.parser import RObject
from rdata.unparser import unparse_fileobj

from qfcore._base.result import Labelled, Result


class _WithAttributes:
    def __init__(self, value: Any, attributes: dict[str, Any]) -> None:
        self.value, self.attributes = value, attributes


def _construct(item: _WithAttributes, converter: Any) -> RObject:
    bare = converter.convert_to_r_object(item.value)
    return build_r_object(
        bare.info.type,
        value=bare.value,
        is_object="class" in item.attributes,
        attributes=converter.convert_to_r_attributes(item.attributes),
    )


def _strings(labels: Any) -> Any:
    strings = [None if label is None else str(label) for label in labels]
    for string in strings:
        if string and "\0" in string:
            raise ValueError(f"R cannot hold the NUL character in {string!r}")
    return np.array(strings, dtype=object)


def _list(record: dict[str, Any], r_class: str | None = None) -> _WithAttributes:
    attributes = {"names": _strings(record), **({"class": r_class} if r_class else {})}
    return _WithAttributes([_to_r(value) for value in record.values()], attributes)


def _to_r(value: Any) -> Any:
    if isinstance(value, Result):
        return _list(value._record(), value._r_class)
    if isinstance(value, dict):
        return _list(value)
    if isinstance(value, Labelled):
        flat = _to_r(value.values.ravel(order="F"))
        labels = [None if axis is None else _strings(axis) for axis in value.labels]
        if value.values.ndim > 1:
            return _WithAttributes(flat, {"dim": np.array(value.values.shape), "dimnames": labels})
        return flat if labels[0] is None else _WithAttributes(flat, {"names": labels[0]})
    if isinstance(value, list):
        return [_to_r(item) for item in value]
    if isinstance(value, tuple):
        return _strings(value)
    if isinstance(value, str):
        return _strings([value])
    if isinstance(value, np.ndarray) and value.dtype.kind in "OU":
        return _strings(value)
    if isinstance(value, int) and abs(value) >= 2**31:
        return float(value)  # R's integers have 32 bits
    return value


def write_rds(file: BinaryIO, record: dict[str, Any], r_class: str | None) -> None:
    data = convert_python_to_r_data(
        _list(record, r_class), constructor_dict={_WithAttributes: _construct}
    )
    # Doubles hardly compress, so the fastest level does. No time stamp: same result, same bytes.
    with gzip.GzipFile("", "wb", compresslevel=1, fileobj=file, mtime=0) as compressed:
        unparse_fileobj(cast(Any, compressed), data)
