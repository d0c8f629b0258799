"""Fills out a symmetric matrix of which only one triangle was written."""

from qfcore._io.read.cells import is_missing, parse_number
from qfcore._io.read.reading import Reading, Row


def _entries(row: Row, reading: Reading) -> tuple[str, list[str]]:
    """Return a row's label, if it has one, and its other cells that are not missing."""
    cells = [cell for cell in row.cells if not is_missing(cell, reading)]
    return (cells[0], cells[1:]) if cells and parse_number(cells[0]) is None else ("", cells)


def starts_as_triangle(rows: list[Row], reading: Reading) -> bool:
    """Return whether the last three of a file's first `rows` grow or shrink by equal steps."""
    counts = [len(_entries(row, reading)[1]) for row in rows[-3:]]
    return len(counts) == 3 and counts[1] - counts[0] == counts[2] - counts[1] != 0


def fill_triangle(rows: list[Row], reading: Reading) -> list[Row] | None:
    """Return the whole matrix, with a header if it has labels; or None if this is no triangle."""
    end = len(rows)
    while end > max(0, len(rows) - 5) and not any(map(parse_number, rows[end - 1].cells)):
        end -= 1  # footnotes, or the last variable's empty row
    rows, below = rows[:end], rows[end:]
    size, is_upper = _triangle_size(rows, reading)
    if size == 0:
        return None
    body, above = rows[-size:], rows[:-size]
    labels, cells = map(list, zip(*(_entries(row, reading) for row in body), strict=True))
    if is_upper:
        cells = [[cells[j][i - j] for j in range(i + 1)] for i in range(size)]

    # The first variable's row has nothing below the diagonal, so may hold its label alone.
    is_lone = above and all(labels) and above[-1].cell(0) and not _entries(above[-1], reading)[1]
    titles = above[:-1] if is_lone and len(above) > 1 else above
    header = [cell for cell in titles[-1].cells if cell] if titles else []
    if (
        above
        and all(map(parse_number, header))
        and header != [str(k + 1) for k in range(len(header))]
    ):
        return None
    values = [  # where a cell has two readings, the smaller
        [max(n.values.values(), key=lambda v: -abs(v)) for n in map(parse_number, r) if n]
        for r in cells
    ]
    unit_diagonal = all(row[-1] == 1 for row in values)
    if size == 2 and not unit_diagonal:
        return None
    correlations = all(abs(value) <= 1 for row in values for value in row)
    has_corner = bool(titles and titles[-1].cell(0)) and not is_lone
    names_each_row = labels == header or (has_corner and labels == header[1:])
    has_diagonal = unit_diagonal or names_each_row or (len(header) == size and not any(labels))
    if correlations and not has_diagonal:
        reading.note("the triangle was read as correlations without their diagonal of ones")
        cells = [["1"], *([*row, "1"] for row in cells)]
        if is_upper:
            labels.append(header[-1] if header else below[0].cell(0) if below else "")
        else:
            labels.insert(0, above[-1].cell(0) if is_lone else "".join(header[:1]))
        body = [body[0], *body]

    if remarks := [row for row in below if row.cell(0) not in labels]:
        reading.note(f"skipped line {remarks[0].line} and any below it, under the triangle")
    p = len(cells)
    names = labels if all(labels) else header[-p:] if len(header) in (p, p + 1) else None
    square = [[cells[max(i, j)][min(i, j)] for j in range(p)] for i in range(p)]
    if names is None:
        return [Row(row.line, entries) for row, entries in zip(body, square, strict=True)]
    lines = zip(body, names, square, strict=True)
    return [Row(0, ["", *names]), *(Row(row.line, [name, *rest]) for row, name, rest in lines)]


def _has_n_numbers(row: Row, count: int, reading: Reading) -> bool:
    """Return whether a row holds just `count` numbers, apart from its label."""
    cells = _entries(row, reading)[1]
    return len(cells) == count and all(map(parse_number, cells))


def _triangle_size(rows: list[Row], reading: Reading) -> tuple[int, bool]:
    """Return how many of the last rows form a triangle, or 0; and whether it is the upper one."""
    if len(rows) < 2:
        return 0, False
    last = len(_entries(rows[-1], reading)[1])
    is_upper = last == 1
    size = len(_entries(rows[-2], reading)[1]) if is_upper else last
    while is_upper and size < len(rows) and _has_n_numbers(rows[-size - 1], size + 1, reading):
        size += 1
    lengths = range(size, 0, -1) if is_upper else range(1, size + 1)
    fits = (_has_n_numbers(row, n, reading) for row, n in zip(rows[-size:], lengths, strict=False))
    return size if 2 <= size <= len(rows) and all(fits) else 0, is_upper
