"""The classes of results, for annotations and ``isinstance``. Only qfcore constructs them."""

from qfcore._base.result import Result
from qfcore._bootstrap.result import Bootstrap, Interval
from qfcore._partition.discriminant import Discriminant
from qfcore._partition.hotelling import HotellingTest
from qfcore._partition.results import BilinearPartition, Partition
from qfcore._partition.transformation import CorrMax
from qfcore._partition.views import Comparison, EigenPartition

__all__ = [
    "BilinearPartition",
    "Bootstrap",
    "Comparison",
    "CorrMax",
    "Discriminant",
    "EigenPartition",
    "HotellingTest",
    "Interval",
    "Partition",
    "Result",
]
