"""Records in R's serialisation format, version 3.

rdata can write it too, but takes minutes over the labels of 100,000 rows.
"""

import gzip
import struct
from collections.abc import Iterable, Iterator, Mapping
from itertools import chain
from typing import Any, BinaryIO

import numpy as np

from qfcore._base.messages import input_error
from qfcore._base.results.records import NA_INTEGER, Call, Factor, Labelled
from qfcore._base.results.result import Result
from qfcore._io.write.common import Results, add_stamp, by_name, r_strings

Chunks = Iterator[bytes]

# R's codes for the types of objects, and the flags that go with them.
_SYMBOL, _PAIR, _CALL, _CHARACTERS, _STRINGS, _LIST, _NULL = 1, 2, 6, 9, 16, 19, 254
_VECTOR_TYPES = {"b": (10, ">i4"), "i": (13, ">i4"), "f": (14, ">f8")}  # by NumPy's kind
_HAS_CLASS, _HAS_ATTRIBUTES, _HAS_TAG, _UTF8 = 1 << 8, 1 << 9, 1 << 10, 1 << 15
_BLOCK = 2**16
_MAX_NAME = 10_000  # bytes


def write_rds(file: BinaryIO, results: Results) -> None:
    if isinstance(results, dict):
        lists = [_encode_top_level(result) for result in results.values()]
        _write_gzipped(file, b"", _encode_list(lists, {"names": tuple(results)}))
    else:
        _write_gzipped(file, b"", _encode_top_level(results))


def write_rdata(file: BinaryIO, results: Results) -> None:
    variables = ((name, _encode_top_level(result)) for name, result in by_name(results).items())
    _write_gzipped(file, b"RDX3\n", _encode_pairlist(variables))


def _write_gzipped(file: BinaryIO, magic: bytes, chunks: Chunks) -> None:
    """Write, gzipped, the file type's first bytes `magic`, R's header, and one encoded object."""
    versions = _integers(3, 0x040200, 0x030500)  # the format, R 4.2, and the oldest R to read it
    # Doubles hardly compress, so the fastest level does. No time stamp: same result, same bytes.
    with gzip.GzipFile("", "wb", compresslevel=1, fileobj=file, mtime=0) as compressed:
        compressed.write(magic + b"X\n" + versions + _integers(5) + b"UTF-8")
        compressed.writelines(chunks)


def _encode_top_level(result: Result) -> Chunks:
    """Encode a result as a named list, with the seed and versions that an outermost one carries."""
    return _encode_named_list(add_stamp(result._r_record()), result._r_attributes)


def _encode(value: Any) -> Chunks:
    """Encode any value of a record as the R object that corresponds to its type."""
    if value is None:
        return iter([_integers(_NULL)])
    if isinstance(value, Result):
        return _encode_named_list(value._r_record(), value._r_attributes)
    if isinstance(value, dict):
        return _encode_named_list(value, {})
    if isinstance(value, list):
        return _encode_list([_encode(item) for item in value], {})
    if isinstance(value, tuple | str):
        return _encode_strings((value,) if isinstance(value, str) else value)
    if isinstance(value, Call):
        return _encode_call(value)
    return _encode_array(value if isinstance(value, Labelled) else Labelled(value))


def _encode_named_list(record: Mapping[str, Any], attributes: Mapping[str, Any]) -> Chunks:
    fields = [_encode(field) for field in record.values()]
    return _encode_list(fields, {"names": tuple(record), **attributes})


def _encode_list(items: list[Chunks], attributes: Mapping[str, Any]) -> Chunks:
    return _encode_vector(_LIST, len(items), chain.from_iterable(items), attributes)


def _encode_strings(labels: tuple[Any, ...]) -> Chunks:
    blocks = (r_strings(labels[k : k + _BLOCK]) for k in range(0, len(labels), _BLOCK))
    chunks = (b"".join(map(_characters, block)) for block in blocks)
    return _encode_vector(_STRINGS, len(labels), chunks, {})


def _encode_array(field: Labelled) -> Chunks:
    """Encode a vector, array or factor with its labels. Integers too large for R become doubles."""
    values = field.values
    labels = [None if axis is None else tuple(axis) for axis in field.labels]
    attributes: dict[str, Any] = {"dim": np.array(values.shape)} if values.ndim > 1 else {}
    if any(labels):
        attributes |= {"dimnames": labels} if values.ndim > 1 else {"names": labels[0]}
    if isinstance(field, Factor):
        values = np.where(values < 0, NA_INTEGER, values + 1)
        attributes |= {"levels": tuple(field.levels), "class": "factor"}
    fits = values.dtype.kind != "i" or bool(((values >= NA_INTEGER) & (values < 2**31)).all())
    code, dtype = _VECTOR_TYPES[values.dtype.kind if fits else "f"]
    flat = values.ravel(order="F")
    blocks = (flat[k : k + _BLOCK].astype(dtype).tobytes() for k in range(0, len(flat), _BLOCK))
    yield from _encode_vector(code, len(flat), blocks, attributes)


def _encode_vector(code: int, length: int, items: Chunks, attributes: Mapping[str, Any]) -> Chunks:
    """Yield an R vector: its type `code` and length, its encoded items, and its attributes."""
    if length >= 2**31:
        remedy = "export the result in parts of under 2**31"
        raise input_error(f"a field has {length:,} values", remedy)
    flags = (_HAS_ATTRIBUTES if attributes else 0) | (_HAS_CLASS if "class" in attributes else 0)
    yield _integers(code | flags, length)
    yield from items
    if attributes:
        yield from _encode_pairlist((name, _encode(value)) for name, value in attributes.items())


def _encode_call(call: Call) -> Chunks:
    """Yield an unevaluated call, in which an argument that is text names a variable."""
    yield _integers(_CALL) + _symbol(call.function)
    yield from _encode_pairlist(
        (name, iter([_symbol(value)]) if isinstance(value, str) else _encode(value))
        for name, value in call.arguments.items()
    )


def _encode_pairlist(items: Iterable[tuple[str, Chunks]]) -> Chunks:
    """Yield named objects as R's linked list, which holds attributes, arguments and workspaces."""
    for name, chunks in items:
        yield _integers(_PAIR | _HAS_TAG) + _symbol(name)
        yield from chunks
    yield _integers(_NULL)


def _symbol(name: str) -> bytes:
    """Encode the name of an R variable, function or attribute."""
    if len(name.encode()) > _MAX_NAME:
        raise ValueError(f"R takes names of at most {_MAX_NAME:,} bytes, not {name[:20]!r}...")
    return _integers(_SYMBOL) + _characters(name)


def _characters(text: str) -> bytes:
    """Encode one string, as an item of a character vector or the text of a symbol."""
    encoded = text.encode()
    return struct.pack(">2i", _CHARACTERS | _UTF8, len(encoded)) + encoded


def _integers(*values: int) -> bytes:
    """Encode integers in four big-endian bytes each, as R's format has its codes and lengths."""
    return struct.pack(f">{len(values)}i", *values)
