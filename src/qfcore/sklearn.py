"""Estimators for scikit-learn's pipelines and searches. They need ``pip install scikit-learn``."""

from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike, NDArray

try:
    from sklearn.base import BaseEstimator, OneToOneFeatureMixin, OutlierMixin, TransformerMixin
    from sklearn.metrics import accuracy_score
    from sklearn.utils.validation import check_is_fitted, validate_data
except ImportError as error:
    raise ImportError(
        "qfcore.sklearn needs scikit-learn 1.6 or later: pip install 'scikit-learn>=1.6'"
    ) from error

from qfcore._base.names import as_names
from qfcore._base.types import Floats, MatrixLike, Names, NanPolicy, RotationLike, SetsLike
from qfcore._monitoring.chart import Chart
from qfcore._monitoring.fit import monitor
from qfcore._monitoring.model import LimitMethod
from qfcore._partition.scoring import compute_components
from qfcore._partition.transformation import corr_max
from qfcore._samples.base import require_rows
from qfcore._samples.robust.methods import Method
from qfcore._samples.sample import Sample, read_sample
from qfcore._samples.tables.table import Table

__all__ = ["CorrMaxTransformer", "MahalanobisDetector"]


class _BaseTransformer(TransformerMixin, BaseEstimator):
    """The base of both estimators. scikit-learn checks rows, as its users know its errors."""

    method: Method
    nan_policy: NanPolicy

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.input_tags.allow_nan = self.nan_policy != "raise"
        return tags

    def _check_array(self, X: Any, **options: Any) -> Any:
        """Return X as floats, checked by scikit-learn. Unless reset=False, note its features."""
        finite = True if self.nan_policy == "raise" else "allow-nan"
        return validate_data(
            self, X, dtype=[np.float64, np.float32], ensure_all_finite=finite, **options
        )

    def _training_sample(self, X: Any) -> Sample:
        """Note X's features, and return a sample under the estimator's method and `nan_policy`."""
        values = self._check_array(X, ensure_min_samples=2)
        # Only float32 has a precision that rank must be judged by.
        precision = np.full(values.shape[1], 2.0**-23) if values.itemsize == 4 else None
        table = Table("X", values.astype(float), self._input_names(None), precision=precision)
        plain = read_sample(table, "X", self.nan_policy, matrix=None)
        return Sample(plain, method=self.method, nan_policy=self.nan_policy)

    def _new_rows(self, X: Any, row_labels: Any = None) -> Table:
        """Return a table of new rows, after checking them against the training rows' features."""
        check_is_fitted(self)
        return Table(
            "X", np.asarray(self._check_array(X, reset=False), float), row_labels=row_labels
        )

    def _input_names(self, input_features: Any) -> Names:
        """Return the names of the features: those passed, or else those seen in `fit`."""
        return as_names(OneToOneFeatureMixin.get_feature_names_out(self, input_features), "X")

    def _output_names(self, names: Names, input_features: Any) -> NDArray[np.object_]:
        """Return `names`, with each that is a feature of `fit` renamed as in `input_features`."""
        renamed = dict(zip(self._input_names(None), self._input_names(input_features), strict=True))
        return np.array([renamed.get(name, name) for name in names], object)


class CorrMaxTransformer(_BaseTransformer):
    """Uncorrelated components of unit variance, each as like its own variable as can be.

    It is `qfcore.corr_max` of the training rows. The squares of a row's components are the
    contributions to its squared Mahalanobis distance.

    Parameters
    ----------
    method : str
        Any of `qfcore.moments`. ``"shrinkage"`` takes more features than samples.
    rotation : optional
        See `qfcore.corr_max`. Features without names are ``x0``, ``x1`` and so on.
    nan_policy : {"raise", "omit", "available"}
        With ``"omit"``, an incomplete row has no components; with ``"available"``, it has those
        of its cells.

    Attributes
    ----------
    mean_ : ndarray of shape (n_features,)
    transformation_ : qfcore.results.CorrMax
    n_features_in_, feature_names_in_

    See Also
    --------
    corr_max : The transformation.

    References
    ----------
    - Garthwaite, P. H. and Koch, I. (2016). Evaluating the contributions of individual variables to
      a quadratic form. *Australian & New Zealand Journal of Statistics* 58, 99-119.

    Examples
    --------
    >>> from qfcore.sklearn import CorrMaxTransformer
    >>> setosa = qf.datasets.iris().iloc[:50, 1:]
    >>> step = CorrMaxTransformer(rotation=[("sepal_length", "sepal_width")]).fit(setosa)
    >>> step.get_feature_names_out()[:2].tolist()
    ['sepal_length+sepal_width', 'sepal_length-sepal_width']
    """

    def __init__(
        self,
        *,
        method: Method = "classical",
        rotation: RotationLike | None = None,
        nan_policy: NanPolicy = "raise",
    ) -> None:
        self.method, self.rotation, self.nan_policy = method, rotation, nan_policy

    def fit(self, X: MatrixLike, y: ArrayLike | None = None) -> Self:
        """Estimate the mean and the transformation from the rows. `y` is ignored."""
        sample = self._training_sample(X)
        require_rows([sample], self.n_features_in_ + 1)
        self.transformation_ = corr_max(sample, rotation=self.rotation)
        self.mean_ = sample.mean
        return self

    def transform(self, X: MatrixLike) -> Floats:
        """Return the components of each row."""
        rows, by_cells = self._new_rows(X), self.nan_policy == "available"
        return compute_components(rows, self.mean_, self.transformation_, by_cells)

    def inverse_transform(self, X: MatrixLike) -> Floats:
        """Return the rows that have these components. Columns named after them go by name."""
        check_is_fitted(self)
        w, matrix = np.asarray(X, float), self.transformation_.matrix
        if w.ndim != 2 or w.shape[1] != len(matrix):
            raise ValueError(f"X must have {len(matrix)} columns, but has the shape {w.shape}")
        columns, names = list(map(str, getattr(X, "columns", ()))), self.transformation_.names
        if set(columns) == set(names):
            w = w[:, list(map(columns.index, names))]
        return np.asarray(self.mean_ + np.linalg.solve(matrix, w.T).T)

    def get_feature_names_out(self, input_features: ArrayLike | None = None) -> NDArray[np.object_]:
        """Return the names of the components."""
        check_is_fitted(self)
        return self._output_names(self.transformation_.names, input_features)


