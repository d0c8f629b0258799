"""The print of a result: paragraphs and tables, laid out as text or as HTML."""

import unicodedata
from collections.abc import Mapping, Sequence
from html import escape
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from qfcore._base.messages import Spelling, Words, spell
from qfcore._base.results import text

_MAX_MATRIX_COLUMNS = 15

Column = tuple[str, Sequence[object]]  # its heading and its cells


class Style(NamedTuple):
    """How a report departs from the usual print."""

    top: int | None = None  # how many of the largest rows to show
    more: str | None = None  # how to see the others, for a reader who is not in Python
    level: float = 0.95  # this and the next two choose a bootstrap's intervals
    method: str = "mirrored"
    simultaneous: bool = False


class TextTable:
    """Columns of cells. The first is aligned left, and so is the last if it `ends_in_words`.

    A table with `sizes`, one for each line, can be sorted by them.
    """

    def __init__(
        self,
        columns: Mapping[str, Sequence[object]] | Sequence[Column],
        sizes: ArrayLike | None = None,
        ends_in_words: bool = False,
    ) -> None:
        self.columns = list(columns.items() if isinstance(columns, Mapping) else columns)
        self.sizes, self.ends_in_words = sizes, ends_in_words

    def ranked(self, min_lines: int) -> "TextTable":
        """Sort the lines by falling absolute size, if it has `sizes` and at least `min_lines`."""
        if self.sizes is None or np.size(self.sizes) < min_lines:
            return self
        order = np.argsort(-np.abs(self.sizes), kind="stable")
        columns = [(heading, [cells[i] for i in order]) for heading, cells in self.columns]
        return TextTable(columns, None, self.ends_in_words)

    def text(self) -> str:
        aligned = []
        for k, (heading, cells) in enumerate(self.columns):
            words = [text.printable(cell) for cell in (heading, *cells)]
            width = max(map(_display_width, words))
            pads = [" " * (width - _display_width(word)) for word in words]
            is_left = k == 0 or (self.ends_in_words and k == len(self.columns) - 1)
            aligned.append([w + p if is_left else p + w for w, p in zip(words, pads, strict=True)])
        return "\n".join("  ".join(line).rstrip() for line in zip(*aligned, strict=True))

    def html(self) -> str:
        headings, columns = zip(*self.columns, strict=True)
        lines = [
            _element("th", first) + "".join(_element("td", cell) for cell in rest)
            for first, *rest in zip(*columns, strict=True)
        ]
        head = "".join(_element("th", heading) for heading in headings)
        body = "".join(f"<tr>{line}</tr>\n" for line in lines)
        return f"<table>\n<thead><tr>{head}</tr></thead>\n<tbody>\n{body}</tbody></table>"


def matrix_table(
    corner: str, rows: Sequence[str], columns: Sequence[str], values: ArrayLike, *more: Column
) -> TextTable:
    """Return a labelled matrix, then the columns `more`. A matrix too wide to print is left out."""
    if len(columns) > _MAX_MATRIX_COLUMNS:
        return TextTable([(corner, rows), *more])
    cells = [text.numbers(column, 3, like=values) for column in np.transpose(values)]
    return TextTable([(corner, rows), *zip(columns, cells, strict=True), *more])


Block = Words | TextTable


class Report:
    """Paragraphs and tables in order. Empty paragraphs are left out."""

    def __init__(self, *parts: "Block | Report") -> None:
        self.blocks: list[Block] = []
        for part in parts:
            self.blocks += part.blocks if isinstance(part, Report) else [part]

    def ranked(self, min_lines: int = 0) -> "Report":
        """Return it with the largest line first in each sortable table of `min_lines` or more."""
        blocks = [b.ranked(min_lines) if isinstance(b, TextTable) else b for b in self.blocks]
        return Report(*blocks)

    def text(self, spelling: Spelling = str) -> str:
        parts = [b.text() if isinstance(b, TextTable) else spell(b, spelling) for b in self.blocks]
        return "\n\n".join(filter(None, parts))

    def html(self) -> str:
        parts = []
        for block in self.blocks:
            if isinstance(block, TextTable):
                parts.append(block.html())
            elif lines := spell(block).splitlines():
                parts.append(f"<p>{'<br>'.join(_element('span', line) for line in lines)}</p>")
        return "\n".join(['<div class="tex2jax_ignore mathjax_ignore">', *parts, "</div>"])


def _display_width(word: str) -> int:
    """Return the columns that a word takes in a terminal."""
    return sum(
        0 if unicodedata.combining(c) else 2 if unicodedata.east_asian_width(c) in "WF" else 1
        for c in word
    )


def _element(tag: str, value: object) -> str:
    """Return ``<tag>value</tag>``, escaped so that neither HTML nor MathJax acts on the value."""
    # Jupyter would typeset what stands between two dollar signs.
    return f"<{tag}>{escape(text.printable(value)).replace('$', '<span>$</span>')}</{tag}>"
