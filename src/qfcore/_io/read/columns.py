"""Decides whether a column holds numbers or labels. Its first telling cells settle the rest."""

import re
from collections import Counter
from collections.abc import Callable, Sequence
from itertools import chain
from typing import Any, Literal, NamedTuple

import numpy as np
import pandas as pd

from qfcore._base.messages import Option
from qfcore._base.names import normalize_name
from qfcore._io.read.cells import MISSING_LABELS, NumberParser, classify_cell
from qfcore._io.read.labels import MAX_MERGED, are_integers, as_labels, tidy_labels
from qfcore._io.read.reading import Reading

Role = Literal["any", "text", "index"]

_SAMPLED_TEXTS = 1000
_is_integer = re.compile(r"[-+]?\d+").fullmatch


class Part(NamedTuple):
    """Some cells of a column. A row with code k > 0 holds ``texts[k - 1]``, and else its value."""

    lines: Any
    values: Any  # NaN where there is a text
    codes: Any
    texts: Sequence[str]

    def decode(self, meanings: Any, values: Any) -> Any:
        """Return `values`, with each text's entry of `meanings` in the rows that hold that text."""
        return np.where(self.codes, np.r_[meanings[:1], meanings][self.codes], values)

    def select(self, rows: Any) -> "Part":
        """Return some of the rows, with only the texts that they use."""
        codes, used = pd.factorize(np.r_[0, self.codes[rows]])
        texts = [self.texts[code - 1] for code in used[1:].tolist()]
        return Part(self.lines[rows], self.values[rows], codes[1:], texts)

    def line_of(self, text: str) -> int:
        return int(self.lines[np.argmax(self.codes == self.texts.index(text) + 1)])


def text_part(cells: list[str], lines: Any) -> Part:
    """Return cells as a `Part` in which every one is a text."""
    codes, texts = pd.factorize(np.array(cells, dtype=object))
    return Part(lines, np.full(len(cells), np.nan), codes + 1, texts.tolist())


