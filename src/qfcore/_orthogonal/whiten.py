"""The five whitening transformations of Kessy, Lewin and Strimmer (2018)."""

from functools import cached_property
from typing import Annotated, Literal, get_args

import numpy as np

from qfcore._base.names import numbered_names
from qfcore._base.options import check_choice
from qfcore._base.results import text
from qfcore._base.results.axes import Axes, data_frame, long_table
from qfcore._base.results.records import Check
from qfcore._base.results.report import Report, Style, matrix_table
from qfcore._base.results.result import read_only, result_class
from qfcore._base.types import DataFrame, Floats, Names, NanPolicy
from qfcore._ext import spectrum
from qfcore._orthogonal.base import LinearMap, linear_map_fields
from qfcore._samples.arguments import provides_rows
from qfcore._samples.base import require_rows
from qfcore._samples.linalg.covariance import correlation_spectrum, raise_for_status
from qfcore._samples.linalg.roots import inv_sqrtm
from qfcore._samples.sample import SampleLike, read_sample
from qfcore._samples.tables.table import Square

WhiteningMethod = Literal[
    "corr-max", "ZCA-cor", "ZCA", "PCA", "PCA-cor", "Cholesky", "Cholesky-cov"
]
_METHODS = get_args(WhiteningMethod)
_SPELLINGS = {method.lower(): method for method in _METHODS} | {"zca-cor": "corr-max"}


@result_class
class Whitening(LinearMap):
    """Components z = W (x - center), which have the identity as their covariance matrix.

    Attributes
    ----------
    matrix : ndarray of shape (p, p)
        W, with a row for each component and a column for each variable.
    components : ndarray of shape (n, p), or None
        None if only `Moments` were given.
    correlations : ndarray of shape (p, p)
        Of each variable (a row) with each component.
    names, variables : tuple of str
        Of the components and of the variables.
    center, method, n_omitted
    """

    matrix: Annotated[Floats, Axes("names", "variables")]
    _kind: str  # the value of `method=`

    @property
    def names(self) -> Names:
        principal = numbered_names("PC", len(self.variables))
        return principal if self._kind in ("PCA", "PCA-cor") else self.variables

    @property
    def variables(self) -> Names:
        return self._cov.variables

    @cached_property
    def correlations(self) -> Annotated[Floats, Axes("variables", "names")]:
        covariances: Floats = self._cov.values @ self.matrix.T
        return read_only(covariances / self._cov.sd[:, None])

    def to_frame(self) -> DataFrame:
        """Return the matrix W, with its labels."""
        return data_frame(self.matrix, list(self.names), self.variables)

    def _report(self, style: Style) -> Report:
        shares = ("carries", text.percentages((self.correlations**2).mean(axis=0)))
        return Report(
            f"{self.method}: each component's correlations with the variables, "
            "and the share of their standardised variance that it carries",
            matrix_table("component", self.names, self.variables, self.correlations.T, shares),
        )

    def _tidy(self) -> DataFrame:
        return long_table({"term": self.variables, "with": self.names}, {"estimate": self.matrix.T})

    def _check(self) -> Check:
        fields = ["matrix", "components", "correlations"]
        return self._r_check("check_whitening", fields, method=self._kind)


def whiten(
    data: SampleLike, *, method: WhiteningMethod = "corr-max", nan_policy: NanPolicy = "raise"
) -> Whitening:
    """Transform variables to have mean zero and the identity as their covariance matrix.

    With S the covariance, R the correlations and D the scaling to unit variance, the matrices
    W of Kessy, Lewin and Strimmer (2018) are:

    - ``"corr-max"`` or ``"ZCA-cor"``: R^(-1/2) D;
    - ``"ZCA"``: S^(-1/2);
    - ``"PCA"``: the eigenvectors of S, from the largest eigenvalue, over their roots;
    - ``"PCA-cor"``: the same for R, times D;
    - ``"Cholesky"``: the upper triangular W with W'W = S^(-1);
    - ``"Cholesky-cov"``: the lower triangular one, which is what version 1.4 of R's whitening
      package means by "Cholesky".

    Each has a positive diagonal, which fixes the signs. An eigenvector whose diagonal entry
    is zero has its largest entry positive. In R: ``whitening::whiten(data, center = TRUE)``.

    Parameters
    ----------
    data : table of rows by variables, Sample or Moments
    method : str
        In any letter case.
    nan_policy : {"raise", "omit", "available"}
        A row that is left out gets NaN components.

    Returns
    -------
    Whitening
        Its ``transform`` whitens new rows.

    See Also
    --------
    corr_max : The default matrix, with rotation and sets.
    principal_components : The eigenvectors themselves.

    References
    ----------
    - Kessy, A., Lewin, A. and Strimmer, K. (2018). Optimal whitening and decorrelation. *The
      American Statistician* 72, 309-314.

    Examples
    --------
    >>> result = qf.whiten(qf.Moments([10, 0], [[4, 0], [0, 9]]))
    >>> result.transform([12, -6])
    array([ 1., -2.])
    """
    kind = _SPELLINGS.get(str(method).lower(), method)
    check_choice(kind, "method", _METHODS)
    sample = read_sample(data, "data", nan_policy, rows="whiten" if provides_rows(data) else None)
    require_rows([sample], len(sample.names) + 1, shrinkable=True)
    cov = sample._covariance()
    matrix = _whitening_matrix(cov, kind)
    return Whitening(
        method=f"Whitening by {kind}",
        matrix=read_only(matrix),
        _kind=kind,
        **linear_map_fields(cov, sample, sample.mean, matrix),
    )


def _whitening_matrix(cov: Square, kind: str) -> Floats:
    """Return the matrix W of one of the methods that `whiten` lists."""
    values, vectors = correlation_spectrum(cov)
    if kind == "ZCA":
        return inv_sqrtm(cov.values)
    if kind == "PCA":
        status, values, vectors = spectrum.eigen(cov.values, False)
        if status:
            raise_for_status(status, cov)
        return _pca_whitener(values, vectors)
    matrix = _pca_whitener(values, vectors)
    if kind == "corr-max":
        matrix = vectors.T / np.sqrt(values) @ vectors
    elif kind == "Cholesky":
        matrix = _upper_triangular(matrix)
    elif kind == "Cholesky-cov":
        matrix = _upper_triangular(matrix[:, ::-1])[::-1, ::-1]
    return matrix / cov.sd


def _upper_triangular(whitener: Floats) -> Floats:
    """Rotate a whitening matrix, by QR, to the upper triangular one with a positive diagonal."""
    r = np.asarray(np.linalg.qr(whitener, mode="r"))
    return np.asarray(np.triu(r * np.sign(r.diagonal())[:, None]))


def _pca_whitener(values: Floats, vectors: Floats) -> Floats:
    """Return the PCA whitener from ascending eigenvalues and their vectors, which are rows."""
    vectors = vectors[::-1]
    largest = vectors[np.arange(len(values)), np.abs(vectors).argmax(axis=1)]
    # The diagonal is made positive; or where it is zero, the row's largest entry.
    signs = np.sign(np.where(np.abs(vectors.diagonal()) > 1e-12, vectors.diagonal(), largest))
    return np.asarray(vectors * (signs / np.sqrt(values[::-1]))[:, None])
