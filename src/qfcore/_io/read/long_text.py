"""Hands out text in blocks: its first and last lines to Python, and the rest to the parser."""

import io
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from itertools import chain
from typing import Any

import numpy as np

from qfcore._base.machine.limits import core_count
from qfcore._ext.fields import split
from qfcore._io.read.encodings import with_line_feeds
from qfcore._io.read.reading import Reading

_TAIL_LINES, _TAIL_BYTES = 50, 2**14  # for totals and footnotes; short lines count less
_BLANK = b"\r\n\t ,;|"  # what empty lines below the tail are made of


def _n_quotes(text: bytes, start: int, stop: int) -> int:
    codes = np.frombuffer(text, np.uint8)[start:stop]
    return int(np.count_nonzero(codes == ord('"'))) if b'"' in text else 0


class TextBlocks:
    """Blocks of UTF-8, of which the last lines, the tail, are held back to look for a footer."""

    def __init__(self, blocks: Iterable[bytes], reading: Reading) -> None:
        self._blocks = self._without_tail(blocks, reading)
        self._block = io.BytesIO()
        self.n_lines = 0  # that have been taken
        self.is_at_tail, self._tail = False, b""

    def _without_tail(self, blocks: Iterable[bytes], reading: Reading) -> Iterator[bytes]:
        """Yield the blocks, cut at line ends so that the latest lines always stay in `_tail`."""
        for block in blocks:
            text = self._tail + block
            cut = len(text if text[-3:].strip(_BLANK) else text.rstrip(_BLANK))
            if len(text) - cut > 10**8:
                reading.fail("it has over 100 MB of empty lines in one stretch")
            end, min_lines = cut, _TAIL_LINES + 3 * (reading.footer or 0)
            for k in range(5 * min_lines):
                if cut == 0 or (k >= min_lines and end - cut > _TAIL_BYTES):
                    break
                cut = text.rfind(b"\n", 0, cut - 1) + 1
            # A quoted field may hold line ends, so a cut goes where the quotes are paired.
            at, n_quotes = cut, _n_quotes(text, 0, cut)
            while n_quotes % 2 and cut - at < 2**16:
                stop, at = at, text.rfind(b"\n", 0, at - 1) + 1
                n_quotes -= _n_quotes(text, at, stop)
            cut = cut if n_quotes % 2 else at
            self._tail = text[cut:]
            yield text[:cut]

    def lines(self, block: bytes | None = None) -> Iterator[str]:
        """Yield and count the lines of one block, or by default all that are left."""
        for raw in [block] if block is not None else chain(self._blocks, self._tail_block()):
            self._block = io.BytesIO(with_line_feeds(raw))
            for line in self._block:
                self.n_lines += 1
                yield line.decode()

    def _tail_block(self) -> Iterator[bytes]:
        """Yield the tail, which is known only once the blocks have run out."""
        self.is_at_tail = True
        yield self._tail

    def parse_blocks(self, sep: str, modes: Callable[[], bytes]) -> Iterator[tuple[bytes, Any]]:
        """Yield each remaining block but the tail, with its fields, or None if it is irregular.

        Threads run the compiled parser a few blocks ahead, with the `modes` of that moment.
        """
        parse = split if sep.isascii() and not (sep.isalnum() or sep in "+-") else lambda *_: None
        waiting: deque[tuple[bytes, Any]] = deque()
        with ThreadPoolExecutor(n_threads := min(core_count(), 8), "qfcore") as pool:
            for block in chain([self._block.read()], self._blocks):
                waiting.append((block, pool.submit(parse, block, ord(sep), modes())))
                if len(waiting) > 2 * n_threads:
                    yield waiting[0][0], waiting.popleft()[1].result()
            yield from ((block, task.result()) for block, task in waiting)
