"""What the writers share."""

import re
from collections.abc import Iterable, Sequence
from typing import Any

from qfcore._base.results.result import Result
from qfcore._version import __version__

FORMAT_VERSION = 1

_WORDS = {"nan": "NaN", "inf": "Inf", "-inf": "-Inf"}

Results = Result | dict[str, Result]


def stamped(record: dict[str, Any]) -> dict[str, Any]:
    stamp = {"qfcore_version": __version__, "format_version": FORMAT_VERSION}
    return {**record, "seed": record.get("seed"), **stamp}


def strings(labels: Iterable[Any]) -> list[str]:
    texts = [str(label) for label in labels]
    for text in texts:
        if "\0" in text:
            raise ValueError(f"R cannot hold the NUL character in {text!r}")
    return texts


def digits(values: Sequence[float], quote: str = "") -> list[str]:
    """17 digits, which identify a double; or R's word, between quotes if given, for the rest."""
    text = ("%.17g " * len(values)) % tuple(values)
    if "n" in text:
        text = re.sub(r"nan|-?inf", lambda word: f"{quote}{_WORDS[word[0]]}{quote}", text)
    return text.split()
