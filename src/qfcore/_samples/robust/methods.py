"""The estimators by name, and their options."""

import inspect
from collections.abc import Callable
from typing import Any, Literal

from qfcore._base.messages import input_error, listing, named
from qfcore._base.options import as_count, as_number, check_choice
from qfcore._samples.moments.robust import RobustMoments
from qfcore._samples.robust.m_estimates import huber, t_estimate
from qfcore._samples.robust.shrinkage import shrinkage_estimate
from qfcore._samples.robust.sum_difference import SCALES, sum_difference
from qfcore._samples.robust.trimming import mcd, pair_trimmed, trimmed

Method = Literal[
    "classical", "mcd", "trimmed", "pair-trimmed", "t", "huber", "sum-difference", "shrinkage"
]

ESTIMATORS: dict[str, Callable[..., RobustMoments]] = {
    "mcd": mcd,
    "trimmed": trimmed,
    "pair-trimmed": pair_trimmed,
    "t": t_estimate,
    "huber": huber,
    "sum-difference": sum_difference,
    "shrinkage": shrinkage_estimate,
}


def min_rows_for_method(method: str, p: int) -> int:
    return 3 if method in ("shrinkage", "sum-difference") else p + 2


def checked_options(method: str, options: dict[str, Any], incomplete: bool) -> dict[str, Any]:
    """Return a method's options, checked. With `incomplete` rows, EM's are allowed too."""
    for name, value in options.items():
        methods = [m for m, fit in ESTIMATORS.items() if name in inspect.signature(fit).parameters]
        tunes_em = incomplete and method == "classical" and name in ("tol", "max_iter")
        if method not in methods and not tunes_em:
            choices = listing(methods, "or")
            raise input_error((named(name), f" applies only to the method {choices}"))
        if name == "scale":
            check_choice(value, name, tuple(SCALES))
        elif name == "max_iter":
            options[name] = as_count(value, name)
        elif name == "trim":
            max_trim = 0.75 if method == "pair-trimmed" else 0.5
            if not 0 <= as_number(value, name) <= max_trim:
                raise input_error((named(name), f" must be from 0 to {max_trim}, not {value}"))
        elif as_number(value, name) <= 0:
            raise input_error((named(name), f" must be positive, not {value}"))
    return options
