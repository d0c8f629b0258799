"""Tidies cells that are labels, and merges spellings of the same label."""

import re
import unicodedata
from collections import Counter
from collections.abc import Sequence
from typing import Any

from qfcore._base.messages import Option
from qfcore._base.names import normalize_name
from qfcore._io.read.cells import MISSING_LABELS, missing_spellings
from qfcore._io.read.reading import Reading

MAX_MERGED = 1000  # distinct labels, beyond which spellings are not compared
# Not in any case, as Na is sodium.
_MISSING_SPELLINGS = {*MISSING_LABELS, *map(str.upper, MISSING_LABELS), "NaN", "Null", "N/a"}


def tidy_label(text: str) -> str:
    """Return a label with single spaces, and with its accents composed."""
    return unicodedata.normalize("NFC", " ".join(text.split()))


def tidy_labels(texts: Sequence[str]) -> Sequence[str]:
    """Return each text as `tidy_label` does, or `texts` itself if a quick search finds all tidy."""
    whole = "\0".join(["", *texts, ""])
    strays = " " in whole and any(pair in whole for pair in ("  ", " \0", "\0 "))
    tidy = whole.isascii() and not strays and "\t" not in whole and "\n" not in whole
    return texts if tidy else [tidy_label(text) for text in texts]


def are_integers(labels: Sequence[str]) -> bool:
    return all(re.fullmatch(r"0|-?[1-9]\d{0,17}", label, re.ASCII) for label in labels)


def note_merged(name: str, odd: str, usual: str, reading: Reading) -> None:
    """Note that the spelling `odd` was read as `usual`."""
    remedy = "to keep labels as they are written, list the column in ", Option("text")
    reading.note(f"in column {name!r}, {odd!r} was read as {usual!r}", remedy)


def as_labels(
    texts: Sequence[str], counts: Any, name: str, reading: Reading, merge: bool
) -> Sequence[str | None]:
    """Return distinct texts as tidy labels, with None for missing ones.

    With `merge`, NA and the like are missing, and spellings that differ only in case become the
    commonest by `counts`. A reading in chunks leaves the latter to its caller.
    """
    missing = (_MISSING_SPELLINGS if merge else {""}) | missing_spellings(reading.missing)
    labels: Sequence[str | None] = tidy_labels(texts)
    if not missing.isdisjoint(labels):
        labels = [None if label in missing else label for label in labels]
    uses: Counter[str] = Counter()
    if merge and 0 < len(counts) <= MAX_MERGED and not reading.in_chunks:
        for label, count in zip(labels, counts, strict=True):
            uses.update({label: count} if label else {})
    usual = {normalize_name(label): label for label, _ in reversed(uses.most_common())}
    # If case is all that tells the labels apart, as with AA, Aa and aa, it is meant.
    if 1 < len(usual) < len(uses) and 2 * len(usual) <= sum(counts):
        odd = next(label for label in uses if usual[normalize_name(label)] != label)
        note_merged(name, odd, usual[normalize_name(odd)], reading)
        return [usual[normalize_name(label)] if label else label for label in labels]
    return labels
