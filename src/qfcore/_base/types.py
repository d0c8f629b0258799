"""Names for the kinds of value that functions take. A signature shows these names."""

from collections.abc import Hashable, Iterable, Iterator, Mapping, Sequence
from typing import TYPE_CHECKING, Any, Literal, Protocol

import numpy as np
from numpy.typing import ArrayLike, NDArray
from typing_extensions import TypeAliasType

# pandas is slow to import, so it is loaded only where a data frame is made.
if TYPE_CHECKING:
    from pandas import DataFrame as DataFrame
else:
    DataFrame = "pandas.DataFrame"

Floats = NDArray[np.float64]
Mask = NDArray[np.bool_]
Positions = NDArray[np.intp]
Codes = Positions  # for each row, the number of its cluster or group
Names = tuple[str, ...]

NanPolicy = Literal["raise", "omit", "available"]


class Frame(Protocol):
    """A data frame of any library."""

    @property
    def columns(self) -> Any: ...


class DaskCollection(Protocol):
    """A Dask array or data frame."""

    def __dask_keys__(self) -> Any: ...
    def __array__(self) -> NDArray[Any]: ...


# The data of many tests at once, as tests x rows x variables.
Stack = np.ndarray[tuple[int, int, int], np.dtype[Any]]
# A table whose type says that it is no such stack.
OneTable = (
    np.ndarray[tuple[int] | tuple[int, int], np.dtype[Any]]
    | Frame
    | Mapping[Any, Any]
    | Sequence[Any]
    | Iterator[Any]
)

# Rows by variables: an array, a frame, a mapping of columns, or an iterable of rows or of chunks.
TableLike = TypeAliasType("TableLike", ArrayLike | Frame | Mapping[Any, Any] | Iterable[Any])
MatrixLike = TypeAliasType("MatrixLike", ArrayLike | Frame | Mapping[Any, Any])
# A value for each variable, in their order or by their names.
VectorLike = TypeAliasType("VectorLike", ArrayLike | Frame | Mapping[Any, float])
# A variable's name or position.
Variable = TypeAliasType("Variable", str | int)
# A label for each row, or the name of a column.
GroupsLike = TypeAliasType("GroupsLike", Variable | ArrayLike | Sequence[Hashable])
RotationLike = TypeAliasType(
    "RotationLike", MatrixLike | Iterable[Variable] | Iterable[Iterable[Variable]]
)
# The variables of each set, by the set's name.
SetsLike = TypeAliasType("SetsLike", Mapping[str, Iterable[Variable]])
Seed = TypeAliasType(
    "Seed", int | np.integer | np.random.Generator | np.random.BitGenerator | np.random.SeedSequence
)
