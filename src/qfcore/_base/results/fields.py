"""The fields of an exported result as they are read back, each checked when it is asked for."""

import json
import zlib
from collections.abc import Mapping
from typing import Any, NoReturn

import numpy as np

from qfcore._base.results.records import Labelled
from qfcore._base.types import Floats, Names


class Fields:
    """A record laid out as in JSON, with the labels of its arrays under ``"dimnames"``.

    Each getter raises a ValueError that names the field, with `path` in front.
    """

    def __init__(self, values: Mapping[str, Any], path: str = "") -> None:
        self._values, self._path = values, path

    def fail(self, key: str, problem: str) -> NoReturn:
        raise ValueError(f"its field {self._path + key!r} {problem}")

    def has(self, key: str) -> bool:
        return self._values.get(key) is not None

    def _get(self, key: str) -> Any:
        return self._values[key] if self.has(key) else self.fail(key, "is missing")

    def part(self, key: str) -> "Fields":
        """Return the record that is nested under a key."""
        if not isinstance(value := self._get(key), dict):
            self.fail(key, "is not a list of fields")
        return Fields(value, f"{self._path}{key}.")

    def keys(self) -> list[str]:
        return list(self._values)

    def array(self, key: str, *shape: int | None, gaps: bool = False) -> Floats:
        """Return a read-only array. None in `shape` allows any length, and `gaps` allows NaN."""
        value = self._get(key)
        try:
            array = np.array(value, dtype=float, order="C")
        except (TypeError, ValueError, OverflowError):
            self.fail(key, "is not an array of numbers")
        array = array.reshape(1) if array.ndim == 0 else array
        if array.ndim != len(shape) or any(
            n != (wanted or max(n, 1)) for n, wanted in zip(array.shape, shape, strict=True)
        ):
            self.fail(key, f"has the shape {array.shape}, which does not fit the others")
        if (np.isinf(array) if gaps else ~np.isfinite(array)).any():
            self.fail(key, "has a value that is missing or infinite")
        array.setflags(write=False)
        return array

    def number(self, key: str) -> float:
        return float(self.array(key, 1)[0])

    def count(self, key: str, minimum: int = 0) -> int:
        if not (number := self.number(key)).is_integer() or number < minimum:
            self.fail(key, f"is {number:g}, not a whole number of at least {minimum}")
        return int(number)

    def flag(self, key: str) -> bool:
        return bool(self.count(key))

    def texts(self, key: str) -> Names:
        return self._texts(key, self._get(key))

    def _texts(self, key: str, value: Any) -> Names:
        """Return `value`, a string or a list of strings, as a tuple. An error names field `key`."""
        listed = [value] if isinstance(value, str) else value
        if not (isinstance(listed, list) and all(isinstance(item, str) for item in listed)):
            self.fail(key, "lacks the text that it should have")
        return tuple(listed)

    def text(self, key: str) -> str:
        texts = self.texts(key)
        return texts[0] if len(texts) == 1 else self.fail(key, "is not one piece of text")

    def labels(self, key: str, n: int) -> Names:
        """Return the n distinct labels of an array's first axis."""
        dimnames = self._values.get("dimnames")
        axes = dimnames.get(key) if isinstance(dimnames, dict) else None
        names = self._texts(key, axes[0] if isinstance(axes, list) and axes else None)
        if not len(names) == len(set(names)) == n:
            self.fail(key, f"does not have {n:,} different names")
        return names

    def verify(self, checksum: str) -> None:
        """Raise unless the saved checksum equals `checksum`, computed from what was read."""
        if self.text("checksum") != checksum:
            raise ValueError("its numbers or names have changed since it was written")


def fingerprint(value: Any) -> str:
    """Return a checksum of a record's numbers and text. Files hold it, so its rule must stay."""
    return f"{_checksum(value, 0):08x}"


def _checksum(value: Any, total: int) -> int:
    """Continue the CRC `total` over a value and its contents; of labels, only the first axis's."""
    if isinstance(value, Labelled):
        value = [value.values, value.labels[0]]
    if isinstance(value, dict):
        value = [part for pair in value.items() for part in pair]
    if isinstance(value, list):
        for item in value:
            total = _checksum(item, total)
        return total
    if value is None or isinstance(value, str | tuple):
        return zlib.crc32(json.dumps(value).encode(), total)
    numbers = np.asarray(value, "<f8")
    return zlib.crc32(np.where(np.isnan(numbers), np.inf, numbers).astype("<f8").tobytes(), total)
