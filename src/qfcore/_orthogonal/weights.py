"""Prior weights for model averaging that similar models share."""

from typing import Any

import numpy as np

from qfcore._base.errors import UniquenessWarning, singular_error
from qfcore._base.messages import counted, input_error, listing, named, warn
from qfcore._base.names import common_names
from qfcore._base.results import text
from qfcore._base.results.axes import ByVariable, variable_frame
from qfcore._base.results.records import Check, Record
from qfcore._base.results.report import Report, Style, TextTable
from qfcore._base.results.result import read_only, result_class
from qfcore._base.types import DataFrame, Floats, Names, NanPolicy, VectorLike
from qfcore._orthogonal.base import CovarianceResult, read_data_or_matrix, source_fields
from qfcore._orthogonal.sds import TOL, IterativeResult, solve_cos_square
from qfcore._samples.linalg.covariance import correlation_spectrum, to_correlations
from qfcore._samples.sample import CovarianceLike, SampleLike
from qfcore._samples.tables.convert import as_table
from qfcore._samples.tables.table import Square

# Two models are the same if their correlation is within rounding of 1 or -1.
_DUPLICATE_CORRELATION = 1 - 1e-13


@result_class
class DilutionWeights(CovarianceResult, IterativeResult):
    """Weights of models.

    Attributes
    ----------
    weights : ndarray of shape (p,)
        The prior weights, which sum to 1.
    posterior : ndarray of shape (p,), or None
    duplicates : tuple of tuples of str
        Sets of models that are exactly the same.
    unique : bool
        False if the distinct models are linearly dependent, so that other weights may do as well.
    names, n_omitted
    n_iter, converged, residual, gap
        See `CosSquare`.
    """

    weights: ByVariable
    posterior: ByVariable | None
    duplicates: tuple[Names, ...]
    unique: bool
    _log_likelihoods: Floats | None
    _title = "Cos-square weights"

    def _columns(self) -> dict[str, Floats]:
        """Return the columns that its frame and its print share."""
        posterior = {} if self.posterior is None else {"posterior": self.posterior}
        return {"weight": self.weights, **posterior}

    def to_frame(self) -> DataFrame:
        """Return a line for each model."""
        return variable_frame(self._columns(), self.names, term="model")

    def _report(self, style: Style) -> Report:
        columns = self._columns()
        cells = {heading: [f"{w:.4f}" for w in values] for heading, values in columns.items()}
        return Report(
            self._title,
            TextTable({"model": self.names, **cells}, columns.get("posterior", self.weights)),
            "\n".join(f"Duplicates: {text.names(group)}" for group in self.duplicates),
            "" if self.unique else "The models are linearly dependent; these may not be unique.",
            "" if self.converged else self._convergence_summary(),
        )

    def _record(self) -> Record:
        return super()._record() | {"duplicates": list(self.duplicates)}

    def _check(self) -> Check:
        check = self._r_check("check_weights", ["weights", "posterior"], logs=self._log_likelihoods)
        return check._replace(reads_ours=True)


