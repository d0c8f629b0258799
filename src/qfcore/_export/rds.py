"""Records as R lists, through rdata."""

import gzip
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import Any, BinaryIO, Literal, cast

import numpy as np
from rdata.conversion import convert_python_to_r_data
from rdata.conversion.to_r import build_r_list, build_r_object
from rdata.parser import RObject, RObjectType
from rdata.unparser import unparse_fileobj

from qfcore._base.result import Call, Factor, Labelled, Result
from qfcore._export.records import Results, stamped, strings


@dataclass
class _WithAttributes:
    value: Any
    attributes: Mapping[str, Any]


# rdata numbers each symbol when it first sees it, so these build parts in the order of the file.
def _construct(item: _WithAttributes, converter: Any) -> RObject:
    bare = converter.convert_to_r_object(item.value)
    return build_r_object(
        bare.info.type,
        value=bare.value,
        is_object="class" in item.attributes,
        attributes=converter.convert_to_r_attributes(item.attributes),
    )


def _construct_call(call: Call, converter: Any) -> RObject:
    symbol, constant = converter.convert_to_r_sym, converter.convert_to_r_object
    function = symbol(call.function)
    arguments = [
        (symbol(name), symbol(value) if isinstance(value, str) else constant(value))
        for name, value in call.arguments.items()
    ]
    return build_r_object(RObjectType.LANG, value=(function, build_r_list(arguments)))


def _text(labels: Iterable[Any]) -> Any:
    return np.array(strings(labels), dtype=object)


def _list(record: Mapping[str, Any], attributes: Mapping[str, str]) -> _WithAttributes:
    values = [_to_r(value) for value in record.values()]
    return _WithAttributes(values, {"names": _text(record), **attributes})


def _labelled(field: Labelled) -> Any:
    flat = field.values.ravel(order="F")
    labels = [None if axis is None else _text(axis) for axis in field.labels]
    if field.values.ndim > 1:
        return _WithAttributes(flat, {"dim": np.array(field.values.shape), "dimnames": labels})
    attributes = {} if labels[0] is None else {"names": labels[0]}
    if isinstance(field, Factor):
        flat = np.ma.masked_equal(flat + 1, 0)
        attributes |= {"levels": _text(field.levels), "class": "factor"}
    return _WithAttributes(flat, attributes) if attributes else flat


def _to_r(value: Any) -> Any:
    if isinstance(value, Result):
        return _list(value._r_record(), value._r_attributes)
    if isinstance(value, dict):
        return _list(value, {})
    if isinstance(value, Labelled):
        return _labelled(value)
    if isinstance(value, list):
        return [_to_r(item) for item in value]
    if isinstance(value, tuple | str):
        return _text([value] if isinstance(value, str) else value)
    if isinstance(value, int) and abs(value) >= 2**31:
        return float(value)  # R's integers have 32 bits
    return value.item() if isinstance(value, np.generic) else value


def _whole(result: Result) -> _WithAttributes:
    return _list(stamped(result._r_record()), result._r_attributes)


def write(file: BinaryIO, results: Results, workspace: bool) -> None:
    contents: Any
    if isinstance(results, dict):
        contents = {name: _whole(result) for name, result in results.items()}
    else:
        contents = {"result": _whole(results)} if workspace else _whole(results)
    kind: Literal["rda", "rds"] = "rda" if workspace else "rds"
    constructors: Any = {_WithAttributes: _construct, Call: _construct_call}
    data = convert_python_to_r_data(contents, file_type=kind, constructor_dict=constructors)
    # Doubles hardly compress, so the fastest level does. No time stamp: same result, same bytes.
    with gzip.GzipFile("", "wb", compresslevel=1, fileobj=file, mtime=0) as compressed:
        unparse_fileobj(cast(Any, compressed), data, file_type=kind)
