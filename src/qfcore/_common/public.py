"""How public classes are named, and how they are pickled.

A pickle names only public classes, so private ones can move and change. The named tuples inside
a public object are saved by a tag and their field names; a field added later needs a default.
"""

from collections.abc import Callable
from functools import cached_property
from typing import Any, TypeVar

_Class = TypeVar("_Class", bound=type)

_VERSION = 1
_PART = "qfcore part"
_parts: dict[str, Any] = {}
_tags: dict[type, str] = {}


def public(module: str) -> Callable[[_Class], _Class]:
    """Give a class the name by which users import it, which tracebacks and pickles then use."""

    def rename(cls: _Class) -> _Class:
        cls.__module__ = module
        return cls

    return rename


def saved_as(tag: str) -> Callable[[_Class], _Class]:
    """Let a private named tuple be a field of a public object. Its tag never changes."""

    def register(cls: _Class) -> _Class:
        _parts[tag], _tags[cls] = cls, tag
        return cls

    return register


def _plain(value: Any) -> Any:
    if tag := _tags.get(type(value)):
        return _PART, tag, {name: _plain(field) for name, field in value._asdict().items()}
    return value


def _restored(value: Any) -> Any:
    match value:
        case (str(mark), str(tag), dict(fields)) if mark == _PART:
            return _parts[tag](**{name: _restored(field) for name, field in fields.items()})
    return value


class Saved:
    """Pickles its fields, without what can be worked out again, or serves only an R script."""

    def __getstate__(self) -> tuple[int, dict[str, Any]]:
        return _VERSION, {
            name: _plain(value)
            for name, value in vars(self).items()
            if name != "_script"
            and not isinstance(getattr(type(self), name, None), cached_property)
        }

    def __setstate__(self, state: tuple[int, dict[str, Any]] | dict[str, Any]) -> None:
        if isinstance(state, dict):
            from qfcore._old_pickles import upgraded

            vars(self).update(upgraded(self, state))
        elif state[0] > _VERSION:
            raise ValueError("this pickle is from a later release of qfcore; upgrade to open it")
        else:
            vars(self).update({name: _restored(value) for name, value in state[1].items()})


def unless_stored(compute: str) -> Any:
    """The default of a field: an object that does not store it takes this attribute instead."""
    return _Fallback(compute)


class _Fallback:
    def __init__(self, attribute: str) -> None:
        self._attribute = attribute

    def __get__(self, instance: object, owner: type) -> Any:
        return self if instance is None else getattr(instance, self._attribute)
