"""Checks of scalar arguments."""

import math
import numbers
import os
from collections.abc import Sequence
from pathlib import Path
from typing import Any, get_args

import numpy as np

from qfcore._base.messages import input_error, listing, named
from qfcore._base.types import NanPolicy

NAN_POLICIES: tuple[NanPolicy, ...] = get_args(NanPolicy)  # from the strictest to the most lenient


def _option_error(argument: str, requirement: str, kind: type[Exception] = ValueError) -> Exception:
    """Return the error for an argument that does not meet a requirement."""
    return input_error((named(argument), f" must {requirement}"), kind=kind)


def check_choice(value: object, argument: str, choices: Sequence[str]) -> None:
    if not isinstance(value, str) or value not in choices:
        raise _option_error(argument, f"be {listing(choices, 'or')}, not {value!r}")


def allows_missing(nan_policy: NanPolicy) -> bool:
    """Check a `nan_policy`, and return whether it lets rows have missing values."""
    if nan_policy not in NAN_POLICIES:
        check_choice(nan_policy, "nan_policy", NAN_POLICIES)
    return nan_policy != "raise"


def check_flag(value: object, argument: str) -> None:
    # Any object has a truth value, and that of "False" is True.
    if not isinstance(value, bool | np.bool_):
        raise _option_error(argument, f"be True or False, not {value!r}", TypeError)


def as_number(value: object, argument: str) -> float:
    """Return a finite real number as a float. True and False are refused."""
    if isinstance(value, bool) or not isinstance(value, numbers.Real):
        raise _option_error(argument, f"be a number, not {value!r}", TypeError)
    if not math.isfinite(value):
        raise _option_error(argument, f"be finite, not {value}")
    return float(value)


def as_level(level: object) -> float:
    """Return a confidence level, which must lie strictly between 0 and 1."""
    if not 0 < (number := as_number(level, "level")) < 1:
        raise _option_error("level", f"be between 0 and 1, such as 0.95, not {number:g}")
    return number


def as_count(value: object, argument: str, minimum: int = 1) -> int:
    """Return a whole number of at least `minimum`. It may be written as in R: ``1e5``."""
    number = as_number(value, argument)
    if not number.is_integer() or number < minimum:
        raise _option_error(argument, f"be a whole number of at least {minimum}, not {value}")
    return int(number)


def as_position(value: object, argument: str, length: int) -> int:
    """Return an index into `length` rows. A negative one counts from the end."""
    if isinstance(value, bool) or not isinstance(value, int | np.integer):
        raise _option_error(argument, f"be an integer, not {value!r}", TypeError)
    if length == 0:
        raise IndexError(f"there are no rows for {argument} to choose from")
    if not -length <= value < length:
        raise _option_error(argument, f"be from 0 to {length - 1}, not {value}", IndexError)
    return int(value) % length


def as_path(value: object) -> Path:
    if not isinstance(value, str | os.PathLike):
        raise _option_error("path", f"be a file's name, not {value!r}", TypeError)
    return Path(value).expanduser()


def random_key(rng: Any, accepted: str = "a non-negative integer") -> tuple[int, ...]:
    """Draw three 64-bit words to seed the compiled generators. An error lists `accepted` seeds."""
    try:
        generator = np.random.default_rng(rng)
    except (TypeError, ValueError):
        raise _option_error("rng", f"be {accepted} or a NumPy Generator, not {rng!r}") from None
    return tuple(generator.integers(0, 2**64, size=3, dtype=np.uint64).tolist())
