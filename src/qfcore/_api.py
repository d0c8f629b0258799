"""The public names."""

import qfcore.clusters as clusters
import qfcore.datasets as datasets
import qfcore.diagnostics as diagnostics
import qfcore.results as results
from qfcore._base.errors import (
    AccuracyWarning,
    BootstrapWarning,
    ConvergenceWarning,
    ReadingWarning,
    SingularCovarianceError,
    UniquenessWarning,
)
from qfcore._base.machine.include import get_include
from qfcore._base.machine.simd import simd_level
from qfcore._bootstrap.r_seed import RSeed
from qfcore._bootstrap.run import bootstrap
from qfcore._io.plots.plot import plot
from qfcore._io.read.files import read_table
from qfcore._io.read.models import load
from qfcore._io.write.files import export
from qfcore._monitoring.culprits import culprits
from qfcore._monitoring.fit import monitor
from qfcore._monitoring.outliers.outliers import outliers
from qfcore._multivariate.components.canonical import canonical_correlation
from qfcore._multivariate.components.principal import principal_components
from qfcore._multivariate.diagnostics.probability import gamma_fit
from qfcore._multivariate.groups.classify import classify
from qfcore._multivariate.groups.coordinates import discriminant_coordinates
from qfcore._multivariate.groups.hypothesis import linear_hypothesis
from qfcore._multivariate.groups.manova import manova
from qfcore._orthogonal.chebyshev import chebyshev_bound
from qfcore._orthogonal.collinearity import collinearity
from qfcore._orthogonal.design import orthogonalize
from qfcore._orthogonal.regression import component_regression
from qfcore._orthogonal.sds import sds
from qfcore._orthogonal.transformations import cos_max, cos_square
from qfcore._orthogonal.weights import dilution_weights
from qfcore._orthogonal.whiten import whiten
from qfcore._partition.discriminant import discriminant
from qfcore._partition.effect_size import effect_size
from qfcore._partition.forms import partition, partition_bilinear
from qfcore._partition.hotelling import hotelling
from qfcore._partition.mahalanobis import mahalanobis
from qfcore._partition.transformation import corr_max
from qfcore._partition.views import compare, eigen_partition
from qfcore._samples.estimate import moments
from qfcore._samples.linalg.roots import inv_sqrtm, sqrtm
from qfcore._samples.moments.moments import Moments
from qfcore._samples.sample import Sample
from qfcore._version import __version__

__all__ = [
    "AccuracyWarning",
    "BootstrapWarning",
    "ConvergenceWarning",
    "Moments",
    "RSeed",
    "ReadingWarning",
    "Sample",
    "SingularCovarianceError",
    "UniquenessWarning",
    "__version__",
    "bootstrap",
    "canonical_correlation",
    "chebyshev_bound",
    "classify",
    "clusters",
    "collinearity",
    "compare",
    "component_regression",
    "corr_max",
    "cos_max",
    "cos_square",
    "culprits",
    "datasets",
    "diagnostics",
    "dilution_weights",
    "discriminant",
    "discriminant_coordinates",
    "effect_size",
    "eigen_partition",
    "export",
    "gamma_fit",
    "get_include",
    "hotelling",
    "inv_sqrtm",
    "linear_hypothesis",
    "load",
    "mahalanobis",
    "manova",
    "moments",
    "monitor",
    "orthogonalize",
    "outliers",
    "partition",
    "partition_bilinear",
    "plot",
    "principal_components",
    "read_table",
    "results",
    "sds",
    "simd_level",
    "sqrtm",
    "whiten",
]