class MahalanobisDetector(OutlierMixin, _BaseTransformer):
    """`qfcore.monitor` as a detector: fit it on good rows, and it predicts -1 for an alarm.

    Its `transform` gives the contributions, so it can also be a step of a pipeline.

    Parameters
    ----------
    false_alarm, limit, lags, smoothing, rotation, sets, nan_policy
        See `qfcore.monitor`. With lags or smoothing, the rows of each call are one series.
    method : str
        Any of `qfcore.moments`. ``"trimmed"`` resists outliers among the training rows, and
        ``"shrinkage"`` takes more features than samples.

    Attributes
    ----------
    monitor_ : qfcore.results.Monitor
    offset_ : float
        Minus the limit: `decision_function` is ``score_samples - offset_``.
    n_features_in_, feature_names_in_

    See Also
    --------
    monitor : The same model, outside scikit-learn.

    Examples
    --------
    >>> from qfcore.sklearn import MahalanobisDetector
    >>> iris = qf.datasets.iris().iloc[:, 1:]
    >>> MahalanobisDetector().fit(iris[:49]).predict(iris[49:52]).tolist()
    [1, -1, -1]
    """

    def __init__(
        self,
        *,
        false_alarm: float = 0.01,
        limit: LimitMethod = "held-out",
        lags: int = 0,
        smoothing: float | None = None,
        method: Method = "classical",
        rotation: RotationLike | None = None,
        sets: SetsLike | None = None,
        nan_policy: NanPolicy = "raise",
    ) -> None:
        self.false_alarm, self.limit = false_alarm, limit
        self.lags, self.smoothing = lags, smoothing
        self.method, self.rotation, self.sets, self.nan_policy = method, rotation, sets, nan_policy

    def fit(self, X: MatrixLike, y: ArrayLike | None = None) -> Self:
        """Fit the monitor. `y` is ignored: all the rows are taken as good."""
        options = self.get_params()
        del options["method"]
        self.monitor_ = monitor(self._training_sample(X), **options)
        self.offset_ = -self.monitor_.limit
        return self

    def chart(self, X: MatrixLike) -> Chart:
        """Return the monitor's chart of the rows, for `qfcore.culprits` and `qfcore.plot`."""
        labels = getattr(X, "index", None) if hasattr(X, "iloc") else None
        rows: Any = self._new_rows(X, labels)
        return self.monitor_.score(rows)

    def score_samples(self, X: MatrixLike) -> Floats:
        """Return minus the squared distance, scaled to the common limit for an incomplete row."""
        chart = self.chart(X)
        return np.asarray(-chart.statistic * (chart.limit / chart._row_limits))

    def decision_function(self, X: MatrixLike) -> Floats:
        """Return the limit less the squared distance, which is negative for an alarm."""
        return self.score_samples(X) - self.offset_

    def predict(self, X: MatrixLike) -> NDArray[np.intp]:
        """Return -1 for an alarm, and else 1."""
        return np.where(self.chart(X).flagged, -1, 1)

    def score(self, X: MatrixLike, y: ArrayLike) -> float:
        """Return the share of the rows whose label, 1 or -1, is predicted."""
        return float(accuracy_score(y, self.predict(X)))

    def transform(self, X: MatrixLike) -> Floats:
        """Return each row's contributions, which sum to its squared distance."""
        return np.array(self.chart(X).contributions)

    def contributions(self, X: MatrixLike) -> Floats:
        """Return the same as `transform`, in the container that `set_output` chose."""
        return self.transform(X)

    def get_feature_names_out(self, input_features: ArrayLike | None = None) -> NDArray[np.object_]:
        """Return the names of the contributions."""
        check_is_fitted(self)
        return self._output_names(self.monitor_.names, input_features)
