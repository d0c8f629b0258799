"""Which variables make a distance, a T² or a discriminant score large, and how sure that is."""

from qfcore import datasets, results
from qfcore._base.errors import AccuracyWarning, BootstrapWarning, SingularCovarianceError
from qfcore._base.moments import Moments, moments
from qfcore._base.roots import inv_sqrtm, sqrtm
from qfcore._base.simd import simd_level
from qfcore._bootstrap.run import bootstrap
from qfcore._export.files import export
from qfcore._partition.discriminant import discriminant
from qfcore._partition.forms import partition, partition_bilinear
from qfcore._partition.hotelling import hotelling
from qfcore._partition.mahalanobis import mahalanobis
from qfcore._partition.transformation import corr_max
from qfcore._partition.views import compare, eigen_partition
from qfcore._version import __version__

__all__ = [
    "AccuracyWarning",
    "BootstrapWarning",
    "Moments",
    "SingularCovarianceError",
    "__version__",
    "bootstrap",
    "compare",
    "corr_max",
    "datasets",
    "discriminant",
    "eigen_partition",
    "export",
    "hotelling",
    "inv_sqrtm",
    "mahalanobis",
    "moments",
    "partition",
    "partition_bilinear",
    "results",
    "simd_level",
    "sqrtm",
]
