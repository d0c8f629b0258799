"""What all results share."""

from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, ClassVar, TypeVar, dataclass_transform

import numpy as np
from numpy.typing import NDArray

if TYPE_CHECKING:
    import pandas as pd

_Class = TypeVar("_Class", bound=type)
_Array = TypeVar("_Array", bound=NDArray[Any])


@dataclass_transform(eq_default=False, kw_only_default=True, frozen_default=True)
def result_class(cls: _Class) -> _Class:
    dataclass(frozen=True, eq=False, repr=False, kw_only=True)(cls)
    return cls


def read_only(array: _Array) -> _Array:
    """Results derive some arrays from others on demand, so none may change."""
    array.setflags(write=False)
    return array


class Labelled:
    """Values with labels for each axis, or None where an axis has none."""

    def __init__(self, values: Any, *labels: Sequence[Any] | None) -> None:
        self.values = np.asarray(values)
        self.labels = labels


class Result(ABC):
    """A result prints as a table, converts to a data frame, and can be exported."""

    _r_class: ClassVar[str | None] = None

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

    def __repr__(self) -> str:
        return self._text()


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
    index = pd.MultiIndex.from_product([list(rows), names], names=["row", term])
    shape = (len(rows), len(names))
    return pd.DataFrame({k: np.broadcast_to(v, shape).ravel() for k, v in columns.items()}, index)
