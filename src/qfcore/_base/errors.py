"""The classes of errors and warnings, how to make them, and phrases that messages share."""

import sys
import warnings
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from contextvars import ContextVar
from typing import TypeVar

import numpy as np

from qfcore._base.messages import Message, Words, spell
from qfcore._base.pickling import public

_Error = TypeVar("_Error", bound=BaseException)


@public("qfcore")
class SingularCovarianceError(np.linalg.LinAlgError):
    """A covariance matrix has no inverse.

    Attributes
    ----------
    variables : tuple of str
        The variables that are constant or linearly dependent. Empty if the cause is
        too few rows.
    """

    def __init__(self, message: str, variables: Iterable[str] = ()) -> None:
        super().__init__(message)
        self.variables = tuple(variables)


@public("qfcore")
class AccuracyWarning(RuntimeWarning):
    """A result has fewer correct digits than usual."""


@public("qfcore")
class BootstrapWarning(RuntimeWarning):
    """Some resamples were singular, or there were too few for an interval."""


@public("qfcore")
class ConvergenceWarning(RuntimeWarning):
    """An iteration stopped short of its tolerance."""


@public("qfcore")
class UniquenessWarning(RuntimeWarning):
    """Other answers may be as good as the one given."""


@public("qfcore")
class ReadingWarning(UserWarning):
    """Part of a file was skipped, or read by a guess."""


_is_quiet: ContextVar[bool] = ContextVar("is_quiet", default=False)


@contextmanager
def suppress_warnings() -> Iterator[None]:
    """Silence `warn`, for fits that users never see. Unlike a filter, it spares other threads."""
    token = _is_quiet.set(True)
    try:
        yield
    finally:
        _is_quiet.reset(token)


def attach_message(error: _Error, message: Message) -> _Error:
    """Give an error or warning the fields `option` and `remedy`, and keep its message whole."""
    option = message.option.name if message.option else None
    vars(error).update(option=option, remedy=spell(message.remedy), _message=message)
    return error


def input_error(
    problem: Words, remedy: Words = "", kind: type[Exception] = ValueError
) -> Exception:
    """Return an error whose words name options, or that has a remedy."""
    message = Message(problem, remedy)
    return attach_message(kind(str(message)), message)


def singular_error(problem: str, remedy: str, variables: Iterable[str] = ()) -> Exception:
    """Return a `SingularCovarianceError` that has a remedy and names the variables at fault."""
    message = Message(problem, remedy)
    return attach_message(SingularCovarianceError(str(message), variables), message)


def warn(problem: Words, category: type[Warning], remedy: Words = "") -> None:
    """Warn at the first line outside qfcore, however deep the call."""
    if _is_quiet.get():
        return
    frame, level = sys._getframe(), 1
    while frame.f_back and frame.f_globals.get("__name__", "").startswith("qfcore."):
        frame, level = frame.f_back, level + 1
    message = Message(problem, remedy)
    warnings.warn(attach_message(category(str(message)), message), stacklevel=level)


def modified_error(argument: str) -> Exception:
    """Return the error for data that were too large to copy, and that their owner has changed."""
    return input_error(
        f"{argument} has been modified since qfcore read it",
        "compute the result again, or pass a copy of data that are going to change",
    )


def listing(items: Sequence[object], conjunction: str = "and", most: int = 12) -> str:
    """Return the items as in a sentence: ``'a', 'b' and 'c'``. Those past `most` are counted."""
    words = [repr(item) for item in items[:most]]
    if len(items) > most:
        words.append(f"{len(items) - most} more")
    return (
        f"{', '.join(words[:-1])} {conjunction} {words[-1]}" if len(words) > 1 else "".join(words)
    )


def counted(n: int, noun: str) -> str:
    """Return a number with its noun, such as "1 row" or "1,000 rows"."""
    return f"{n:,} {noun}" + ("" if n == 1 else "s")
