"""Notices that the data behind a result have changed. Large arrays are not copied."""

from qfcore._base.errors import modified_error
from qfcore._base.types import Floats
from qfcore._partition.results import Partition, check_points_unchanged
from qfcore._samples.arguments import require_tables
from qfcore._samples.tables.table import Table


def resampled_rows(result: Partition, checksum: int | None = None) -> list[Floats]:
    """The rows of each sample. A checksum also shows a change that leaves their moments alone."""
    samples = result._spec.samples
    tables = require_tables(samples, "the bootstrap")
    check_points_unchanged(result)
    if checksum is not None and checksum_of(tables) != checksum:
        raise modified_error(" or ".join(sample._schema.argument for sample in samples))
    return tables


def checksum_of(tables: list[Floats]) -> int:
    checksum = 0
    for rows in tables:
        checksum = Table("", rows).checksum(checksum)
    return checksum
