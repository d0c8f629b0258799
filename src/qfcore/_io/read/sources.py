"""Reads a file's bytes, unpacking them as it goes, and refuses a file that is too large."""

import bz2
import gzip
import io
import lzma
import sys
from collections.abc import Iterator
from typing import Any

from qfcore._base.machine.limits import fits_in_memory, memory_error, size_in_words
from qfcore._base.messages import input_error
from qfcore._io.read.reading import Reading, mark_as_refusal

if sys.version_info >= (3, 14):
    from compression import zstd
else:
    from backports import zstd

MAX_BYTES = 4 * 10**9
MAX_LINE = 2**22
BLOCK_BYTES = 2**21
CHUNK_CELLS = 2**21
BYTES_AS_ROWS = 30  # of memory, for a byte of text that is held cell by cell
_MIN_BYTES_FOR_RATIO = 2**26  # enough to tell how well the rest is packed

_OPENERS: dict[bytes, Any] = {
    b"\x1f\x8b": gzip.open,
    b"\xfd7zXZ": lzma.open,
    b"\x28\xb5\x2f\xfd": zstd.open,
    **{b"BZh%d1AY" % level: bz2.open for level in range(1, 10)},
}


class Source:
    """A binary file or pipe, whose first bytes stay in `start` to tell its format by.

    `outer` is the source that `file` unpacks, and `size` its own size if that is stated.
    """

    def __init__(
        self, file: Any, reading: Reading, outer: "Source | None" = None, size: int = 0
    ) -> None:
        self._file, self._reading, self._outer, self._size = file, reading, outer, size
        is_plain = type(file) in (io.BufferedReader, io.BytesIO)
        self._can_seek = is_plain and file.seekable() and file.tell() == 0
        if self._can_seek:
            self._size = file.seek(0, io.SEEK_END) - file.seek(0)
        self._ahead, self.n_read = b"", 0
        self.start = self._ahead = self.read(2**16)
        self.n_read = 0

    @property
    def size(self) -> int:
        """The size in bytes: as stated, or estimated from the compression, or as read so far."""
        if self._outer and self.n_read > _MIN_BYTES_FOR_RATIO and not self._size:
            return self.n_read * self._outer.size // self._outer.n_read
        return self._size or self.n_read

    def describe_size(self) -> str:
        """Return the size in words, such as "about 2.0 GB once unpacked"."""
        hedge = "" if self._size else "about " if self.size > self.n_read else "at least "
        return f"{hedge}{size_in_words(self.size)}{' once unpacked' if self._outer else ''}"

    def read(self, n: int) -> bytes:
        """Return `n` bytes, or fewer only at the end."""
        data, self._ahead = self._ahead[:n], self._ahead[n:]
        try:
            while len(data) < n and (more := self._file.read(n - len(data))):
                if isinstance(more, str):
                    raise TypeError(
                        "a file must be open in binary mode, so as to read its encoding"
                    )
                data += more
        except Exception as error:  # each decompressor has errors of its own
            if self._outer is None or isinstance(error, ValueError | MemoryError):
                raise
            self._reading.fail("it is damaged or cut short")
        self.n_read += len(data)
        return data

    def require_room(self, per_byte: float, in_use: int = 0) -> None:
        """Raise if the file is over the limit, or `per_byte` of memory for each byte is too much.

        `in_use` is the part of that memory which is already allocated.
        """
        if (size := self.size) <= MAX_BYTES and fits_in_memory(per_byte * size - in_use):
            return
        outer = self._outer
        while outer and outer.n_read < 2**21 and self.n_read < 2**29 and self.read(2**24):
            size = max(size, self.size)  # a better estimate, for the message
        contents = f"{self._reading.source} holds {self.describe_size()}"
        if size > MAX_BYTES:
            error = input_error(f"{contents}, more than 4 GB, the limit", "read it in parts")
            raise mark_as_refusal(error, is_too_large=True)
        raise mark_as_refusal(memory_error(per_byte * size, f"{contents}, and"))

    def read_all(self, per_byte: float) -> bytes:
        """Return all that is left, if there is room for `per_byte` of memory for each byte."""
        blocks = []
        while block := self.read(2**24):
            self.require_room(per_byte, self.n_read)
            blocks.append(block)
        return b"".join(blocks)

    def seekable_file(self) -> Any:
        """Return the file at its start, or a copy in memory if it cannot seek."""
        if not self._can_seek:
            self._file, self._can_seek = io.BytesIO(self.read_all(2)), True
            self._size = self.n_read
        self._ahead, self.n_read = b"", self._file.seek(0)
        return self._file

    def blocks(self) -> Iterator[bytes]:
        """Yield the bytes in blocks, of which each but the last stops at the end of a line."""
        rest = b""
        while True:
            if not self._reading.in_chunks:
                self.require_room(0)
            if len(more := self.read(BLOCK_BYTES)) < BLOCK_BYTES:
                break
            if end := more.rfind(b"\n") + 1 or more.rfind(b"\r", 0, -1) + 1:
                yield rest + memoryview(more)[:end]
            rest = more[end:] if end else rest + more
            if len(rest) > MAX_LINE:
                self._reading.fail(f"a line is longer than {MAX_LINE:,} bytes, the limit")
        yield rest + more

    def unpacked(self) -> "Source":
        """Return a source of the decompressed bytes, or this one if it is not compressed."""
        opener = next((v for magic, v in _OPENERS.items() if self.start.startswith(magic)), None)
        return Source(opener(self), self._reading, self) if opener else self
