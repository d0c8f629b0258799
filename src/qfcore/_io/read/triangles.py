"""A symmetric matrix of which only one triangle was written."""

from qfcore._io.read.cells import is_missing, number_in
from qfcore._io.read.notes import Reading, Row


def _entries(row: Row, reading: Reading) -> tuple[str, list[str]]:
    """A row's label, and its cells from the first number to the last."""
    cells = [cell for cell in row.cells if not is_missing(cell, reading)]
    labelled = bool(cells) and number_in(cells[0]) is None
    return cells[0] if labelled else "", cells[labelled:]


def starts_as_triangle(rows: list[Row], reading: Reading) -> bool:
    counts = [len(_entries(row, reading)[1]) for row in rows[-3:]]
    return len(counts) == 3 and counts[1] - counts[0] == counts[2] - counts[1] != 0


def completed(rows: list[Row], reading: Reading) -> list[Row] | None:
    """The whole matrix, with a header if it has labels; or None if this is no triangle."""
    end = len(rows)
    while end > max(0, len(rows) - 5) and not any(map(number_in, rows[end - 1].cells)):
        end -= 1  # footnotes, or the last variable's empty row
    rows, below = rows[:end], rows[end:]
    if len(rows) < 2:
        return None
    last = len(_entries(rows[-1], reading)[1])
    upper = last == 1
    size = len(_entries(rows[-2], reading)[1]) if upper else last
    while upper and size < len(rows) and _is_numbers(rows[-size - 1], size + 1, reading):
        size += 1
    body, above = rows[-size:], rows[:-size]
    lengths = range(size, 0, -1) if upper else range(1, size + 1)
    if not 2 <= size <= len(rows) or not all(map(_is_numbers, body, lengths, [reading] * size)):
        return None
    labels, cells = map(list, zip(*(_entries(row, reading) for row in body), strict=True))
    if upper:
        cells = [[cells[j][i - j] for j in range(i + 1)] for i in range(size)]

    # The first variable's row has nothing below the diagonal, so may hold its label alone.
    lone = above and all(labels) and above[-1].cell(0) and not _entries(above[-1], reading)[1]
    heads = above[:-1] if lone and len(above) > 1 else above
    header = [cell for cell in heads[-1].cells if cell] if heads else []
    if above and all(map(number_in, header)) and header != [str(k + 1) for k in range(len(header))]:
        return None
    values = [
        [max(n.values.values(), key=lambda v: -abs(v)) for n in map(number_in, r) if n]
        for r in cells
    ]
    unit_diagonal = all(row[-1] == 1 for row in values)
    if size == 2 and not unit_diagonal:
        return None
    correlations = all(abs(value) <= 1 for row in values for value in row)
    has_corner = bool(heads and heads[-1].cell(0)) and not lone
    on_diagonal = labels in (header, header[has_corner:]) or (
        len(header) == size and not any(labels)
    )
    if not unit_diagonal and correlations and not on_diagonal:
        reading.note("the triangle was read as correlations without their diagonal of ones")
        cells = [["1"], *([*row, "1"] for row in cells)]
        if upper:
            labels.append(header[-1] if header else below[0].cell(0) if below else "")
        else:
            labels.insert(0, above[-1].cell(0) if lone else "".join(header[:1]))
        body = [body[0], *body]

    if remarks := [row for row in below if row.cell(0) not in labels]:
        reading.note(f"skipped line {remarks[0].line} and any below it, under the triangle")
    p = len(cells)
    names = labels if all(labels) else header[-p:] if len(header) in (p, p + 1) else None
    square = [[cells[max(i, j)][min(i, j)] for j in range(p)] for i in range(p)]
    if names is None:
        return [Row(row.line, entries) for row, entries in zip(body, square, strict=True)]
    lines = zip(body, names, square, strict=True)
    return [
        Row(0, ["", *names]),
        *(Row(row.line, [name, *entries]) for row, name, entries in lines),
    ]


def _is_numbers(row: Row, count: int, reading: Reading) -> bool:
    cells = _entries(row, reading)[1]
    return len(cells) == count and all(map(number_in, cells))
