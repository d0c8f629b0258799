"""What is known of a sample's rows beside their values."""

from collections.abc import Collection, Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from qfcore._base.errors import counted, input_error
from qfcore._base.messages import Option, Words
from qfcore._base.pickling import saved_as
from qfcore._base.types import Floats, Names, Positions

Codes = NDArray[np.intp]

# The features of a design, as exported files and pickles spell them.
WEIGHTS, CLUSTERS, SERIAL = "weights=", "clusters=", "serial=True"
AVAILABLE, FACTORS = "nan_policy='available'", "factors="
OF_ROWS = (WEIGHTS, CLUSTERS, SERIAL, AVAILABLE)

OPTIONS = {
    WEIGHTS: Option("weights"),
    CLUSTERS: Option("clusters"),
    SERIAL: Option("serial", True),
    AVAILABLE: Option("nan_policy", "available"),
    FACTORS: Option("factors"),
}
_REMEDIES: dict[str, Words] = {
    AVAILABLE: ("it needs complete rows, so pass ", Option("nan_policy", "omit"), " in its place"),
    FACTORS: "leave those columns out, or make indicators of them yourself",
}


@saved_as("design")
class Design(NamedTuple):
    """Each array has a value for each row."""

    weights: Floats | None = None
    counts: Codes | None = None
    clusters: Codes | None = None  # positions in `labels`
    labels: Any = None  # of the clusters, as an array
    serial: bool = False
    incomplete: bool = False  # whether rows with missing cells are used

    @property
    def features(self) -> Names:
        """What a method must allow for. Counts are not among them: they only repeat rows."""
        present = self.weights is not None, self.clusters is not None, self.serial, self.incomplete
        return tuple(name for name, there in zip(OF_ROWS, present, strict=True) if there)

    @property
    def is_dependent(self) -> bool:
        return self.serial or self.clusters is not None

    def only(self, rows: Any) -> "Design":
        weights, counts, clusters = (None if a is None else a[rows] for a in self[:3])
        return self._replace(weights=weights, counts=counts, clusters=clusters)

    def shares(self, n: int) -> Floats:
        """Of the total weight."""
        if self.weights is None:
            return np.full(n, 1 / n)
        scaled = self.weights / self.weights.max()
        return np.asarray(scaled / scaled.sum())

    def variance(self, n: int) -> float:
        """Of the mean, if rows are independent and each has the variance 1."""
        return 1 / n if self.weights is None else float(np.sum(self.shares(n) ** 2))

    def units(self) -> Codes | None:
        """The clusters that are present, numbered from 0 in the order of `labels`."""
        if self.clusters is None:
            return None
        return np.asarray(np.cumsum(np.bincount(self.clusters) > 0)[self.clusters] - 1)

    def describe(self) -> str:
        """What follows the number of rows in a print."""
        units = self.units()
        words = "" if units is None else f" in {counted(int(units.max()) + 1, 'cluster')}"
        return words + " in time order" * self.serial + ", weighted" * (self.weights is not None)


PLAIN = Design()


def refuse_unless(honoured: Collection[str], features: Names, user: str, argument: str) -> None:
    for feature in features:
        if feature not in honoured:
            remedy = _REMEDIES.get(feature, "to ignore that, leave the option out")
            raise input_error(
                (f"{user} cannot honour ", OPTIONS[feature], f" of {argument}"), remedy
            )


def shared_clusters(designs: Sequence[Design], sizes: Sequence[int]) -> tuple[list[Codes], bool]:
    """Each sample's clusters in one numbering, and whether any is in two samples.

    A row of a sample without clusters is one of its own.
    """
    if len(designs) == 1 and (units := designs[0].units()) is not None:
        return [units], False
    numbers: dict[Any, int] = {}
    found, total = [], 0
    for design in designs:
        own = np.empty(0, np.intp)
        if (units := design.units()) is not None:
            labels = design.labels[np.flatnonzero(np.bincount(np.asarray(design.clusters)))]
            known = [numbers.setdefault(label, len(numbers)) for label in labels.tolist()]
            own, total = np.array(known, np.intp)[units], total + len(known)
        found.append(own)
    first = len(numbers)
    for k, n in enumerate(sizes):
        if designs[k].clusters is None:
            found[k], first = np.arange(first, first + n), first + n
    return found, total > len(numbers)


def positions_by_code(codes: Codes) -> list[Positions]:
    """The positions that have each code, in their order."""
    return np.split(np.argsort(codes, kind="stable"), np.cumsum(np.bincount(codes))[:-1])


def sums_by(units: Codes | None, values: Floats) -> Floats:
    """Over the rows of each unit, all of which must occur. Without units, the rows themselves."""
    if units is None:
        return values
    width = values[0].size
    cells = units if width == 1 else (width * units[:, None] + np.arange(width)).ravel()
    return np.asarray(np.bincount(cells, values.ravel()), float).reshape(-1, *values.shape[1:])
