"""The data and options of many tests, and the running of any one of them alone."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from qfcore._base.errors import SingularCovarianceError
from qfcore._base.messages import counted
from qfcore._base.pickling import saved_as
from qfcore._base.types import Floats, Mask, Names, NanPolicy
from qfcore._partition.batch.split import Split
from qfcore._partition.distances import compute_distances
from qfcore._partition.results import Partition
from qfcore._partition.rotation import as_rotation
from qfcore._partition.sets import as_sets
from qfcore._partition.t_squared import one_test


@saved_as("question")
class Batch(NamedTuple):
    """Many T² tests; or with `is_distance`, the distances of rows of x from many references y."""

    x: Split
    y: Split | None
    labels: Any  # of the tests: a pandas index, or a range
    is_distance: bool = False
    mu: Floats | None = None
    paired: bool = False
    equal_cov: bool = True
    in_sample: bool | None = False  # None decides it for each test, by comparing its rows
    rotation: Any = None
    sets: Any = None

    @property
    def splits(self) -> list[Split]:
        return [self.x] if self.y is None else [self.x, self.y]

    @property
    def samples(self) -> list[Split]:
        """The arguments whose moments are needed, which excludes rows that are only scored."""
        return self.splits[1:] if self.is_distance else self.splits

    def with_stacks(self, stacks: Sequence[Any], labels: Any) -> "Batch":
        y = None if self.y is None else self.y._replace(stack=stacks[1])
        return self._replace(x=self.x._replace(stack=stacks[0]), y=y, labels=labels)

    def has_rows(self) -> list[Mask]:
        """Return for each argument a mask of the tests in which it has rows."""
        return [np.diff(split.starts()) > 0 for split in self.splits]

    @property
    def by_cells(self) -> bool:
        return any(split.policy == "available" for split in self.splits)

    def names_and_rotation(self) -> tuple[Names, Floats | None]:
        """Return the names of the contributions, and the rotation as a matrix."""
        schema = self.x.table
        rotation = as_rotation(self.rotation, schema.names, schema.p)
        sets = None if self.sets is None else as_sets(self.sets, schema.variables, None, rotation)
        names = sets.names if sets else rotation.names if rotation else schema.variables
        return names, None if rotation is None else rotation.matrix

    def suffix(self, i: int) -> str:
        """Return the ``[label]`` that follows an argument's name in messages about test i."""
        (label,) = self.labels[i : i + 1]
        return f"[{label!r}]" if isinstance(label, str) else f"[{label}]"

    def sizes(self, i: int) -> list[tuple[int, int]]:
        """Return for each sample of test i the numbers of usable and of omitted rows."""
        return [split.size(*split.rows(i, self.suffix(i))) for split in self.samples]

    def run_one(self, i: int) -> Partition:
        """Return the result that a call for test i alone would give."""
        suffix = self.suffix(i)
        parts = [(split, *split.rows(i, suffix)) for split in self.samples]
        for split, table, design in parts:
            if (n := split.size(table, design)[0]) < (1 if self.equal_cov else 2):
                problem = f"too few rows: {table.argument} has {counted(n, 'usable row')}"
                raise SingularCovarianceError(problem)
        first, *others = (split.sample(table, design) for split, table, design in parts)
        if not self.is_distance:
            options = self.mu, self.paired, self.equal_cov, self.rotation, self.sets
            return one_test(first, others[0] if others else None, *options, "raise")
        policy: NanPolicy = "available" if self.by_cells else "raise"
        x = self.x.rows(i, suffix)[0]
        result = compute_distances(x, first, self.in_sample, self.rotation, self.sets, policy, None)
        assert isinstance(result, Partition)  # as x is in memory
        return result
