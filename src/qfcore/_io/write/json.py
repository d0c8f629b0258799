"""Records as JSON, in the shapes that jsonlite turns into vectors and matrices."""

import json
from collections.abc import Iterator
from typing import Any, BinaryIO

import numpy as np

from qfcore._base.results.records import Factor, Labelled
from qfcore._base.results.result import Result
from qfcore._io.write.common import Results, add_stamp, r_numbers, r_strings


def write_json(file: BinaryIO, results: Results) -> None:
    if isinstance(results, dict):
        contents = {name: _top_level_record(result) for name, result in results.items()}
    else:
        contents = _top_level_record(results)
    file.writelines(piece.encode() for piece in _encode(contents, "\n"))
    file.write(b"\n")


def _top_level_record(result: Result) -> dict[str, Any]:
    """Return a result's record, with the names, seed and versions that an outermost one carries."""
    return add_stamp({"names": getattr(result, "names", None), **result._record()})


def _encode(value: Any, indent: str) -> Iterator[str]:
    """Yield any value of a record as pieces of JSON. `indent` starts with a newline."""
    if isinstance(value, Result):
        value = value._record()
    if isinstance(value, Factor):
        value = [None if code < 0 else value.levels[code] for code in value.values.tolist()]
    elif isinstance(value, Labelled):
        value = value.values

    if isinstance(value, dict):
        yield from _encode_object(value, indent)
    elif isinstance(value, np.ndarray) and value.ndim > 1:
        is_matrix, inner = value.ndim == 2 and value.dtype.kind == "f", indent + "  "
        yield "["
        for i, row in enumerate(value):
            text = _float_array(row.tolist()) if is_matrix else "".join(_encode(row, inner))
            yield f"{',' if i else ''}{inner}{text}"
        yield f"{indent}]"
    elif isinstance(value, float):
        # JSON has no NaN or infinity. jsonlite reads their names as numbers only in an array.
        yield r_numbers([value])[0] if np.isfinite(value) else _float_array([value])
    elif isinstance(value, np.ndarray) and value.dtype.kind == "f":
        yield _float_array(value.tolist())
    else:
        plain = value.tolist() if isinstance(value, np.ndarray | np.generic) else value
        yield json.dumps(plain, ensure_ascii=False)


def _float_array(values: list[float]) -> str:
    return "[" + ", ".join(r_numbers(values, quote='"')) + "]"


def _encode_object(record: dict[str, Any], indent: str) -> Iterator[str]:
    """Yield a record as a JSON object. The labels of its arrays go in a last field, "dimnames"."""
    dimnames = {
        key: [None if axis is None else r_strings(axis) for axis in field.labels]
        for key, field in record.items()
        if isinstance(field, Labelled) and any(axis is not None for axis in field.labels)
    }
    fields = {**record, "dimnames": dimnames} if dimnames else record
    yield "{"
    for i, (key, field) in enumerate(fields.items()):
        yield f"{',' if i else ''}{indent}  {json.dumps(key, ensure_ascii=False)}: "
        yield from _encode(field, indent + "  ")
    yield f"{indent}}}"
