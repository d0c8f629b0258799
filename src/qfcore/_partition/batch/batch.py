"""What was asked of many samples, and the same question of any one of them."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from qfcore._base.errors import SingularCovarianceError, counted
from qfcore._base.pickling import saved_as
from qfcore._base.types import Floats, Mask, Names
from qfcore._partition.batch.split import Split
from qfcore._partition.distances import distances
from qfcore._partition.results import Partition
from qfcore._partition.rotation import as_rotation
from qfcore._partition.sets import as_sets
from qfcore._partition.t_squared import one_test


@saved_as("question")
class Batch(NamedTuple):
    """Of T², or with `is_distance`, of the distances of the rows of x from y."""

    x: Split
    y: Split | None
    labels: Any  # of the tests: a pandas index, or a range
    is_distance: bool = False
    mu: Floats | None = None
    paired: bool = False
    equal_cov: bool = True
    in_sample: bool | None = False  # None leaves it to each test's rows
    rotation: Any = None
    sets: Any = None

    @property
    def splits(self) -> list[Split]:
        return [self.x] if self.y is None else [self.x, self.y]

    @property
    def samples(self) -> list[Split]:
        """Those whose moments count."""
        return self.splits[self.is_distance :]

    def on_stacks(self, stacks: Sequence[Any], labels: Any) -> "Batch":
        x, *y = (own._replace(stack=stack) for own, stack in zip(self.splits, stacks, strict=True))
        return self._replace(x=x, y=y[0] if y else None, labels=labels)

    def present(self) -> list[Mask]:
        """For each argument, the tests in which it has rows."""
        return [np.diff(own.starts()) > 0 for own in self.splits]

    @property
    def by_cells(self) -> bool:
        return any(own.policy == "available" for own in self.splits)

    def components(self) -> tuple[Names, Floats | None]:
        """Their names, and the rotation as a matrix."""
        head = self.x.table
        turn = as_rotation(self.rotation, head.names, head.p)
        sets = None if self.sets is None else as_sets(self.sets, head.variables, None, turn)
        names = sets.names if sets else turn.names if turn else head.variables
        return names, turn and turn.matrix

    def name(self, i: int) -> str:
        """What follows an argument's name, for its part in test i."""
        (label,) = self.labels[i : i + 1]
        return f"[{label!r}]" if isinstance(label, str) else f"[{label}]"

    def sizes(self, i: int) -> list[tuple[int, int]]:
        """For each sample of test i, the rows that can be used and those that cannot."""
        return [own.size(*own.rows(i, self.name(i))) for own in self.samples]

    def one(self, i: int) -> Partition:
        """What the call for test i alone gives."""
        name = self.name(i)
        parts = [(own, own.rows(i, name)) for own in self.samples]
        for own, rows in parts:
            if (n := own.size(*rows)[0]) < 2 - self.equal_cov:
                raise SingularCovarianceError(
                    f"too few rows: {own.table.argument}{name} has {counted(n, 'usable row')}"
                )
        first, *others = (own.sample(*rows) for own, rows in parts)
        if self.is_distance:
            policy: Any = "available" if self.by_cells else "raise"
            scored = self.x.rows(i, name)[0]
            return distances(scored, first, self.in_sample, self.rotation, self.sets, policy, None)
        options = self.mu, self.paired, self.equal_cov, self.rotation, self.sets
        return one_test(first, others[0] if others else None, *options, "raise", None, None)
