"""The layers of the source, and what passes between them."""

import ast
import graphlib
import inspect
import re
import typing
from pathlib import Path

import interface
import pytest

ROOT = Path(__file__).parents[2]
PACKAGE = ROOT / "src/qfcore"
TREES = {path: ast.parse(path.read_text(encoding="utf-8")) for path in PACKAGE.glob("_*/**/*.py")}
PAGE = (ROOT / "docs/development.md").read_text(encoding="utf-8")
LAYERS = re.findall(r"^\| `(_[a-z]+)/` ", PAGE, re.MULTILINE)


def test_imports_follow_the_layers():
    assert {path.name for path in PACKAGE.glob("_[a-z]*") if path.is_dir()} == set(LAYERS)
    for k, layer in enumerate(LAYERS):
        for path in (PACKAGE / layer).rglob("*.p[yx]*"):
            code = "" if path.suffix == ".pyc" else path.read_text(encoding="utf-8")
            used = set(
                re.findall(r"^\s*(?:from|c?import) qfcore\b(?:\.(\w+))?", code, re.MULTILINE)
            )
            allowed = {*LAYERS[: k + 1], "_version", *[""] * (layer == "_cli")}
            assert used <= allowed | ({"_old_pickles"} if path.name == "public.py" else set()), path


def test_no_modules_import_each_other():
    graph = {
        ".".join(path.relative_to(PACKAGE.parent).with_suffix("").parts): {
            node.module for node in ast.walk(tree) if isinstance(node, ast.ImportFrom)
        }
        for path, tree in TREES.items()
    }
    assert len(list(graphlib.TopologicalSorter(graph).static_order())) > len(graph)


def private(name):
    return name.startswith("_") and not name.endswith("__")


def test_no_folder_reaches_into_the_private_attributes_of_another():
    """A subclass may use those of its base, through self."""
    defined = {}
    for path, tree in TREES.items():
        for cls in (node for node in ast.walk(tree) if isinstance(node, ast.ClassDef)):
            for node in ast.walk(cls):
                is_stored = isinstance(getattr(node, "ctx", None), ast.Store)
                if is_stored or isinstance(node, ast.FunctionDef):
                    name = getattr(node, "name", getattr(node, "id", getattr(node, "attr", "")))
                    defined.setdefault(name, set()).add(path.parent)
    reaching = [
        f"{path.relative_to(PACKAGE)}:{node.lineno} {ast.unparse(node)}"
        for path, tree in TREES.items()
        for node in ast.walk(tree)
        if isinstance(node, ast.Attribute)
        and private(node.attr)
        and ast.unparse(node.value) not in ("self", "super()")
        and path.parent not in defined.get(node.attr, [path.parent])
    ]
    assert reaching == [] and "_recipe" in defined


@pytest.mark.parametrize(("name", "function"), list(interface.functions()))
def test_every_public_argument_has_a_named_type(name, function):
    for argument, parameter in inspect.signature(function).parameters.items():
        kind = parameter.annotation
        if argument != "self":
            assert kind is not parameter.empty and typing.Any not in (
                kind,
                *typing.get_args(kind),
            ), argument
            assert kind is not str or argument in ("name", "message"), argument


def test_tests_are_laid_out_as_the_source_is():
    folders = {path.parent.name for path in ROOT.glob("tests/**/test_*.py")}
    assert folders - {"project"} <= {layer[1:] for layer in LAYERS}
