"""The classes of results, for annotations and ``isinstance``. Only qfcore constructs them."""

from qfcore._base.result import Result
from qfcore._bootstrap.interval import Interval
from qfcore._bootstrap.result import Bootstrap
from qfcore._orthogonal.chebyshev import ChebyshevBound
from qfcore._orthogonal.collinearity import Collinearity
from qfcore._orthogonal.design import OrthogonalDesign
from qfcore._orthogonal.regression import ComponentRegression
from qfcore._orthogonal.sds import SDS
from qfcore._orthogonal.transformations import CosSquare, Orthogonalization
from qfcore._orthogonal.weights import DilutionWeights
from qfcore._orthogonal.whiten import Whitening
from qfcore._partition.discriminant import Discriminant
from qfcore._partition.hotelling import HotellingTest
from qfcore._partition.lazy import LazyPartition
from qfcore._partition.results import BilinearPartition, Partition
from qfcore._partition.transformation import CorrMax
from qfcore._partition.views import Comparison, EigenPartition

__all__ = [
    "SDS",
    "BilinearPartition",
    "Bootstrap",
    "ChebyshevBound",
    "Collinearity",
    "Comparison",
    "ComponentRegression",
    "CorrMax",
    "CosSquare",
    "DilutionWeights",
    "Discriminant",
    "EigenPartition",
    "HotellingTest",
    "Interval",
    "LazyPartition",
    "OrthogonalDesign",
    "Orthogonalization",
    "Partition",
    "Result",
    "Whitening",
]
