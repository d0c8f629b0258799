"""Values as R source. Text becomes plain ASCII between quotes, so it can never be code."""

from collections.abc import Iterable
from typing import Any

import numpy as np

from qfcore._base.results.records import Labelled
from qfcore._io.write.records import digits, strings

_WIDTH = 100
_MOST_IN_PLACE = 1000
_PART = 150  # numbers, which fit in the 4,096 characters that R reads at a time
_PIECE = 300  # characters, which fit there too if all are escaped


def count_numbers(value: Any) -> int:
    if isinstance(value, dict | list):
        return sum(map(count_numbers, value.values() if isinstance(value, dict) else value))
    return int(np.size(value.values if isinstance(value, Labelled) else value))


def assignment(name: str, value: Any) -> str:
    """Rscript parses a statement anew at each line, so long vectors come first, in parts."""
    parts: list[str] = []
    statement = f"{name} <- {literal(value, parts)}\n"
    lines = [f"part[[{k + 1}]] <- c({part})\n" for k, part in enumerate(parts)]
    return "".join(["part <- list()\n" * bool(parts), *lines, statement])


def literal(value: Any, parts: list[str], indent: str = "") -> str:
    """The keys of a dict must be names that R accepts as they are."""
    inner = indent + "  "
    if isinstance(value, dict | list):
        pairs = value.items() if isinstance(value, dict) else [("", item) for item in value]
        items = [
            f"{inner}{key and f'{key} = '}{literal(item, parts, inner)}" for key, item in pairs
        ]
        return "list(\n" + ",\n".join(items) + f"\n{indent})"
    if value is None:
        return "NULL"
    if isinstance(value, str):
        return quoted(value)
    if isinstance(value, bool | np.bool_):
        return str(value).upper()
    field = value if isinstance(value, Labelled) else Labelled(value)
    if field.values.ndim == 0:
        return digits([field.values.item()])[0]
    entries, first = digits(field.values.ravel().tolist()), len(parts) + 1
    if len(entries) <= _MOST_IN_PLACE:
        numbers = _vector(entries, inner)
    else:
        parts += [", ".join(entries[k : k + _PART]) for k in range(0, len(entries), _PART)]
        numbers = f"unlist(part[{first}:{len(parts)}])"
    labels = [
        "NULL" if axis is None else _vector(map(quoted, strings(axis)), inner)
        for axis in field.labels
    ]
    if field.values.ndim == 1:
        return f"setNames({numbers}, {labels[0]})" if labels else numbers
    dimnames = f", dimnames = list({', '.join(labels)})" if labels else ""
    return f"matrix({numbers}, ncol = {field.values.shape[1]}, byrow = TRUE{dimnames})"


def quoted(text: str) -> str:
    """A long text goes in pieces, as R limits both a line and a string with escapes."""

    def escaped(c: str) -> str:
        if " " <= c <= "~":
            return "\\" + c if c in '"\\' else c
        return f"\\U{{{ord(c):x}}}"

    text = strings([text])[0]
    pieces = [
        f'"{"".join(map(escaped, text[k : k + _PIECE]))}"' for k in range(0, len(text) or 1, _PIECE)
    ]
    return pieces[0] if len(pieces) == 1 else "paste0(\n" + ",\n".join(pieces) + ")"


def _vector(items: Iterable[str], indent: str) -> str:
    lines: list[list[str]] = [[]]
    room = _WIDTH - len(indent) - 30
    for item in items:
        room -= len(item) + 2
        if room < 0 and lines[-1]:
            lines.append([])
            room = _WIDTH - len(indent) - len(item) - 2
        lines[-1].append(item)
    return (
        "c(" + f",\n{indent}".join(", ".join(line) for line in lines) + ")"
        if lines[0]
        else "numeric()"
    )
