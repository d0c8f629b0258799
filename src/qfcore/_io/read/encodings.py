"""Converts text in any encoding, with any line ends, to UTF-8 with line feeds."""

import codecs
import re
from collections.abc import Iterable, Iterator
from itertools import chain
from typing import NoReturn

from qfcore._base.messages import Option
from qfcore._io.read.reading import Reading

_BYTE_ORDER_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8",
}
_CODE_PAGES = [f"cp{page}" for page in (1250, 1251, 1253, 1254, 850, 932, 949)]
_CODE_PAGES += ["mac_roman", "gb18030"]
# In Western text, accented letters come singly or in pairs, and symbols stand outside words.
_NOT_WESTERN = re.compile(r"[^\0-\x7f]{4}|[A-Za-z][^\0-\x7fÀ-ÿŒœŠšŽž’´µ°²³·–\xa0][A-Za-z]|\ufffd")


def as_utf8(blocks: Iterable[bytes], reading: Reading) -> Iterator[bytes]:
    """Yield the blocks as UTF-8, from the encoding that is given, evident or guessed."""
    encoding, decoder, n_multibyte = reading.encoding, None, 0
    for k, raw in enumerate(chain(blocks, [b""])):
        encoding = encoding or (None if k else _evident_encoding(raw))
        if encoding is None and not raw.isascii():
            try:
                n_multibyte += len(raw) - len(raw.decode())
            except UnicodeDecodeError:
                mended = _mend_utf8(raw, n_multibyte, reading)
                raw, encoding = mended or raw, None if mended else _guess_code_page(raw, reading)
        if encoding is not None:
            try:
                decoder = decoder or codecs.getincrementaldecoder(encoding)()
                raw = decoder.decode(raw, final=not raw).lstrip("\ufeff").encode()
            except UnicodeError as error:
                remedy = "name another with ", Option("encoding")
                reading.fail(f"it is not valid {encoding} ({error})", remedy)
            except (LookupError, TypeError):
                refuse_unknown_encoding(reading)
        start = raw[:4096]
        if k == 0 and (re.search(rb"[\1-\x08]", start) or 4 * start.count(0) > len(start)):
            reading.fail("it is not a text file, nor in any other format that can be read")
        # Zeros pad fixed-width exports, and DOS marks the end. The parser takes CR LF as it is.
        raw = raw.replace(b"\0", b" ").removesuffix(b"\x1a")
        yield with_line_feeds(raw) if re.search(rb"\r[^\n]", start) or b"\n" not in start else raw


def refuse_unknown_encoding(reading: Reading) -> NoReturn:
    reading.fail((Option("encoding"), f" names {reading.encoding!r}, which is unknown"))


def with_line_feeds(raw: bytes) -> bytes:
    if b"\r" not in raw:
        return raw
    return raw.replace(b"\r\r\n", b"\n").replace(b"\r\n", b"\n").replace(b"\r", b"\n")


def _evident_encoding(raw: bytes) -> str | None:
    """Return the encoding that a byte-order mark or a pattern of zeros shows, if any."""
    for mark, encoding in _BYTE_ORDER_MARKS.items():
        if raw.startswith(mark):
            return encoding
    # Without a mark, UTF-16 shows in the zero half of each digit.
    even, odd = raw[:4096:2], raw[1:4096:2]
    if 2 * odd.count(0) > len(odd) > 10 * even.count(0):
        return "utf-16-le"
    return "utf-16-be" if 2 * even.count(0) > len(even) > 10 * odd.count(0) else None


def _mend_utf8(raw: bytes, n_multibyte: int, reading: Reading) -> bytes | None:
    """Repair UTF-8 into which some cp1252 text was pasted, or return None if it is not that.

    `n_multibyte` is about how many valid non-ASCII characters earlier blocks had.
    """
    text, stray = raw.decode(errors="surrogateescape"), "[\udc80-\udcff]"
    if n_multibyte + len(re.findall("[\x80-\ud7ff]", text)) < 2 * len(re.findall(stray, text)):
        return None
    reading.note("it is UTF-8 but for a few bytes, which were read as cp1252")
    text = re.sub(stray, lambda m: bytes([ord(m[0]) & 255]).decode("cp1252", "replace"), text)
    return text.encode()


def _guess_code_page(raw: bytes, reading: Reading) -> str:
    """Guess a legacy encoding such as cp1252, and note it; a wrong guess spoils only names."""
    first = re.search(rb"[\x80-\xff]", raw)
    start = max(0, first.start() - 100) if first else 0
    runs = re.findall(rb"[A-Za-z\x80-\xff]+", raw[start : start + 2**20])
    words = b" ".join(dict.fromkeys(run for run in runs if not run.isascii()))
    encoding = "cp1252"
    if _NOT_WESTERN.search(words.decode(encoding, errors="replace")):
        from charset_normalizer import from_bytes

        best = from_bytes(words, cp_isolation=_CODE_PAGES).best()
        encoding = best.encoding if best else "latin-1"
    sample = " ".join(words.decode(encoding, errors="replace").split()[:3])
    remedy = "if wrong, set ", Option("encoding")
    reading.note(f"it is not UTF-8, so was read as {encoding} ({sample!r})", remedy)
    return encoding
