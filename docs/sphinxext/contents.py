"""Gives the site its sidebar, README and changelog, so that the pages stay plain Markdown."""

import re

from sphinx.application import Sphinx
from sphinxext import pages

COPIES = {pages.README: "readme.md", pages.CHANGELOG: "changelog.md"}


def toctree(entries: list[str], caption: str = "") -> str:
    """Return the Markdown that puts these pages in the sidebar."""
    options = [":hidden:"]
    if caption:
        options.append(f":caption: {caption}")
    return "\n".join(["\n```{toctree}", *options, *entries, "```\n"])


def link_to_copies(text: str) -> str:
    """Point a page's links to the README and the changelog at the site's copies."""
    for page, copy in COPIES.items():
        text = text.replace(f"../{page.name}", f"generated/{copy}")
    return text


def copy_root_pages(app: Sphinx) -> None:
    """Copy the README and the changelog into the site, and adjust their relative links."""
    pages.GENERATED.mkdir(exist_ok=True)
    for page, copy in COPIES.items():
        text = re.sub(r"\]\((?!http|#)", "](../../", page.read_text(encoding="utf-8"))
        text = text.replace("](../../docs/", "](../")
        (pages.GENERATED / copy).write_text(text, encoding="utf-8")


def complete(app: Sphinx, name: str, source: list[str]) -> None:
    """Redirect a page's links to the copies, and add the sidebar to the front page."""
    source[0] = link_to_copies(source[0])
    if name == "index":
        for caption, entries in app.config.contents.items():
            source[0] += toctree(entries, caption)


def setup(app: Sphinx) -> None:
    app.add_config_value("contents", {}, "env")
    app.connect("builder-inited", copy_root_pages)
    app.connect("source-read", complete)
