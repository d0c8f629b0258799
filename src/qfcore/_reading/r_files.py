"""Opens R's serialised files, and finds the table in one."""

import bz2
import gzip
import io
import lzma
import sys
from pathlib import Path
from typing import Any

import pandas as pd
from rdata.parser import RData, RObject, RObjectType, parse_data

from qfcore._base.errors import listing
from qfcore._base.machine import require_memory
from qfcore._reading.r_objects import Reader, is_table, pairs

if sys.version_info >= (3, 14):
    from compression import zstd
else:
    from backports import zstd

_OPENERS: dict[bytes, Any] = {
    b"\x1f\x8b": gzip.open,
    b"BZh": bz2.open,
    b"\xfd7zXZ": lzma.open,
    b"\x28\xb5\x2f\xfd": zstd.open,
}
_WORKSPACES = (b"RDX", b"RDA", b"RDB")
_OBJECTS = (
    b"X\n\0\0\0",
    b"A\n2\n",
    b"A\n3\n",
    b"A\r\n2\r\n",
    b"A\r\n3\r\n",
    b"B\n\2\0",
    b"B\n\3\0",
)
_CHUNK = 2**26


def read_r_table(path: Path, name: str | None) -> pd.DataFrame:
    data = _parse(path)
    reader, top = Reader(data.extra.encoding), data.object
    if is_table(top):
        if name is not None:
            raise ValueError(f"{path} holds one table, which has no name; leave out name=")
        return reader.table(top, str(path))

    members: dict[str, RObject] = {}
    if top.info.type is RObjectType.LIST:
        members = {str(reader.text(tag)): value for tag, value in pairs(top)}
    elif top.info.type is RObjectType.VEC:
        labels = reader.names(top) or [str(k + 1) for k in range(len(top.value))]
        members = dict(zip(map(str, labels), top.value, strict=True))
    tables = [key for key, value in members.items() if is_table(value)]
    if not tables:
        raise ValueError(f"{path} holds no data frame or matrix")
    if name is None and len(tables) > 1:
        raise ValueError(f"{path} holds the tables {listing(tables)}; choose one with name=")
    if name is not None and name not in tables:
        raise ValueError(f"{path} has no table named {name!r}, only {listing(tables)}")
    chosen = tables[0] if name is None else name
    return reader.table(members[chosen], f"{chosen!r} in {path}")


def _parse(path: Path) -> RData:
    require_memory(4 * path.stat().st_size, f"reading {path}")
    raw = path.read_bytes()
    try:
        raw = _decompressed(raw, path)
        workspace = raw[:3] in _WORKSPACES and raw[3:5] in (b"2\n", b"3\n")
        if workspace or raw.startswith(_OBJECTS):
            return parse_data(raw, extension=".rda" if workspace else ".rds")
    except MemoryError:
        raise
    except NotImplementedError as error:
        raise ValueError(
            f"{path} holds an R object that cannot be read ({error}); save the table alone"
        ) from error
    except Exception as error:  # the decompressors and the parser raise many kinds
        raise ValueError(
            f"{path} is damaged or cut short, or holds an R object that cannot be read"
        ) from error
    raise ValueError(f"{path} is not an .rds or .RData file" + ": it is empty" * (not raw))


def _decompressed(raw: bytes, path: Path) -> bytes:
    opener = next((opener for magic, opener in _OPENERS.items() if raw.startswith(magic)), None)
    if opener is None:
        return raw
    chunks: list[bytes] = []
    with opener(io.BytesIO(raw)) as file:
        while chunk := file.read(_CHUNK):
            chunks.append(chunk)
            require_memory(3 * sum(map(len, chunks)), f"reading {path}")
    return b"".join(chunks)
