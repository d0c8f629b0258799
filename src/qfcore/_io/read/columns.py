"""What a column holds. Its first cells that show this settle it for all the rest."""

import re
from collections import Counter
from collections.abc import Callable, Sequence
from itertools import chain
from typing import Any, Literal, NamedTuple

import numpy as np
import pandas as pd

from qfcore._base.messages import Option
from qfcore._base.names import plain_name
from qfcore._io.read.cells import MISSING_LABELS, kind_of_cell
from qfcore._io.read.labels import MOST_MERGED, are_integers, as_labels, tidy_labels
from qfcore._io.read.notes import Reading
from qfcore._io.read.numbers import Numbers

Role = Literal["any", "text", "index"]

_SAMPLED = 1000
_WHOLE = re.compile(r"[-+]?\d+").fullmatch


class Part(NamedTuple):
    """Some cells of a column. Code k stands for ``texts[k - 1]``, and 0 for the value beside it."""

    lines: Any
    values: Any  # NaN where there is a text
    codes: Any
    texts: Sequence[str]

    def filled(self, meanings: Any, values: Any) -> Any:
        return np.where(self.codes, np.r_[meanings[:1], meanings][self.codes], values)

    def only(self, rows: Any) -> "Part":
        codes, used = pd.factorize(np.r_[0, self.codes[rows]])
        texts = [self.texts[code - 1] for code in used[1:].tolist()]
        return Part(self.lines[rows], self.values[rows], codes[1:], texts)

    def line_of(self, text: str) -> int:
        return int(self.lines[np.argmax(self.codes == self.texts.index(text) + 1)])


def part_of(cells: list[str], lines: Any) -> Part:
    codes, texts = pd.factorize(np.array(cells, dtype=object))
    return Part(lines, np.full(len(cells), np.nan), codes + 1, texts.tolist())


class Column:
    def __init__(self, name: str, role: Role, marks: Counter[str], reading: Reading) -> None:
        self.name, self._role, self._reading = name, role, reading
        self.numbers = Numbers(name, marks, reading)
        self._is_open = role == "any"  # while every cell is missing
        self._is_numeric, self._is_whole, self._is_long = False, True, False
        self._given: Counter[str] | None = None  # the kinds of cell that earlier chunks had as text
        self._parts: list[Part] = []
        self._values: list[Any] = []

    @property
    def mode(self) -> str:
        """The cells that the compiled parser may convert, as they leave nothing to judge."""
        if self._is_numeric and not self.numbers.unit:
            return "i" if self._is_whole else self.numbers.mark or "i"
        return "i" if self._role == "index" else "t"

    def add(self, part: Part) -> None:
        self._parts.append(part)
        if self._is_open and (kinds := self._kinds([part])):
            self._is_open = False
            self._is_numeric = kinds["number"] > 0.9 * kinds.total()  # or else all cells will tell
        if self._is_numeric:
            self._convert()
        else:  # so as to let go of the other columns' cells
            values = part.values.copy() if self._role == "index" else np.nan
            self._parts[-1] = part._replace(values=values, codes=part.codes.copy())

    def _kinds(self, parts: list[Part]) -> Counter[str]:
        """Of the cells that are not missing. They are sampled only where many differ."""
        step, kinds = 1 + sum(len(part.texts) for part in parts) // _SAMPLED, Counter[str]()
        for part in parts:
            # Every so many in the order of their codes, as the rows' own order may have a period.
            uses = np.diff(np.bincount(part.codes).cumsum() // step, prepend=0)
            for code in np.flatnonzero(uses).tolist():
                kinds[kind_of_cell(part.texts[code - 1], self._reading)] += step * int(uses[code])
        del kinds["missing"]
        return kinds

    def _convert(self) -> None:
        for part in self._parts:
            values = part.values
            if part.texts:
                meanings = self.numbers(part.texts, part.line_of)
                # An array has NaN for each text already.
                if not (np.ndim(values) and np.isnan(meanings).all()):
                    values = part.filled(meanings, values)
            self._values.append(values := self.numbers.without_codes(values))
            self._is_whole = self._is_whole and all(map(_WHOLE, part.texts))
            self._is_whole = self._is_whole and not np.isnan(values).any()
            self._is_long |= self._is_whole and any(len(t.lstrip("+-")) > 15 for t in part.texts)
        self._parts.clear()

    def stays_index(self, is_index: Callable[[Any], bool]) -> bool:
        """If not, it becomes a column of numbers."""
        if not is_index(_index(self._parts)):
            self._role, self._is_numeric = "any", True
        return self._role == "index"

    def take(self, is_last: bool) -> Any:
        """The values that were added since it was last called."""
        if self._is_open and not is_last and plain_name(self.name) == self._reading.group:
            # Its first group may be called "none".
            texts = (text.lower() for part in self._parts for text in part.texts)
            self._is_open = MISSING_LABELS.issuperset(texts)
        if self._role == "any" and not (self._is_numeric or self._is_open):
            self._judge(is_last)
        if self._is_numeric or self._is_open:
            self._convert()
            if self._is_whole and self._is_long:
                self._reading.note(
                    f"column {self.name!r} has whole numbers of over 15 digits, which may be "
                    "rounded",
                    ("if they are labels, list it in ", Option("text")),
                )
            values, self._values = self._values, []
            kind = np.int64 if self._is_whole and not self._is_long else float
            return np.concatenate(values, dtype=kind, casting="unsafe")
        parts, self._parts = self._parts, []
        return _index(parts) if self._role == "index" else self._labels(parts)

    def _judge(self, is_last: bool) -> None:
        """A column that one chunk had as text stays so, if the whole bears that out."""
        kinds = self._kinds(self._parts) + (self._given or Counter())
        share = kinds["number"] / max(kinds.total(), 1)
        is_measured = share > 0 and 2 * kinds["word"] <= kinds.total()
        self._is_numeric, self._given = is_measured and self._given is None, kinds
        if is_last and not self._is_numeric and is_measured:
            self._reading.fail(
                f"column {self.name!r} starts with words, but holds mostly numbers",
                ("list the words in ", Option("missing"), (", or the column in ", Option("text"))),
            )
        if is_last and not self._is_numeric and share > 0.1:
            self._reading.note(
                f"column {self.name!r} was read as text, though {share:.0%} of it is numbers"
            )

    def _labels(self, parts: list[Part]) -> Any:
        offsets = np.cumsum([-1, *(len(part.texts) for part in parts)])
        codes = np.concatenate([part.codes + offsets[k] for k, part in enumerate(parts)])
        texts = list(chain.from_iterable(part.texts for part in parts))
        if all(len(part.texts) <= MOST_MERGED for part in parts):
            places, distinct = pd.factorize(np.array(texts, dtype=object))
            codes, texts = places[codes], distinct.tolist()
        labels = as_labels(texts, np.bincount(codes), self.name, self._reading, self._role == "any")
        return pd.Series(np.array(labels, dtype=object)).array.take(codes)


def _index(parts: list[Part]) -> Any:
    is_whole, pieces = all(are_integers(part.texts) for part in parts), []
    for part in parts:
        values = np.nan_to_num(part.values).astype(np.int64)
        texts = np.array(tidy_labels(part.texts), dtype=object)
        if is_whole:
            texts = texts.astype(np.int64)
        elif not part.codes.all():
            values = values.astype(str).astype(object)
        pieces.append(part.filled(texts, values) if part.texts else values)
    return np.concatenate(pieces)
