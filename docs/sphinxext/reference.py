"""Links public names to the pages that autosummary writes, and trims what those pages show."""

import importlib
import re
from typing import Any

from docutils import nodes
from numpydoc.xref import DEFAULT_LINKS
from sphinx import addnodes
from sphinx.application import Sphinx
from sphinx.config import Config
from sphinx.environment import BuildEnvironment

# The modules of api.rst.
PARTS = "diagnostics", "clusters", "datasets", "results", "sklearn"
MODULES = {
    name: importlib.import_module(name) for name in ["qfcore", *(f"qfcore.{k}" for k in PARTS)]
}
PUBLIC = [
    f"{home}.{name}"
    for home, module in MODULES.items()
    for name in module.__all__
    if callable(getattr(module, name))
]
# `mardia` and `diagnostics.mardia` both stand for qfcore.diagnostics.mardia.
FULL_NAMES = {
    short: name
    for name in PUBLIC
    for short in (name, name.partition(".")[2], name.rpartition(".")[2])
} | {name: name for name in MODULES}


def skip_foreign_methods(
    app: Sphinx, what: str, name: str, member: object, *rest: Any
) -> bool | None:
    """Leave out the methods that a class inherits from Python or scikit-learn."""
    module = getattr(member, "__module__", None) or ""
    if what == "method" and not module.startswith("qfcore"):
        return True
    return None


def hide_constructor(app: Sphinx, what: str, name: str, *rest: Any) -> tuple[str, None] | None:
    """Show no arguments for the class of a result, which users do not construct."""
    return ("", None) if what == "class" and name.startswith("qfcore.results.") else None


def link_header(app: Sphinx, name: str, source: list[str]) -> None:
    """Point a page's links to the file qfcore.h at the site's page for it."""
    source[0] = re.sub(r"\]\([./]*src/[\w/]+/qfcore\.h", "](/header.rst", source[0])


def link_names(app: Sphinx, tree: nodes.document) -> None:
    """Link each public name that the manual sets as code to its page."""
    if app.env.docname.startswith("generated/qfcore") or "command-line" in app.env.docname:
        return  # docstrings make their own links, and commands bear the names of functions
    for node in list(tree.findall(nodes.literal)):
        name = FULL_NAMES.get(node.astext().removeprefix("qf.").partition("(")[0])
        is_free = isinstance(node.parent, nodes.paragraph | nodes.strong)
        if name and is_free and node.astext() != "plot":  # which is also an extra
            link = addnodes.pending_xref(refdomain="py", reftype="obj", reftarget=name)
            link["refwarn"] = True  # so that a name without a page fails the build
            node.replace_self(link)
            link += node


def find_elsewhere(
    app: Sphinx, env: BuildEnvironment, node: addnodes.pending_xref, text: nodes.Element
) -> nodes.reference | None:
    """Resolve a short name in a docstring, whichever public module it belongs to."""
    target = node["reftarget"]
    owner, _, method = target.rpartition(".")
    name = FULL_NAMES.get(target) or f"{FULL_NAMES.get(owner)}.{method}"
    page = node.get("refdoc", env.docname)
    return env.domains["py"].resolve_xref(env, page, app.builder, "obj", name, node, text)


def link_types(app: Sphinx, config: Config) -> None:
    """Have numpydoc link our classes, and no other types, in lists of parameters."""
    classes = {short: name for short, name in FULL_NAMES.items() if short[0].isupper()}
    # numpydoc would link words such as "bool" to other manuals, which takes a network.
    config.numpydoc_xref_aliases = {word: word for word in DEFAULT_LINKS} | classes


def setup(app: Sphinx) -> None:
    app.connect("config-inited", link_types, priority=100)
    app.connect("source-read", link_header)
    app.connect("autodoc-skip-member", skip_foreign_methods)
    app.connect("autodoc-process-signature", hide_constructor, priority=900)
    app.connect("doctree-read", link_names)
    app.connect("missing-reference", find_elsewhere)
