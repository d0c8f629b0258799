"""Finds where the data start and end: below titles and a header, and above remarks and totals.

In this module, `numeric` lists the columns that hold mostly numbers, and `n_used` counts those that
hold anything.
"""

import re
from collections import Counter
from itertools import pairwise
from typing import Any, NamedTuple, NoReturn

import numpy as np

from qfcore._base.messages import Option, counted
from qfcore._io.read.cells import is_missing, parse_number, share_of_numbers
from qfcore._io.read.delimited import COMMENTS_NOTE, MAX_CAPTIONS, SPACE
from qfcore._io.read.labels import tidy_label
from qfcore._io.read.reading import Reading, Row

_UNIT = re.compile(
    r"[\[(].*[\])]|[^(\[]*[/%°^²³].*|[kcmµμunpd]?(g|m|l|s|mol|pa|w|v|hz|j)|(unit|year|day|hour)s?"
    r"|min|sec|h|yrs?|lbs?|in|ft|ppm|ppb|count|usd|eur|[$€£]|mmhg|bpm|rpm|k|bar|psi|deg|kcal|db",
    re.IGNORECASE,
)
# A measurement too small or large to give.
_CENSORED = re.compile(r"[<>≤≥].*|n\.?d\.?|bdl|lod|loq|trace", re.IGNORECASE)
_SAMPLED_ROWS = 200
_SET_HEADER = "if it names the columns, set ", Option("header")
_SUMMARY = re.compile(
    r"((grand |sub)?total|sum|mean|average|avg|median|overall|summe|gesamt)s?( ?[(±].*)?"
)
_STATISTIC = re.compile(
    rf"{_SUMMARY.pattern}|count|n|min|max|m(in|ax)imum|s\.?[de]\.?|st(d|dev)|var|q[13]|\d+%|range"
)


class Layout(NamedTuple):
    """Where a table's data start, and what its columns are called."""

    names: list[str] | None  # one for each column; empty where the header has none
    start: int  # the position of the first row of data
    width: int
    short_header: Row | None = None  # if it has no cell above the row names


