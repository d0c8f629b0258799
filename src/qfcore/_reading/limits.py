"""Sizes beyond which a file is refused, and unpacking within them."""

import bz2
import gzip
import io
import lzma
import sys
from typing import Any, BinaryIO

from qfcore._machine.limits import require_memory
from qfcore._reading.notes import Reading

if sys.version_info >= (3, 14):
    from compression import zstd
else:
    from backports import zstd

MOST_BYTES = 4 * 10**9
MOST_COLUMNS = 20_000
MOST_SHEET_CELLS = 50_000_000

_OPENERS: dict[bytes, Any] = {
    b"\x1f\x8b": gzip.open,
    b"\xfd7zXZ": lzma.open,
    b"\x28\xb5\x2f\xfd": zstd.open,
    **{b"BZh%d1AY" % level: bz2.open for level in range(1, 10)},
}
_CHUNK = 2**26


def check_size(n_bytes: int, reading: Reading) -> None:
    if n_bytes > MOST_BYTES:
        reading.fail(f"it holds more than {MOST_BYTES / 1e9:g} GB, the limit; read it in parts")
    require_memory(3 * n_bytes, f"reading {reading.source}")


def check_width(n_columns: int, line: int, reading: Reading) -> None:
    if n_columns > MOST_COLUMNS:
        reading.fail(f"line {line} has {n_columns:,} fields, and the limit is {MOST_COLUMNS:,}")


def read_stream(file: BinaryIO, reading: Reading) -> bytes:
    chunks: list[bytes] = []
    while chunk := file.read(_CHUNK):
        if isinstance(chunk, str):
            raise TypeError("a file must be open in binary mode, so that its encoding can be read")
        chunks.append(chunk)
        check_size(sum(map(len, chunks)), reading)
    return b"".join(chunks)


def unpacked(raw: bytes, reading: Reading) -> bytes:
    opener = next((opener for magic, opener in _OPENERS.items() if raw.startswith(magic)), None)
    if opener is None:
        return raw
    try:
        with opener(io.BytesIO(raw)) as file:
            return read_stream(file, reading)
    except (ValueError, MemoryError):
        raise
    except Exception:  # each decompressor has errors of its own
        reading.fail("it is damaged or cut short")