def dilution_weights(
    corr: CovarianceLike | None = None,
    *,
    predictions: SampleLike | None = None,
    log_likelihoods: VectorLike | None = None,
    tol: float = TOL,
    max_iter: int | None = None,
    nan_policy: NanPolicy = "raise",
) -> DilutionWeights:
    """Prior weights for models, smaller for those that are like others.

    Model j gets c_j² / Σ c², where c is the diagonal of C in the cos-square transformation of
    the models' correlations (Garthwaite et al., 2012, eq. 3). Duplicates of a model share its
    weight equally, and change no other's.

    Parameters
    ----------
    corr : array_like of shape (p, p)
        A covariance matrix is scaled to correlations.
    predictions : table of points by models
        In place of `corr`.
    log_likelihoods : array_like of shape (p,), optional
        The log marginal likelihoods, up to a constant, for posterior weights (eq. 9).
    tol, max_iter
        See `cos_square`.
    nan_policy : {"raise", "omit", "available"}

    Returns
    -------
    DilutionWeights

    Warns
    -----
    UniquenessWarning
        If the correlations are singular other than through duplicates, as those of nested
        regressions are. Some weights may then be zero.

    See Also
    --------
    cos_square : The transformation behind the weights.

    References
    ----------
    - Garthwaite, P. H., Critchley, F., Anaya-Izquierdo, K. and Mubwandarikwa, E. (2012).
      Orthogonalization of vectors with minimal adjustment. *Biometrika* 99, 787-798.

    Examples
    --------
    >>> qf.dilution_weights([[1, 0, 0], [0, 1, 1], [0, 1, 1]]).weights
    array([0.5 , 0.25, 0.25])
    """
    cov, sample = read_data_or_matrix({"predictions": predictions, "corr": corr}, nan_policy)
    logs = None
    if log_likelihoods is not None:
        cov, logs = _read_log_likelihoods(cov, log_likelihoods)
    correlations, names = _model_correlations(cov), np.array(cov.variables, dtype=object)

    first_copy = (np.abs(correlations) >= _DUPLICATE_CORRELATION).argmax(axis=1)
    distinct, inverse, copies = np.unique(first_copy, return_inverse=True, return_counts=True)
    reduced = Square("corr", correlations[np.ix_(distinct, distinct)], tuple(names[distinct]))
    solution = solve_cos_square(reduced, "newton", tol, max_iter)
    weights = (solution.d / solution.d.sum() / copies)[inverse]
    if solution.rank < len(distinct):
        _warn_dependent(len(distinct), solution.rank, list(names[weights == 0]))
    return DilutionWeights(
        weights=read_only(weights),
        posterior=None if logs is None else read_only(_posterior(weights, logs)),
        duplicates=tuple(tuple(names[inverse == k]) for k in np.flatnonzero(copies > 1)),
        unique=solution.rank == len(distinct),
        _log_likelihoods=logs,
        **source_fields(cov, sample),
        **solution.convergence,
    )


def _model_correlations(cov: Square) -> Floats:
    """Return the models' correlations; raise if a model's predictions are constant."""
    correlation_spectrum(cov, allow_singular=True)
    if constant := [name for name, sd in zip(cov.variables, cov.sd, strict=True) if sd == 0]:
        raise singular_error(
            f"the predictions of {listing(constant)} are constant, so have no correlation with "
            "the others",
            "leave such a model out, and choose its prior weight yourself",
            constant,
        )
    return to_correlations(cov).values


def _read_log_likelihoods(cov: Square, value: Any) -> tuple[Square, Floats]:
    """Match log likelihoods to the models. Return `cov` under their common names, and the logs."""
    table = as_table(value, "log_likelihoods", vector_is_row=True)
    if len(table.values) != 1:
        raise input_error((named("log_likelihoods"), " must have one value for each model"))
    names = common_names(cov, table)
    # A likelihood of zero is legitimate.
    table._replace(values=np.where(table.values == -np.inf, 0, table.values)).check_finite()
    return cov._replace(names=names), np.array(table.ordered(names).values[0])


def _posterior(weights: Floats, logs: Floats) -> Floats:
    """Return the posterior weights, by Bayes's rule, from prior weights and log likelihoods."""
    logs = np.where(weights > 0, logs, -np.inf)
    if logs.max() == -np.inf:
        raise ValueError("every model has a prior weight or a likelihood of zero")
    products = weights * np.exp(logs - logs.max())
    return np.asarray(products / products.sum())


def _warn_dependent(n_models: int, rank: int, unweighted: list[str]) -> None:
    """Warn that dependent models leave the weights open, and name any that get none."""
    problem = f"the correlations of the {n_models:,} distinct models have rank {rank:,}"
    problem += ", so the weights may not be unique"
    if unweighted:
        models = f"{counted(len(unweighted), 'model')}: {listing(unweighted)}"
        problem += f"; a weight of zero, which no data can raise, goes to {models}"
    warn(problem, UniquenessWarning)
