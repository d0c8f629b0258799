"""What all results share."""

from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, ClassVar, TypeVar, dataclass_transform

import numpy as np
from numpy.typing import NDArray

from qfcore._base.text import as_html

if TYPE_CHECKING:
    import pandas as pd

_Class = TypeVar("_Class", bound=type)
_Array = TypeVar("_Array", bound=NDArray[Any])


@dataclass_transform(eq_default=False, kw_only_default=True, frozen_default=True)
def result_class(cls: _Class) -> _Class:
    dataclass(frozen=True, eq=False, repr=False, kw_only=True, init=False)(cls)
    return cls


def read_only(array: _Array) -> _Array:
    """Results derive some arrays from others on demand, so none may change."""
    array.setflags(write=False)
    return array


class Labelled:
    """Values with labels for each axis, or None where an axis has none."""

    def __init__(self, values: Any, *labels: Sequence[Any] | None) -> None:
        self.values = np.asarray(values)
        self.labels = tuple(None if _is_counter(axis) else axis for axis in labels)


class Factor(Labelled):
    """Positions in `levels`, or -1 where missing."""

    def __init__(self, codes: Any, levels: Sequence[str], labels: Sequence[Any] | None) -> None:
        super().__init__(np.atleast_1d(codes), labels)
        self.levels = levels


@dataclass
class Call:
    """A call for R to show: a function, and for each argument a number or a variable's name."""

    function: str
    arguments: dict[str, float | str]


def _is_counter(labels: Any) -> bool:
    """Python's default labels, 0, 1, ..., which R would replace by its own."""
    return getattr(labels, "step", None) == 1 and getattr(labels, "start", None) == 0


def row_labels(labels: Any, n: int) -> Any:
    """Rows without labels count from 1, as in R."""
    return range(1, n + 1) if labels is None or _is_counter(labels) else labels


class Result(ABC):
    """A result prints as a table, converts to a data frame, and can be exported."""

    _r_attributes: ClassVar[Mapping[str, str]] = {}

    def __init__(self, **fields: Any) -> None:
        # A frozen dataclass would set them one by one, which shows in a small call.
        self.__dict__.update(fields)

    @abstractmethod
    def to_frame(self) -> "pd.DataFrame":
        """The result as a pandas table."""

    @abstractmethod
    def _text(self) -> str: ...

    @abstractmethod
    def _record(self) -> dict[str, Any]:
        """The fields to export.

        They are numbers, text, None, arrays, `Labelled`, tuples of names, results, and lists
        and dicts of these.
        """

    def _r_record(self) -> dict[str, Any]:
        """The record, with what the result's class in R needs."""
        return self._record()

    def _tidy(self) -> "pd.DataFrame":
        """One long table in broom's words, in which no column is named by the user."""
        return tidy(self.to_frame())

    def __repr__(self) -> str:
        return str(self._text())

    def _repr_html_(self) -> str:
        return as_html(self._text())


def data_frame(
    data: Any, index: Any = None, columns: Sequence[str] | None = None
) -> "pd.DataFrame":
    import pandas as pd

    return pd.DataFrame(data, index=index, columns=None if columns is None else list(columns))


def variable_frame(
    columns: Mapping[str, Any], names: Sequence[str], rows: Any = None, term: str = "variable"
) -> "pd.DataFrame":
    """One line for each variable, or with `rows`, for each row and variable."""
    import pandas as pd

    if rows is None:
        return pd.DataFrame(dict(columns), index=pd.Index(names, name=term))
    labels = pd.Index(list(rows), tupleize_cols=False)
    index = pd.MultiIndex.from_product([labels, list(names)], names=["row", term])
    shape = (len(rows), len(names))
    return pd.DataFrame({k: np.broadcast_to(v, shape).ravel() for k, v in columns.items()}, index)


def tidy(frame: "pd.DataFrame") -> "pd.DataFrame":
    """The last level of the index becomes ``term``, and the first column ``estimate``."""
    names = {frame.columns[0]: "estimate", "low": "conf.low", "high": "conf.high"}
    levels = [*frame.index.names[:-1], "term"]
    return frame.rename(columns=names).rename_axis(levels).reset_index()


def long_table(
    matrix: Any, rows: tuple[str, Any], columns: tuple[str, Sequence[str]], **by_row: Any
) -> "pd.DataFrame":
    """A line for each entry of a matrix. Each axis comes with its heading and its labels."""
    width = len(columns[1])
    table = {
        rows[0]: np.repeat(np.fromiter(rows[1], object), width),
        columns[0]: np.tile(np.array(columns[1], dtype=object), len(matrix)),
        "estimate": np.ravel(matrix),
    }
    return data_frame(table | {head: np.repeat(v, width) for head, v in by_row.items()})
