"""An R script that holds the data and our results, and checks them."""

from importlib import resources
from typing import BinaryIO

from qfcore._io.write.literals import assignment, count_numbers
from qfcore._io.write.records import FORMAT_VERSION, Results
from qfcore._version import __version__

# About 60 MB of text, which R parses in some seconds.
_MOST_NUMBERS = 3_000_000

_HEADER = f"""\
# Written by qfcore {__version__}, format_version = {FORMAT_VERSION}. Run it with Rscript.
#
# It recomputes qfcore's results from the data below, in base R and its recommended packages.
# It prints the largest relative difference in each quantity, and fails if any is too large.
"""


def write_script(file: BinaryIO, results: Results) -> None:
    named = results if isinstance(results, dict) else {"result": results}
    checks = {name: result._check() for name, result in named.items()}
    size = sum(count_numbers([check.input, check.ours]) for check in checks.values())
    if size > _MOST_NUMBERS:
        raise ValueError(
            f"an R script would have to hold {size:,} numbers, and the limit is {_MOST_NUMBERS:,}; "
            "check a result from fewer rows or resamples, or export to .rds and compare in R"
        )

    sources = dict.fromkeys(
        ["compare", *(name for check in checks.values() for name in check.files)]
    )
    folder = resources.files("qfcore._io.write") / "r"
    parts = [_HEADER, *((folder / f"{name}.R").read_text(encoding="utf-8") for name in sources)]
    for name, check in checks.items():
        parts += [
            assignment("title", f"{name}: {named[name]._record()['method']}"),
            assignment("input", check.input),
            assignment("qfcore", check.ours),
            f"compare(title, qfcore, {check.function}(input{', qfcore' * check.reads_ours}))\n",
        ]
    file.write("\n".join([*parts, "conclude()\n"]).encode("ascii"))