def find_layout(rows: list[Row], reading: Reading) -> Layout:
    """Return the layout that the first rows show, with a note of each line that is skipped."""
    header = next((k for k, row in enumerate(rows) if row.line == reading.header), None)
    if reading.header and header is None:
        reading.fail((Option("header", reading.header), ", but that line is empty or past the end"))
    if not rows:
        after = (" after ", Option("skip", reading.skip)) if reading.skip else ""
        reading.fail(("it is empty", after))
    sample = rows[:_SAMPLED_ROWS]
    late = sample[len(sample) // 2 :]  # rows that are surely past any titles
    # The width is the commonest extent, and in a tie the larger.
    width = max(Counter(row.extent for row in late).items(), key=lambda item: item[::-1])[0]
    columns = [[row.cell(j) for row in late] for j in range(width)]
    numeric = [j for j, cells in enumerate(columns) if share_of_numbers(cells, reading) >= 0.5]
    n_used = sum(map(any, columns))

    if reading.header is None:
        header = _find_header(sample, numeric, width, n_used, reading)
    start = 0 if header is None else header + 1
    if header is None and reading.header is None:
        data = (k for k, row in enumerate(sample) if _is_data(row, numeric, n_used, reading))
        start = next((k for k in data if rows[k].line not in reading.comments), 0)
        reading.note(f"{reading.place(rows[start].line)} was read as data", _SET_HEADER)
    if skipped := rows[: start if header is None else header]:
        reading.note(
            f"skipped {counted(len(skipped), 'line')} above the table, from {skipped[0].excerpt()}"
        )
    for row in rows[start:-1][:MAX_CAPTIONS] if header is not None else ():
        if not is_caption(row, late, numeric, reading, start - 1 == header):
            break
        remedy = "" if reading.header else _SET_HEADER
        reading.note(f"skipped {reading.place(row.line)}, {row.excerpt()}, as units", remedy)
        start += 1
    while start < len(rows) - 1 and rows[start].line in reading.comments:
        reading.note(COMMENTS_NOTE)
        start += 1
    if header is None:
        return Layout(None, start, width)
    names = [tidy_label(cell) for cell in _names_in(rows[header], width)]
    body = rows[start : start + _SAMPLED_ROWS]
    if len(names) == width - 1 and body and len(rows[header].cells) != len(body[0].cells):
        labels = [row.cell(0) for row in body]  # R's write.table gives those no heading
        decimals = all(map(parse_number, labels)) and any(
            re.search("[.,]", cell) for cell in labels
        )
        if len(set(labels)) < len(labels) or decimals:
            refuse_short_header(rows[header], reading)
        return Layout(["", *names], start, width, rows[header])
    return Layout(names + [""] * (width - len(names)), start, max(width, len(names)))


def _names_in(row: Row, width: int) -> list[str]:
    """Return a header's cells, less a first word that only introduces them, as in "Data: y x"."""
    has_prefix = row.extent == width + 1 and re.fullmatch(r".*:|[#%!/*]+", row.cells[0])
    return row.cells[1 if has_prefix else 0 : row.extent]


def refuse_short_header(header: Row, reading: Reading) -> NoReturn:
    """Raise for a header that is one name short, where the first column is no row names."""
    reading.fail(
        f"{reading.place(header.line)} names {counted(header.extent, 'column')}, but the rows have "
        "a field more, and the first are not row names",
        ("check ", Option("sep"), " and ", Option("header")),
    )


def _is_data(row: Row, numeric: list[int], n_used: int, reading: Reading) -> bool:
    """Return whether a row is over half full, with mostly numbers in the numeric columns."""
    return 2 * row.n_filled > n_used and share_of_numbers(map(row.cell, numeric), reading) >= 0.5


def _resembles_data(row: Row, others: list[Row], numeric: list[int]) -> bool:
    """Return whether a row of words is data: its label recurs in `others`, or it has, say, <0.5."""
    labelled = [j for j, cell in enumerate(row.cells) if j not in numeric and cell not in ("", "-")]
    recurs = any(
        other.cell(j) == row.cell(j) for other in others if other is not row for j in labelled
    )
    return recurs or any(_CENSORED.fullmatch(row.cell(j)) for j in numeric)


def is_caption(
    row: Row, data: list[Row], numeric: list[int], reading: Reading, is_next: bool = False
) -> bool:
    """Return whether a row holds units or descriptions of the columns, and not data.

    `data` has rows to compare with. `is_next` says that the row comes right after the header,
    where the same word may stand in every cell.
    """
    cells, is_units = [row.cell(j) for j in numeric], _looks_like_units(row, numeric)
    if share_of_numbers(cells, reading) != 0 or _resembles_data(row, data, numeric):
        return row.n_filled > 0 and set(row.cells) <= {"", "-", "–", "—"}
    # One word, or words beside a time stamp, could as well be a row whose readings failed.
    stamps = {j for j, cell in enumerate(row.cells) if cell[:1].isdigit()}
    is_varied = len({row.cell(0), *cells}) > 1 and not stamps
    return is_units or (len(cells) > 1 and (is_varied or (is_next and stamps <= set(numeric))))


def _looks_like_units(row: Row, numeric: list[int]) -> bool:
    """Return whether half or more of a row's filled cells in numeric columns are units, as kg."""
    cells = [row.cell(j) for j in numeric if row.cell(j)]
    return 2 * sum(bool(_UNIT.fullmatch(cell)) for cell in cells) >= len(cells) > 0


def _find_header(
    rows: list[Row], numeric: list[int], width: int, n_used: int, reading: Reading
) -> int | None:
    """Return the header row's index, or None. If it is numeric, note that it may be data."""
    spaced = reading.sep == SPACE  # a title may then have any number of cells

    def is_full(row: Row) -> bool:
        fits = len(_names_in(row, width)) <= width or not spaced
        corner = max(1, next(j for j, cell in enumerate(row.cells) if cell))  # above row labels
        min_filled = max(min(n_used, 2), len(numeric) - corner, (n_used + 1) // 2)
        return fits and row.n_filled >= min_filled

    if not numeric:
        return next((k for k, row in enumerate(rows) if is_full(row)), 0)
    # A title with a number in it is not data if words still follow where numbers belong.
    wordy = [
        k
        for k, row in enumerate(rows[: max(2, min(30, len(rows) // 2 + 1))])
        if is_full(row) and share_of_numbers(map(row.cell, numeric), reading) < 0.5
    ]
    data = [k for k, row in enumerate(rows) if _is_data(row, numeric, n_used, reading)]
    complete = [
        k
        for k in data
        if rows[k].line not in reading.comments and rows[k].n_filled >= n_used
        if share_of_numbers(map(rows[k].cell, numeric), reading) == 1
    ]
    wordy = [k for k in wordy if k < (complete or [len(rows)])[0]]
    wordy[1:] = [k for k in wordy[1:] if not _resembles_data(rows[k], rows[k:], numeric)]
    if wordy:
        return _pick_header(rows, wordy, numeric, width, n_used, spaced)
    top, first = rows[0], data[0] if data else 0
    if first == 1 and top.n_filled == 1 and n_used == 2 and (top.cell(0) or top.cell(width - 1)):
        is_short = len(top.cells) == width - 1 and len({row.cell(0) for row in rows}) == len(rows)
        if not top.cell(0) or (is_short and " " not in top.cell(0)):
            return 0  # one variable, with row names
    if _is_numeric_header(rows[first], rows[first + 1 :], numeric, reading):
        remedy = "if it is data, set ", Option("header", 0)
        reading.note(f"{reading.place(rows[first].line)} was read as the header", remedy)
        return first
    return None


def _pick_header(
    rows: list[Row], wordy: list[int], numeric: list[int], width: int, n_used: int, spaced: bool
) -> int:
    """Return the header's position, out of `wordy`: those of rows with words in numeric columns.

    It starts from the last, and goes up past those that only describe the columns. `spaced` says
    that spaces separate the cells.
    """

    def has_repeats(row: Row) -> bool:
        return len(set(filter(None, row.cells))) < row.n_filled

    best = wordy[-1]
    for k in reversed(wordy[:-1]):
        lower, upper = rows[best], rows[k]
        if lower.line - upper.line > best - k:  # a blank line parts them
            break
        is_title = upper.extent > width or any(map(parse_number, upper.cells))
        is_brief = all(len(cell.split()) < 3 for cell in upper.cells) and not spaced
        is_terser = " " in "".join(lower.cells) and " " not in "".join(upper.cells)
        wins_tie = n_used > 3 or (is_terser and best < wordy[-1])
        is_fuller = upper.n_filled >= (lower.n_filled if wins_tie else lower.n_filled + 1)
        under_units = k > wordy[0] and _looks_like_units(upper, numeric)
        names_better = is_fuller and is_brief and not is_title and not has_repeats(upper)
        is_description = has_repeats(lower) or _looks_like_units(lower, numeric) or under_units
        if not (is_description or names_better):
            break
        best = k
    return best


def _is_numeric_header(row: Row, below: list[Row], numeric: list[int], reading: Reading) -> bool:
    """Return whether a row of numbers names the columns.

    It may hold years, wavelengths, the 0, 1, 2 of pandas, or numbers with a word among them.
    """
    if not below:
        return False
    labels = [r.cell(0) for r in below]
    if not row.cell(0) and all(labels) and len(set(labels)) == len(labels):
        return True
    cells = [row.cell(j) for j in numeric if not is_missing(row.cell(j), reading)]
    if any(cell.isalpha() and not parse_number(cell) for cell in cells):
        return True
    cells = cells if all(map(parse_number, cells[:1])) else cells[1:]
    if len(cells) < 2 or not all(cell.isascii() and cell.isdigit() for cell in cells):
        return False
    values = list(map(int, cells))
    rising = all(a < b for a, b in pairwise(values))
    whole_below = all(r.cell(j).lstrip("-").isdigit() for r in below[:5] for j in numeric)
    counting = values == list(range(len(values))) and len(values) > 2
    is_series = len(values) > 2 or values[0] in (0, *range(1900, 2100))
    return rising and (counting or (is_series and not whole_below))


def without_footer(rows: list[Row], above: list[Row], width: int, reading: Reading) -> list[Row]:
    """Return the rows less any remarks at their end, and raise if one is labelled as a total.

    `above` has the first rows of the table, if `rows` are only its last.
    """
    if reading.footer is not None:
        if reading.footer >= len(rows):
            reading.fail((Option("footer", reading.footer), " leaves no rows"))
        return rows[: len(rows) - reading.footer]
    body = above + rows
    end = len(body)
    while end > max(1, len(above)) and _is_remark(body[end - 1], body[0], width):
        end -= 1
    if n := len(body) - end:
        reading.note(f"skipped {counted(n, 'line')} below the table, from {body[end].excerpt()}")
    top = end  # where a block of statistics starts, such as pandas's describe() gives
    while top > max(3, end - 20) and _matching_cell(body[top - 1], _STATISTIC):
        top -= 1
    last = max(3, min(top, end - 6))  # a label counts if it first appears from this row on
    labels = [_matching_cell(row, _SUMMARY) for row in body[last:end]]
    seen = {cell for row in body[:last] for cell in row.cells} if any(labels) else set()
    for k, label in enumerate(labels, last):
        if label and label not in seen:
            n_rows = len(body) - min(k, top)
            refuse_total(f"{reading.place(body[k].line)} is labelled {label!r}", n_rows, reading)
    if labels and "total" in labels[-1].lower():
        reading.note(f"the rows labelled {labels[-1]!r} may be summaries, but were read as data")
    gaps = [b for a, b in pairwise(body[max(0, end - 12) : end]) if b.line > a.line + 1]
    if len(gaps) == 1 and gaps[0] in body[last:end]:
        problem = f"{reading.place(gaps[0].line)} follows a gap, but was read as data"
        reading.note(problem, ("see ", Option("footer")))
    return body[len(above) : end]


def _matching_cell(row: Row, words: re.Pattern[str]) -> str:
    """Return the first cell of the row that is one of the `words`, or an empty string."""
    return next((cell for cell in row.cells if words.fullmatch(cell.lower().rstrip(":"))), "")


def _is_remark(row: Row, first_row: Row, width: int) -> bool:
    """Return whether a row is a remark: words in one cell, or a start such as "Source:"."""
    is_full, text = row.extent <= width <= len(row.cells), next(filter(None, row.cells))
    is_data = is_full and (text[0].isdigit() or any(map(parse_number, row.cells)))
    if is_data or first_row.n_filled == 1:
        return False
    if row.n_filled == 1:
        return parse_number(text) is None and (not is_full or " " in text or ":" in text)
    stands_out = not is_full or text.endswith(":")
    return stands_out and bool(re.match(r"#|\*|(source|notes?)\b", text, re.IGNORECASE))


def ends_in_its_sum(values: Any, earlier: float) -> bool:
    """Return whether the last value is the sum of the others, plus `earlier` from other chunks."""
    with np.errstate(all="ignore"):
        total = earlier + np.nansum(values[:-1], dtype=float)
        # A printed total is rounded.
        return len(values) > 4 and bool(abs(values[-1] / total - 1) <= 1e-3)


def refuse_total(evidence: str, n_rows: int, reading: Reading) -> NoReturn:
    """Raise an error that the last `n_rows` may be a summary, with `evidence` as its reason."""
    reading.fail(
        f"{evidence}, so may be a summary and not data",
        ("leave it out with ", Option("footer", n_rows), ", or keep it with ", Option("footer", 0)),
    )
