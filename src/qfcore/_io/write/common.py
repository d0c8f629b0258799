"""What the writers share: the stamp of versions, and labels and numbers as text for R."""

import re
from collections.abc import Iterable, Sequence
from typing import Any

from qfcore._base.results.result import Result
from qfcore._version import __version__

FORMAT_VERSION = 1

_R_WORDS = {"nan": "NaN", "inf": "Inf", "-inf": "-Inf"}

Results = Result | dict[str, Result]


def by_name(results: Results) -> dict[str, Result]:
    """Return the results as a dict, in which a single one is called ``result``."""
    return results if isinstance(results, dict) else {"result": results}


def add_stamp(record: dict[str, Any]) -> dict[str, Any]:
    """Return the record with the fields that every file has: a seed or None, and the versions."""
    stamp = {"qfcore_version": __version__, "format_version": FORMAT_VERSION}
    return {**record, "seed": record.get("seed"), **stamp}


def r_strings(labels: Iterable[Any]) -> list[str]:
    """Return the labels as text, or raise if R could not hold one."""
    texts = [str(label) for label in labels]
    for text in texts:
        if "\0" in text:
            raise ValueError(f"R cannot hold the NUL character in {text!r}")
    return texts


def r_numbers(values: Sequence[float], quote: str = "") -> list[str]:
    """Return each number as text of 17 digits; or as R's NaN or Inf, with `quote` on each side."""
    text = ("%.17g " * len(values)) % tuple(values)
    if "n" in text:
        text = re.sub(r"nan|-?inf", lambda word: f"{quote}{_R_WORDS[word[0]]}{quote}", text)
    return text.split()
