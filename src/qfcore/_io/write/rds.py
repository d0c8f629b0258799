"""Records in R's serialisation format, version 3.

rdata can write it too, but takes minutes over the labels of 100,000 rows.
"""

import gzip
import struct
from collections.abc import Iterable, Iterator, Mapping
from typing import Any, BinaryIO

import numpy as np

from qfcore._base.results.records import NA_INTEGER, Call, Factor, Labelled
from qfcore._base.results.result import Result
from qfcore._io.write.records import Results, stamped, strings

Parts = Iterator[bytes]

_SYMBOL, _PAIR, _CALL, _CHARACTERS, _TEXT, _LIST, _NULL = 1, 2, 6, 9, 16, 19, 254
_VECTORS = {"b": (10, ">i4"), "i": (13, ">i4"), "f": (14, ">f8")}
_HAS_CLASS, _HAS_ATTRIBUTES, _HAS_TAG, _UTF8 = 1 << 8, 1 << 9, 1 << 10, 1 << 15
_BLOCK = 2**16
_LONGEST_NAME = 10_000


def write_rds(file: BinaryIO, results: Results) -> None:
    if isinstance(results, dict):
        lists = [_whole(result) for result in results.values()]
        _write(file, b"", _list(lists, {"names": tuple(results)}))
    else:
        _write(file, b"", _whole(results))


def write_rdata(file: BinaryIO, results: Results) -> None:
    named = results if isinstance(results, dict) else {"result": results}
    _write(file, b"RDX3\n", _pairs((name, _whole(result)) for name, result in named.items()))


def _write(file: BinaryIO, magic: bytes, parts: Parts) -> None:
    versions = _integers(3, 0x040200, 0x030500)  # the format, R 4.2, and the oldest R to read it
    # Doubles hardly compress, so the fastest level does. No time stamp: same result, same bytes.
    with gzip.GzipFile("", "wb", compresslevel=1, fileobj=file, mtime=0) as compressed:
        compressed.write(magic + b"X\n" + versions + _integers(5) + b"UTF-8")
        compressed.writelines(parts)


def _whole(result: Result) -> Parts:
    return _record(stamped(result._r_record()), result._r_attributes)


def _value(value: Any) -> Parts:
    if value is None:
        return iter([_integers(_NULL)])
    if isinstance(value, Result):
        return _record(value._r_record(), value._r_attributes)
    if isinstance(value, dict):
        return _record(value, {})
    if isinstance(value, list):
        return _list([_value(item) for item in value], {})
    if isinstance(value, tuple | str):
        return _text((value,) if isinstance(value, str) else value)
    if isinstance(value, Call):
        return _call(value)
    return _array(value if isinstance(value, Labelled) else Labelled(value))


def _record(record: Mapping[str, Any], attributes: Mapping[str, Any]) -> Parts:
    return _list(
        [_value(field) for field in record.values()], {"names": tuple(record), **attributes}
    )


def _list(items: list[Parts], attributes: Mapping[str, Any]) -> Parts:
    return _vector(_LIST, len(items), (part for item in items for part in item), attributes)


def _text(labels: tuple[Any, ...]) -> Parts:
    blocks = (strings(labels[k : k + _BLOCK]) for k in range(0, len(labels), _BLOCK))
    return _vector(_TEXT, len(labels), (b"".join(map(_characters, b)) for b in blocks), {})


def _array(field: Labelled) -> Parts:
    values = field.values
    labels = [None if axis is None else tuple(axis) for axis in field.labels]
    attributes: dict[str, Any] = {"dim": np.array(values.shape)} if values.ndim > 1 else {}
    if any(labels):
        attributes |= {"dimnames": labels} if values.ndim > 1 else {"names": labels[0]}
    if isinstance(field, Factor):
        values = np.where(values < 0, NA_INTEGER, values + 1)
        attributes |= {"levels": tuple(field.levels), "class": "factor"}
    fits = values.dtype.kind != "i" or bool(((values >= NA_INTEGER) & (values < 2**31)).all())
    code, dtype = _VECTORS[values.dtype.kind if fits else "f"]
    flat = values.ravel(order="F")
    blocks = (flat[k : k + _BLOCK].astype(dtype).tobytes() for k in range(0, len(flat), _BLOCK))
    yield from _vector(code, len(flat), blocks, attributes)


def _vector(code: int, length: int, contents: Parts, attributes: Mapping[str, Any]) -> Parts:
    if length >= 2**31:
        raise ValueError(
            f"a field has {length:,} values; export the result in parts of under 2**31"
        )
    flags = _HAS_ATTRIBUTES * bool(attributes) | _HAS_CLASS * ("class" in attributes)
    yield _integers(code | flags, length)
    yield from contents
    if attributes:
        yield from _pairs((name, _value(value)) for name, value in attributes.items())


def _call(call: Call) -> Parts:
    yield _integers(_CALL) + _symbol(call.function)
    yield from _pairs(
        (name, iter([_symbol(value)]) if isinstance(value, str) else _value(value))
        for name, value in call.arguments.items()
    )


def _pairs(items: Iterable[tuple[str, Parts]]) -> Parts:
    for name, parts in items:
        yield _integers(_PAIR | _HAS_TAG) + _symbol(name)
        yield from parts
    yield _integers(_NULL)


def _symbol(name: str) -> bytes:
    if len(name.encode()) > _LONGEST_NAME:
        raise ValueError(f"R takes names of at most {_LONGEST_NAME:,} bytes, not {name[:20]!r}...")
    return _integers(_SYMBOL) + _characters(name)


def _characters(text: str) -> bytes:
    encoded = text.encode()
    return struct.pack(">2i", _CHARACTERS | _UTF8, len(encoded)) + encoded


def _integers(*values: int) -> bytes:
    return struct.pack(f">{len(values)}i", *values)
