"""What the writers share."""

from collections.abc import Iterable
from typing import Any

from qfcore._base.result import Result
from qfcore._version import __version__

FORMAT_VERSION = 1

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


def digits(values: Iterable[float], quote: str = "") -> list[str]:
    """17 digits, which identify a double; or R's word, between quotes if given, for the rest."""
    words = {"nan": "NaN", "inf": "Inf", "-inf": "-Inf"}
    words = {python: f"{quote}{r}{quote}" for python, r in words.items()}
    return [words.get(text, text) for text in map("{:.17g}".format, values)]
