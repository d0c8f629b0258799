"""The classes of results, for annotations and ``isinstance``. Only qfcore constructs them."""

from qfcore._bootstrap.differences import Differences, Ranks
from qfcore._bootstrap.interval import Interval
from qfcore._bootstrap.result import Bootstrap
from qfcore._components.canonical import CanonicalCorrelation
from qfcore._components.principal import PrincipalComponents
from qfcore._components.scree import Scree
from qfcore._diagnostics.box_cox import BoxCox
from qfcore._diagnostics.directional import DirectionalNormality
from qfcore._diagnostics.eigenvectors import EigenvectorDistances
from qfcore._diagnostics.gamma import GammaFit
from qfcore._diagnostics.gaps import GapTests
from qfcore._diagnostics.influence import CorrelationInfluence
from qfcore._diagnostics.marginals import ComponentProbabilityPlot
from qfcore._diagnostics.normality import RadiiAndAngles
from qfcore._diagnostics.partial import PartialCorrelations
from qfcore._diagnostics.probability import ProbabilityPlot
from qfcore._diagnostics.results import RowStatistics, Tests
from qfcore._diagnostics.robust_regression import RobustRegression
from qfcore._groups.classify import Classification
from qfcore._groups.clusters import ClusterProfiles
from qfcore._groups.coordinates import DiscriminantCoordinates
from qfcore._groups.dropped import DropDistances
from qfcore._groups.intervals import SimultaneousIntervals
from qfcore._groups.manova import Manova
from qfcore._groups.stability import Stability
from qfcore._many.result import ManyTests
from qfcore._moments.robust import RobustMoments
from qfcore._monitor.chart import Chart
from qfcore._monitor.culprits import Culprits
from qfcore._monitor.lazy import LazyChart
from qfcore._monitor.model import Monitor, Stream
from qfcore._orthogonal.chebyshev import ChebyshevBound
from qfcore._orthogonal.collinearity import Collinearity
from qfcore._orthogonal.design import OrthogonalDesign
from qfcore._orthogonal.regression import ComponentRegression
from qfcore._orthogonal.sds import SDS
from qfcore._orthogonal.shares import RegressionShares
from qfcore._orthogonal.transformations import CosSquare, Orthogonalization
from qfcore._orthogonal.weights import DilutionWeights
from qfcore._orthogonal.whiten import Whitening
from qfcore._outliers.result import Outliers
from qfcore._partition.dask_rows import LazyPartition
from qfcore._partition.discriminant import Discriminant
from qfcore._partition.effect_size import EffectSize
from qfcore._partition.hotelling import HotellingTest
from qfcore._partition.results import BilinearPartition, Partition, QuadraticPartition
from qfcore._partition.transformation import CorrMax
from qfcore._partition.views import Comparison, EigenPartition
from qfcore._results.result import Result

__all__ = [
    "SDS",
    "BilinearPartition",
    "Bootstrap",
    "BoxCox",
    "CanonicalCorrelation",
    "Chart",
    "ChebyshevBound",
    "Classification",
    "ClusterProfiles",
    "Collinearity",
    "Comparison",
    "ComponentProbabilityPlot",
    "ComponentRegression",
    "CorrMax",
    "CorrelationInfluence",
    "CosSquare",
    "Culprits",
    "Differences",
    "DilutionWeights",
    "DirectionalNormality",
    "Discriminant",
    "DiscriminantCoordinates",
    "DropDistances",
    "EffectSize",
    "EigenPartition",
    "EigenvectorDistances",
    "GammaFit",
    "GapTests",
    "HotellingTest",
    "Interval",
    "LazyChart",
    "LazyPartition",
    "Manova",
    "ManyTests",
    "Monitor",
    "OrthogonalDesign",
    "Orthogonalization",
    "Outliers",
    "PartialCorrelations",
    "Partition",
    "PrincipalComponents",
    "ProbabilityPlot",
    "QuadraticPartition",
    "RadiiAndAngles",
    "Ranks",
    "RegressionShares",
    "Result",
    "RobustMoments",
    "RobustRegression",
    "RowStatistics",
    "Scree",
    "SimultaneousIntervals",
    "Stability",
    "Stream",
    "Tests",
    "Whitening",
]