class Column:
    """One column of a file, which gathers its cells and converts them to numbers or labels.

    Its `role` is "text" to keep them as written, "index" if they label the rows, and else "any".
    """

    def __init__(self, name: str, role: Role, marks: Counter[str], reading: Reading) -> None:
        self.name, self._role, self._reading = name, role, reading
        self.numbers = NumberParser(name, marks, reading)
        self._is_undecided = role == "any"  # while every cell is missing
        self._is_numeric, self._is_whole, self._has_long_ids = False, True, False
        self._seen: Counter[str] | None = None  # the kinds of cell that earlier chunks had as text
        self._parts: list[Part] = []  # cells that are not yet converted
        self._values: list[Any] = []

    @property
    def mode(self) -> str:
        """The letter that tells the compiled parser which cells it may convert without judgement.

        It is a decimal mark for all plain numbers, "i" for integers alone, or "t" for none.
        """
        if self._is_numeric and not self.numbers.unit:
            return "i" if self._is_whole else self.numbers.mark or "i"
        return "i" if self._role == "index" else "t"

    def add(self, part: Part) -> None:
        """Add cells. They are converted at once if the column is known to be numeric."""
        self._parts.append(part)
        if self._is_undecided and (kinds := self._count_kinds([part])):
            self._is_undecided = False
            self._is_numeric = kinds["number"] > 0.9 * kinds.total()  # or else all cells will tell
        if self._is_numeric:
            self._convert()
        else:  # copied, as a view would keep the parser's whole block in memory
            values = part.values.copy() if self._role == "index" else np.nan
            self._parts[-1] = part._replace(values=values, codes=part.codes.copy())

    def _count_kinds(self, parts: list[Part]) -> Counter[str]:
        """Count the cells present by their `classify_cell` kind, from a sample if many differ."""
        step, kinds = 1 + sum(len(part.texts) for part in parts) // _SAMPLED_TEXTS, Counter[str]()
        for part in parts:
            # Every so many in the order of their codes, as the rows' own order may have a period.
            uses = np.diff(np.bincount(part.codes).cumsum() // step, prepend=0)
            for code in np.flatnonzero(uses).tolist():
                kinds[classify_cell(part.texts[code - 1], self._reading)] += step * int(uses[code])
        del kinds["missing"]
        return kinds

    def _convert(self) -> None:
        """Turn the waiting parts into numbers, and track whether all are integers."""
        for part in self._parts:
            values = part.values
            if part.texts:
                meanings = self.numbers.parse(part.texts, part.line_of)
                # An array has NaN for each text already.
                if not (np.ndim(values) and np.isnan(meanings).all()):
                    values = part.decode(meanings, values)
            self._values.append(values := self.numbers.without_codes(values))
            self._is_whole = self._is_whole and all(map(_is_integer, part.texts))
            self._is_whole = self._is_whole and not np.isnan(values).any()
            if self._is_whole and any(len(text.lstrip("+-")) > 15 for text in part.texts):
                self._has_long_ids = True
        self._parts.clear()

    def stays_index(self, is_index: Callable[[Any], bool]) -> bool:
        """Return whether `is_index` accepts the cells as row labels; if not, become numeric."""
        if not is_index(_join_row_labels(self._parts)):
            self._role, self._is_numeric = "any", True
        return self._role == "index"

    def take(self, is_last: bool) -> Any:
        """Remove and return the values held, as numbers or labels. `is_last` if no more follow."""
        if self._is_undecided and not is_last and normalize_name(self.name) == self._reading.group:
            # The first group may be called "none", which among numbers would be missing.
            texts = (text.lower() for part in self._parts for text in part.texts)
            self._is_undecided = MISSING_LABELS.issuperset(texts)
        if self._role == "any" and not (self._is_numeric or self._is_undecided):
            self._decide_type(is_last)
        if self._is_numeric or self._is_undecided:
            self._convert()
            if self._is_whole and self._has_long_ids:
                self._reading.note(
                    f"column {self.name!r} has whole numbers of over 15 digits, which may be "
                    "rounded",
                    ("if they are labels, list it in ", Option("text")),
                )
            values, self._values = self._values, []
            dtype = np.int64 if self._is_whole and not self._has_long_ids else float
            return np.concatenate(values, dtype=dtype, casting="unsafe")
        parts, self._parts = self._parts, []
        return _join_row_labels(parts) if self._role == "index" else self._join_labels(parts)

    def _decide_type(self, is_last: bool) -> None:
        """Decide from all its cells whether a column with words is numeric.

        A column that an earlier chunk gave as text stays so, and is refused at the end if it held
        mostly numbers.
        """
        kinds = self._count_kinds(self._parts) + (self._seen or Counter())
        share = kinds["number"] / max(kinds.total(), 1)
        is_measured = share > 0 and 2 * kinds["word"] <= kinds.total()
        self._is_numeric, self._seen = is_measured and self._seen is None, kinds
        if is_last and not self._is_numeric and is_measured:
            self._reading.fail(
                f"column {self.name!r} starts with words, but holds mostly numbers",
                ("list the words in ", Option("missing"), (", or the column in ", Option("text"))),
            )
        if is_last and not self._is_numeric and share > 0.1:
            self._reading.note(
                f"column {self.name!r} was read as text, though {share:.0%} of it is numbers"
            )

    def _join_labels(self, parts: list[Part]) -> Any:
        """Return the parts as one array of labels."""
        offsets = np.cumsum([-1, *(len(part.texts) for part in parts)])
        codes = np.concatenate([part.codes + offsets[k] for k, part in enumerate(parts)])
        texts = list(chain.from_iterable(part.texts for part in parts))
        if all(len(part.texts) <= MAX_MERGED for part in parts):
            places, distinct = pd.factorize(np.array(texts, dtype=object))
            codes, texts = places[codes], distinct.tolist()
        labels = as_labels(texts, np.bincount(codes), self.name, self._reading, self._role == "any")
        return pd.Series(np.array(labels, dtype=object)).array.take(codes)


def _join_row_labels(parts: list[Part]) -> Any:
    """Return the parts as row labels: integers if all are, and else strings."""
    is_whole, pieces = all(are_integers(part.texts) for part in parts), []
    for part in parts:
        values = np.nan_to_num(part.values).astype(np.int64)
        texts = np.array(tidy_labels(part.texts), dtype=object)
        if is_whole:
            texts = texts.astype(np.int64)
        elif not part.codes.all():
            values = values.astype(str).astype(object)
        pieces.append(part.decode(texts, values) if part.texts else values)
    return np.concatenate(pieces)
