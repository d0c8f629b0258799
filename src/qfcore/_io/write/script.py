"""An R script that holds the data and our results as R source, and checks them.

Text becomes plain ASCII between quotes, so it can never be code.
"""

from collections.abc import Iterable
from importlib import resources
from typing import Any, BinaryIO

import numpy as np

from qfcore._base.messages import input_error
from qfcore._base.results.records import Labelled
from qfcore._io.write.common import FORMAT_VERSION, Results, by_name, r_numbers, r_strings
from qfcore._version import __version__

_MAX_NUMBERS = 3_000_000  # about 60 MB of text, which R parses in some seconds
_LINE_WIDTH = 100
_MAX_INLINE_NUMBERS = 1000
_PER_PART = 150  # numbers, which fit in the 4,096 characters that R reads at a time
_PER_PIECE = 300  # characters, which fit there too if all are escaped

_HEADER = f"""\
# Written by qfcore {__version__}, format_version = {FORMAT_VERSION}. Run it with Rscript.
#
# It recomputes qfcore's results from the data below, in base R and its recommended packages.
# It prints the largest relative difference in each quantity, and fails if any is too large.
"""


def write_script(file: BinaryIO, results: Results) -> None:
    """Write the files of r/ that the checks need, then each check's values and its comparison."""
    named = by_name(results)
    checks = {name: result._check() for name, result in named.items()}
    size = sum(_count_numbers([check.input, check.ours]) for check in checks.values())
    if size > _MAX_NUMBERS:
        raise input_error(
            f"an R script would have to hold {size:,} numbers, and the limit is {_MAX_NUMBERS:,}",
            "check a result from fewer rows or resamples, or export to .rds and compare in R",
        )

    sources = dict.fromkeys(["compare", *(name for c in checks.values() for name in c.files)])
    folder = resources.files("qfcore._io.write") / "r"
    sections = [_HEADER, *((folder / f"{name}.R").read_text(encoding="utf-8") for name in sources)]
    for name, check in checks.items():
        arguments = "input, qfcore" if check.reads_ours else "input"
        sections += [
            _assignment("title", f"{name}: {named[name]._record()['method']}"),
            _assignment("input", check.input),
            _assignment("qfcore", check.ours),
            f"compare(title, qfcore, {check.function}({arguments}))\n",
        ]
    file.write("\n".join([*sections, "conclude()\n"]).encode("ascii"))


def _count_numbers(value: Any) -> int:
    if isinstance(value, dict | list):
        return sum(map(_count_numbers, value.values() if isinstance(value, dict) else value))
    return int(np.size(value.values if isinstance(value, Labelled) else value))


def _assignment(name: str, value: Any) -> str:
    """Return R code that assigns a value to a name. Long arrays are first put in a list `part`."""
    # Rscript parses a statement anew at each line, so long vectors come first, in parts.
    parts: list[str] = []
    statement = f"{name} <- {_literal(value, parts)}\n"
    lines = [f"part[[{k + 1}]] <- c({part})\n" for k, part in enumerate(parts)]
    return "".join(["part <- list()\n", *lines, statement]) if parts else statement


def _literal(value: Any, parts: list[str], indent: str = "") -> str:
    """Return a value as an R expression, and add the numbers of any long array to `parts`.

    The keys of a dict must be names that R accepts as they are.
    """
    inner = indent + "  "
    if isinstance(value, dict | list):
        if isinstance(value, dict):
            items = [f"{key} = {_literal(item, parts, inner)}" for key, item in value.items()]
        else:
            items = [_literal(item, parts, inner) for item in value]
        return "list(\n" + ",\n".join(inner + item for item in items) + f"\n{indent})"
    if value is None:
        return "NULL"
    if isinstance(value, str):
        return _string_literal(value)
    if isinstance(value, bool | np.bool_):
        return str(value).upper()
    field = value if isinstance(value, Labelled) else Labelled(value)
    if field.values.ndim == 0:
        return r_numbers([field.values.item()])[0]
    entries, first = r_numbers(field.values.ravel().tolist()), len(parts) + 1
    if len(entries) <= _MAX_INLINE_NUMBERS:
        numbers = _vector_literal(entries, inner)
    else:
        parts += [", ".join(entries[k : k + _PER_PART]) for k in range(0, len(entries), _PER_PART)]
        numbers = f"unlist(part[{first}:{len(parts)}])"
    labels = [
        "NULL" if axis is None else _vector_literal(map(_string_literal, r_strings(axis)), inner)
        for axis in field.labels
    ]
    if field.values.ndim == 1:
        return f"setNames({numbers}, {labels[0]})" if labels else numbers
    dimnames = f", dimnames = list({', '.join(labels)})" if labels else ""
    return f"matrix({numbers}, ncol = {field.values.shape[1]}, byrow = TRUE{dimnames})"


def _string_literal(text: str) -> str:
    """Return text in quotes; in pieces if long, as R limits a line and a string with escapes."""

    def escape(c: str) -> str:
        if " " <= c <= "~":
            return "\\" + c if c in '"\\' else c
        return f"\\U{{{ord(c):x}}}"

    text = r_strings([text])[0]
    starts = range(0, len(text) or 1, _PER_PIECE)
    pieces = [f'"{"".join(map(escape, text[k : k + _PER_PIECE]))}"' for k in starts]
    return pieces[0] if len(pieces) == 1 else "paste0(\n" + ",\n".join(pieces) + ")"


def _vector_literal(items: Iterable[str], indent: str) -> str:
    """Return ``c(...)`` of the items, wrapped into lines."""
    lines: list[list[str]] = [[]]
    room = _LINE_WIDTH - len(indent) - 30  # the first line follows a name
    for item in items:
        room -= len(item) + 2
        if room < 0 and lines[-1]:
            lines.append([])
            room = _LINE_WIDTH - len(indent) - len(item) - 2
        lines[-1].append(item)
    body = f",\n{indent}".join(", ".join(line) for line in lines)
    return f"c({body})" if lines[0] else "numeric()"
