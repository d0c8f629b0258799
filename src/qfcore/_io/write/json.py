"""Records as JSON, in the shapes that jsonlite turns into vectors and matrices."""

import json
from collections.abc import Iterator
from typing import Any, BinaryIO

import numpy as np

from qfcore._base.results.records import Factor, Labelled
from qfcore._base.results.result import Result
from qfcore._io.write.records import Results, digits, stamped, strings


def write_json(file: BinaryIO, results: Results) -> None:
    def whole(result: Result) -> dict[str, Any]:
        return stamped({"names": getattr(result, "names", None), **result._record()})

    contents = (
        {k: whole(v) for k, v in results.items()} if isinstance(results, dict) else whole(results)
    )
    file.writelines(part.encode() for part in _parts(contents, "\n"))
    file.write(b"\n")


def _parts(value: Any, indent: str) -> Iterator[str]:
    if isinstance(value, Result):
        value = value._record()
    if isinstance(value, Factor):
        value = [None if code < 0 else value.levels[code] for code in value.values.tolist()]
    elif isinstance(value, Labelled):
        value = value.values

    if isinstance(value, dict):
        yield from _object(value, indent)
    elif isinstance(value, np.ndarray) and value.ndim > 1:
        numbers_only = value.ndim == 2 and value.dtype.kind == "f"
        yield "["
        for i, row in enumerate(value):
            text = _numbers(row.tolist()) if numbers_only else "".join(_parts(row, indent + "  "))
            yield f"{',' * (i > 0)}{indent}  {text}"
        yield f"{indent}]"
    elif isinstance(value, float):
        # JSON has no NaN or infinity. jsonlite reads their names as numbers only in an array.
        yield digits([value])[0] if np.isfinite(value) else _numbers([value])
    elif isinstance(value, np.ndarray) and value.dtype.kind == "f":
        yield _numbers(value.tolist())
    else:
        plain = value.tolist() if isinstance(value, np.ndarray | np.generic) else value
        yield json.dumps(plain, ensure_ascii=False)


def _numbers(values: list[float]) -> str:
    return "[" + ", ".join(digits(values, quote='"')) + "]"


def _object(record: dict[str, Any], indent: str) -> Iterator[str]:
    """Labels go in a last field, so that the arrays stay plain."""
    dimnames = {
        key: [None if axis is None else strings(axis) for axis in field.labels]
        for key, field in record.items()
        if isinstance(field, Labelled) and any(axis is not None for axis in field.labels)
    }
    fields = {**record, "dimnames": dimnames} if dimnames else record
    yield "{"
    for i, (key, field) in enumerate(fields.items()):
        yield f"{',' * (i > 0)}{indent}  {json.dumps(key, ensure_ascii=False)}: "
        yield from _parts(field, indent + "  ")
    yield f"{indent}}}"
