"""The pages of the manual and their code samples, for the site and for the tests."""

import doctest
import re
from pathlib import Path

DOCS = Path(__file__).parents[1]
README = DOCS.parent / "README.md"
CHANGELOG = DOCS.parent / "CHANGELOG.md"
GENERATED = DOCS / "generated"
PAGES = [README, CHANGELOG, *sorted(DOCS.glob("*.md")), *sorted(DOCS.glob("guide/*.md"))]

# A fenced sample, or a figure, which counts as a sample in the language "figure".
_SAMPLE = re.compile(r"^```(\w*)\n(.*?)^```$|^!\[.*?\]\((.*?)\)$", re.DOTALL | re.MULTILINE)


def samples(text: str) -> list[tuple[str, str]]:
    """The language and the code of each, in order."""
    found = _SAMPLE.findall(text)
    return [("figure", image) if image else (language, code) for language, code, image in found]


def blocks(text: str, language: str) -> list[str]:
    return [code for own, code in samples(text) if own == language]


def execute(code: str, names: dict[str, object]) -> None:
    """Run the statements of a Python session, but for those that are shown to fail."""
    for example in doctest.DocTestParser().get_examples(code):
        if example.exc_msg is None:
            exec(example.source, names)
