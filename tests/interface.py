"""The public signatures, attributes and flags of the installed qfcore, as plain data."""

import dataclasses
import inspect

import qfcore as qf
from qfcore._cli.arguments import build_parser

MODULES = ["", "clusters.", "datasets.", "diagnostics.", "results."]


def public():
    for prefix in MODULES:
        module = getattr(qf, prefix[:-1]) if prefix else qf
        yield from ((prefix + name, getattr(module, name)) for name in module.__all__)


def parameters(function):
    """For each: its name, how it is passed, and its default."""
    return [
        [p.name, p.kind.name, None if p.default is p.empty else repr(p.default)]
        for p in inspect.signature(function).parameters.values()
    ]


def attributes(cls):
    fields = [f.name for f in dataclasses.fields(cls)] if dataclasses.is_dataclass(cls) else []
    own = [
        name
        for base in cls.__mro__
        if base.__module__.startswith("qfcore")
        for name in (*vars(base), *vars(base).get("__annotations__", ()))
    ]
    return sorted({name for name in (*fields, *own) if not name.startswith("_")})


def functions():
    """With the methods of the classes, and the constructors that users call."""
    for name, item in public():
        if inspect.isfunction(item):
            yield name, item
        elif inspect.isclass(item):
            methods = attributes(item) + ["__init__"] * (not name.startswith("results."))
            for method in methods:
                if inspect.isfunction(found := getattr(item, method, None)):
                    yield f"{name}.{method}", found


def flags():
    found = {}
    for command, parser in build_parser()._subparsers._group_actions[0].choices.items():
        for action in parser._actions:
            for flag in action.option_strings or [action.dest]:
                found[f"{command} {flag}"] = {
                    "action": type(action).__name__,
                    "nargs": action.nargs,
                    "default": action.default,
                    "const": action.const,
                    "required": action.required,
                    "choices": action.choices and list(action.choices),
                }
    return found


def described():
    classes = {name: item for name, item in public() if inspect.isclass(item)}
    return {
        "names": sorted(name for name, _ in public()),
        "signatures": {name: parameters(function) for name, function in functions()},
        "attributes": {name: attributes(cls) for name, cls in classes.items()},
        "bases": {
            name: [other for other, base in classes.items() if issubclass(cls, base)]
            for name, cls in classes.items()
        },
        "flags": flags(),
    }
