"""Messages in which options are data, so that Python and the command line each spell their own."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple, Union


@dataclass(frozen=True)
class Option:
    """Something that a user can pass or ask for, perhaps with a value.

    Python spells it ``name=`` or ``name=value``, unless `in_python` gives other words.
    """

    name: str
    value: Any = None
    in_python: str = ""

    def __str__(self) -> str:
        return self.in_python or f"{self.name}={'' if self.value is None else repr(self.value)}"


def named(name: str) -> Option:
    """Return an option that Python calls by its bare name, as in "level must be positive"."""
    return Option(name, in_python=name)


# Text and options, one after another. A tuple is a clause that stands or falls with its options.
Words = Union[str, Option, tuple["Words", ...]]  # noqa: UP007
# Returns an option as one interface spells it, or None if that interface has no such option.
Spelling = Callable[[Option], str | None]


def spell(words: Words, spelling: Spelling = str) -> str:
    """Return the words as text, without any clause whose option the interface lacks."""
    if isinstance(words, str):
        return words
    parts = words if isinstance(words, tuple) else (words,)
    texts = [
        spelling(part) if isinstance(part, Option) else spell(part, spelling) for part in parts
    ]
    return "" if None in texts else "".join(filter(None, texts))


def _first_option(words: Words) -> Option | None:
    if isinstance(words, tuple):
        return next(filter(None, map(_first_option, words)), None)
    return words if isinstance(words, Option) else None


class Message(NamedTuple):
    """What is wrong, and what the user can do about it."""

    problem: Words
    remedy: Words = ""

    @property
    def option(self) -> Option | None:
        """The option that is at fault, or else the one that the remedy offers."""
        return _first_option((self.problem, self.remedy))

    def within(self, place: str) -> "Message":
        """Return the message with a place, such as a file's name, in front."""
        return Message((f"{place}: ", self.problem), self.remedy)

    def text(self, spelling: Spelling = str) -> str:
        """Return it as one sentence. An option of the problem is named even if it has no flag."""
        problem = spell(self.problem, lambda option: spelling(option) or str(option))
        remedy = spell(self.remedy, spelling)
        return f"{problem}; {remedy}" if remedy else problem

    def __str__(self) -> str:
        return self.text()


def message_of(error: BaseException | Message | str) -> Message:
    """Return the message of any error or warning, with its options if it has them."""
    if isinstance(error, Message):
        return error
    return getattr(error, "_message", None) or Message(str(error))
