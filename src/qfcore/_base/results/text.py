"""Numbers and tables as plain text."""

import math
import unicodedata
from collections.abc import Callable, Iterable, Mapping, Sequence
from html import escape

import numpy as np
from numpy.typing import ArrayLike

_WIDEST_MATRIX = 15
_MOST_LINES, _FEW_LINES = 100, 20


def number(value: float) -> str:
    return f"{value:.0f}" if 1e5 <= abs(value) < 1e9 else f"{value:.5g}"


def probability(value: float) -> str:
    return "< 1e-300" if value < 1e-300 else f"{value:.3g}"


def numbers(values: ArrayLike, digits: int = 4, like: ArrayLike | None = None) -> list[str]:
    """A column with the decimals that give `digits` digits to its largest entry, or `like`'s."""
    column = np.asarray(values, dtype=float).ravel()
    sizes = np.abs(column if like is None else np.asarray(like))
    largest = sizes[np.isfinite(sizes)].max(initial=0) or 1
    if not 1e-4 <= largest < 1e9:
        return [f"{value:.{digits - 1}e}" for value in column]
    decimals = max(0, digits - 1 - math.floor(math.log10(largest)))
    return [f"{value:.{decimals}f}" for value in column]


def percentages(values: Iterable[float]) -> list[str]:
    return [f"{value:.1%}" if math.isfinite(value) else str(value) for value in values]


def printable(label: object) -> str:
    """A label on one line, with no control characters for the terminal to act on."""
    return "".join(c if c.isprintable() else ascii(c)[1:-1] for c in str(label))


def names(labels: Iterable[object]) -> str:
    return ", ".join(map(printable, labels))


def _width(text: str) -> int:
    return sum(
        0 if unicodedata.combining(c) else 2 if unicodedata.east_asian_width(c) in "WF" else 1
        for c in text
    )


class Table(str):
    """Aligned text that keeps its cells, so that it can be sorted or shown as HTML."""

    columns: list[tuple[str, Sequence[object]]]
    sizes: ArrayLike | None


class Report(str):
    parts: list[str]


def table(
    columns: Mapping[str, Sequence[object]] | Sequence[tuple[str, Sequence[object]]],
    sizes: ArrayLike | None = None,
    ends_in_words: bool = False,
) -> Table:
    """The first column to the left, the others to the right. `ranked` sorts lines by `sizes`."""
    pairs, aligned = list(columns.items() if isinstance(columns, Mapping) else columns), []
    for k, (head, cells) in enumerate(pairs):
        texts = [printable(cell) for cell in (head, *cells)]
        width = max(map(_width, texts))
        padding = [" " * (width - _width(text)) for text in texts]
        is_left = k == 0 or (ends_in_words and k == len(pairs) - 1)
        aligned.append([t + p if is_left else p + t for t, p in zip(texts, padding, strict=True)])
    made = Table("\n".join("  ".join(line).rstrip() for line in zip(*aligned, strict=True)))
    made.columns, made.sizes = pairs, sizes
    return made


def matrix(
    corner: str,
    rows: Sequence[str],
    columns: Sequence[str],
    values: ArrayLike,
    *more: tuple[str, Sequence[object]],
) -> str:
    """A labelled matrix, then any further columns. A wide one shows only those."""
    if len(columns) > _WIDEST_MATRIX:
        return table([(corner, rows), *more])
    cells = [numbers(column, 3, like=values) for column in np.transpose(values)]
    return table([(corner, rows), *zip(columns, cells, strict=True), *more])


def shortened(p: int, is_wide: bool, which: str = "first") -> tuple[int, str]:
    """How many of p variables to print, and a line on the rest."""
    if not is_wide or p <= _MOST_LINES:
        return p, ""
    return _FEW_LINES, f"The {which} {_FEW_LINES} of {p:,} variables; see .to_frame()"


def paragraphs(*parts: str) -> Report:
    flat = [inner for part in parts for inner in _parts(part) if inner]
    report = Report("\n\n".join(flat))
    report.parts = flat
    return report


def _parts(report: str) -> list[str]:
    return report.parts if isinstance(report, Report) else [report]


def ranked(report: str, least_lines: int = 0) -> str:
    """The report with the largest line first, in each table that has so many."""
    parts = _parts(report)
    for k, part in enumerate(parts):
        if (
            isinstance(part, Table)
            and part.sizes is not None
            and np.size(part.sizes) >= least_lines
        ):
            order = np.argsort(-np.abs(part.sizes), kind="stable")
            parts[k] = table([(head, [cells[i] for i in order]) for head, cells in part.columns])
    return paragraphs(*parts)


def with_prose(report: str, change: Callable[[str], str]) -> str:
    """Tables stay as they are, since their words are the user's."""
    return paragraphs(*(p if isinstance(p, Table) else change(p) for p in _parts(report)))


def as_html(report: str) -> str:
    def cell(tag: str, value: object) -> str:
        # Jupyter would typeset what stands between two dollar signs.
        return f"<{tag}>{escape(printable(value)).replace('$', '<span>$</span>')}</{tag}>"

    blocks = []
    for part in _parts(report):
        if isinstance(part, Table):
            heads, columns = zip(*part.columns, strict=True)
            lines = [
                cell("th", first) + "".join(cell("td", value) for value in rest)
                for first, *rest in zip(*columns, strict=True)
            ]
            head = "".join(cell("th", value) for value in heads)
            body = "".join(f"<tr>{line}</tr>\n" for line in lines)
            blocks.append(
                f"<table>\n<thead><tr>{head}</tr></thead>\n<tbody>\n{body}</tbody></table>"
            )
        else:
            blocks.append(f"<p>{'<br>'.join(cell('span', line) for line in part.splitlines())}</p>")
    return "\n".join(['<div class="tex2jax_ignore mathjax_ignore">', *blocks, "</div>"])
