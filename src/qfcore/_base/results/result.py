"""What every result declares about itself, and the functions through which others ask for it.

A result overrides the methods of `Result`. Export, plots and the command line call the functions
below it, and otherwise use only public attributes.
"""

from abc import ABC, abstractmethod
from collections.abc import Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, ClassVar, NamedTuple, TypeVar, dataclass_transform

from numpy.typing import NDArray

from qfcore._base.errors import counted
from qfcore._base.pickling import Saved, public
from qfcore._base.results import text
from qfcore._base.results.records import Check, Record, Script
from qfcore._base.results.tidy import tidy
from qfcore._base.types import Names

if TYPE_CHECKING:
    import pandas as pd

_Class = TypeVar("_Class", bound=type)
_Array = TypeVar("_Array", bound=NDArray[Any])

WITHOUT_ROWS = "this result came from a pickle that does not hold its rows; compute it again"

_LONG_TABLE = 16  # lines, too many to find the largest by eye


@dataclass_transform(eq_default=False, kw_only_default=True, frozen_default=True)
def shared_fields(cls: _Class) -> _Class:
    """For a private base of several result classes."""
    dataclass(frozen=True, eq=False, repr=False, kw_only=True, init=False)(cls)
    return cls


@dataclass_transform(eq_default=False, kw_only_default=True, frozen_default=True)
def result_class(cls: _Class) -> _Class:
    """For a class that `qfcore.results` lists."""
    return public("qfcore.results")(shared_fields(cls))


def read_only(array: _Array) -> _Array:
    """Results derive some arrays from others on demand, so none may change."""
    array.setflags(write=False)
    return array


class Style(NamedTuple):
    """How a report departs from the usual print."""

    top: int | None = None  # of many rows, so many of the largest
    more: str | None = None  # how to see the others, for a reader who is not in Python
    level: float = 0.95
    method: str = "mirrored"
    simultaneous: bool = False


class Outline(NamedTuple):
    """What a figure needs, beside the public attributes."""

    symbol: str = ""  # of the statistic
    summary: str = ""  # a line that gives the outcome
    rows: Any = None  # labels or numbers, if there are many rows
    axes: Names = ()  # of components
    order: Any = None  # positions of the rows, from the most extreme
    groups: Any = None  # a number for each row or variable
    threshold: float = 0.0  # beyond which entries are marked


@public("qfcore.results")
class Result(Saved, ABC):
    """A result prints as a table, converts to a data frame, and can be exported.

    Attributes
    ----------
    n_omitted : int
        Rows of the samples that were left out for missing values.
    """

    n_omitted: int = 0
    _r_attributes: ClassVar[Mapping[str, str]] = {}
    _tells_omitted: ClassVar[bool] = False  # whether `_text` does so itself

    def __init__(self, **fields: Any) -> None:
        # A frozen dataclass would set them one by one, which shows in a small call.
        object.__setattr__(self, "__dict__", fields)

    @abstractmethod
    def to_frame(self) -> "pd.DataFrame":
        """The result as a pandas table."""

    @abstractmethod
    def _text(self) -> str: ...

    def _report(self, style: Style) -> str:
        return self._text()

    @abstractmethod
    def _record(self) -> Record:
        """The fields to export."""

    def _r_record(self) -> Record:
        """The record, with what the result's class in R needs."""
        return self._record()

    def _tidy(self) -> "pd.DataFrame":
        """One long table in broom's words, in which no column is named by the user."""
        return tidy(self.to_frame())

    def _check(self) -> Check:
        raise ValueError(
            f"there is no R script for a result of class {type(self).__name__}; export it to .rds "
            "and compare in R, or write the script of the test or bootstrap that it belongs to"
        )

    def _outline(self) -> Outline:
        return Outline()

    def _resampled(self) -> "Result":
        """As the partition that a bootstrap repeats, if there is one."""
        return self

    def __repr__(self) -> str:
        return str(report_of(self))

    def _repr_html_(self) -> str:
        return text.as_html(report_of(self))


def report_of(result: Result, style: Style | None = None) -> str:
    report = text.ranked(result._report(style) if style else result._text(), _LONG_TABLE)
    if result._tells_omitted or not result.n_omitted:
        return report
    return text.paragraphs(
        report, f"{counted(result.n_omitted, 'row')} left out for missing values"
    )


def record_of(result: Result) -> Record:
    return result._record() | {"n_omitted": result.n_omitted}


def r_record_of(result: Result) -> tuple[Record, Mapping[str, str]]:
    """The fields for R, and the attributes of their list."""
    return result._r_record() | {"n_omitted": result.n_omitted}, result._r_attributes


def tidy_of(result: Result) -> "pd.DataFrame":
    return result._tidy()


def check_of(result: Result) -> Check:
    return result._check()


def resampled_form(result: Result) -> Result:
    return result._resampled()


def script_input(script: Script | None) -> Record:
    if script is None:
        raise ValueError(f"{WITHOUT_ROWS}, or export it to .rds and compare in R")
    return script()


def outline_of(result: Result) -> Outline:
    return result._outline()
