"""The corr-max transformation."""

from functools import cached_property
from typing import Annotated, Any

import numpy as np

from qfcore._base.machine.blas import single_threaded_blas
from qfcore._base.machine.limits import require_memory
from qfcore._base.messages import Option, Words
from qfcore._base.names import default_names
from qfcore._base.pickling import unless_stored
from qfcore._base.results import text
from qfcore._base.results.axes import (
    Axes,
    ByVariablePair,
    NotExported,
)
from qfcore._base.results.records import Check, Labelled, Record, attributes
from qfcore._base.results.report import Report, TextTable
from qfcore._base.results.result import Result, Style, read_only, result_class
from qfcore._base.results.tidy import data_frame, long_table
from qfcore._base.types import DataFrame, Floats, Names, RotationLike, SetsLike
from qfcore._ext import roots as core
from qfcore._partition.rotation import as_rotation
from qfcore._partition.sets import Sets, as_sets
from qfcore._samples.arguments import read_covariance
from qfcore._samples.linalg.covariance import ILL_CONDITIONED, refuse, warn_ill_conditioned
from qfcore._samples.linalg.wide_root import WideRoot
from qfcore._samples.moments.moments import Moments
from qfcore._samples.sample import CovarianceLike, Sample
from qfcore._samples.tables.low_rank import MOST_DENSE, LowRank
from qfcore._samples.tables.table import Square

# Garthwaite and Koch (2016) consider a rotation at or below this, read to two decimals.
_LOW_CORRELATION = 0.8

# At these orders OpenBLAS gains little from its threads, which then spin on the cores that the
# rows or resamples need next.
_ON_ONE_THREAD = range(41, 513)


@result_class
class CorrMax(Result):
    """The map w = A (x - mu) whose components are uncorrelated and most like the variables.

    Attributes
    ----------
    matrix : ndarray of shape (p, p)
        A, with a row for each component and a column for each variable.
    correlations : ndarray of shape (p, p)
        Of each variable (a row; rotated, if there is a rotation) with each component.
    names, variables : tuple of str
        Of the components and of the original variables. They differ only under rotation.
    cov : ndarray of shape (p, p)
    rotation : ndarray of shape (p, p), or None
    sets : dict of str to tuple of str, or None
        The components that make up each contribution, if there are sets or factors. A variable
        of a set is whitened among the others before it is correlated with a component.
    """

    matrix: Annotated[Floats, Axes("names", "variables")] = unless_stored("_dense_matrix")
    names: Names
    variables: Names
    cov: NotExported[Floats] = unless_stored("_dense_cov")
    rotation: Floats | None
    n_omitted: int
    _smallest_eigenvalue: float  # of the correlation matrix
    _sets: Sets | None = None
    _within: Floats | None = None  # with sets, W, which whitens each and takes the place of D
    _low_rank: LowRank | None = None  # in place of `cov`, `matrix` and `_within`
    _title = "Corr-max transformation"

    @cached_property
    def _wide(self) -> WideRoot:
        assert self._low_rank
        return WideRoot(self._low_rank, self._sets.larger() if self._sets else ())

    @cached_property
    def _dense_cov(self) -> Floats:
        assert self._low_rank
        return read_only(self._low_rank.dense())

    @cached_property
    def _dense_matrix(self) -> Floats:
        p = len(self.names)
        require_memory(40 * p * p, f"the corr-max matrix of {p:,} variables")
        if self._sets:
            return _matrix_of(Square("the covariance", self.cov), None, self._sets)[0]
        return read_only(self._wide.apply(np.eye(p)).T.copy())

    @cached_property
    def _whitening(self) -> Floats | None:
        if self._low_rank and self._sets:
            return _within_sets(Square("the covariance", self.cov), self._sets)
        return self._within

    @cached_property
    def _standardizer(self) -> Floats:
        """The inverse of the map Γ D from variables to rotated, standardised ones."""
        within = self._whitening
        back = np.diag(np.sqrt(self.cov.diagonal())) if within is None else np.linalg.inv(within)
        return np.asarray(back if self.rotation is None else back @ self.rotation.T)

    @cached_property
    def _root(self) -> Floats:
        """Γ R^(1/2) Γ': the covariances of the rotated variables with the components."""
        root: Floats = self.matrix @ self.cov
        within = self._whitening
        root = root / np.sqrt(self.cov.diagonal()) if within is None else root @ within.T
        if self.rotation is not None:
            root = root @ self.rotation.T
        return (root + root.T) / 2

    @property
    def sets(self) -> dict[str, Names] | None:
        if self._sets is None:
            return None
        members = zip(self._sets.names, self._sets.members(), strict=True)
        return {name: tuple(self.names[j] for j in where) for name, where in members}

    @cached_property
    def _contribution_correlations(self) -> Floats:
        """One for each contribution; for a set, the mean of its members'."""
        own = self._wide.correlations() if self._low_rank else self.correlations.diagonal()
        return read_only(self._sets.sum(own) / self._sets.sizes if self._sets else own)

    @cached_property
    def correlations(self) -> ByVariablePair:
        # Theorems 3 and 5 (iv). The length of a row is its variable's standard deviation.
        sd: Floats = np.linalg.norm(self._root, axis=1, keepdims=True)
        return read_only(self._root / sd)

    def to_frame(self) -> DataFrame:
        """The matrix A, with its labels."""
        return data_frame(self.matrix, list(self.names), self.variables)

    def _report(self, style: Style) -> Report:
        if self._is_too_wide:
            return Report(f"Corr-max transformation of {len(self.names):,} variables; see .matrix")
        own = self._contribution_correlations
        cells = correlation_cells(own[self._sets.codes] if self._sets else own)
        columns = [(name, text.numbers(self.matrix[:, j])) for j, name in enumerate(self.variables)]
        return Report(
            "Corr-max transformation",
            TextTable([("component", self.names), *columns, ("correlation ", cells)]),
            correlation_note(self),
        )

    @cached_property
    def _is_ill_conditioned(self) -> bool:
        if self._low_rank or ILL_CONDITIONED * self._smallest_eigenvalue > len(self.names):
            return False
        _, smallest, largest = core.corr_max(self.cov, None, np.empty(self.cov.shape))
        return largest > ILL_CONDITIONED * smallest

    @property
    def _is_low_rank(self) -> bool:
        """Whether its p x p matrices are made only on request."""
        return self._low_rank is not None

    @property
    def _rotated_sd(self) -> Floats:
        """The standard deviations of the standardised variables, after their rotation."""
        return np.asarray(np.linalg.norm(self._root, axis=1))

    def _for_covariance(self, cov: Square) -> "CorrMax":
        """Return the transformation of another covariance, with the same rotation and sets."""
        return assembled(cov, self.rotation, self.names, self._sets)

    @property
    def _is_too_wide(self) -> bool:
        return self._low_rank is not None and len(self.names) > MOST_DENSE

    def _shared_record(self) -> Record:
        """The fields that a partition exports too."""
        variables, rotation = self.variables, self.rotation
        return {
            "cov": None if self._is_too_wide else Labelled(self.cov, variables, variables),
            "rotation": None if rotation is None else Labelled(rotation, self.names, variables),
            **({"sets": self.sets} if self._sets else {}),
        }

    def _tidy(self) -> DataFrame:
        return long_table({"term": self.variables, "with": self.names}, {"estimate": self.matrix.T})

    def _record(self) -> Record:
        return super()._record() | self._shared_record()

    def _check(self) -> Check:
        given = {"cov": self.cov, **r_options(self)}
        ours = attributes(self, "matrix", "correlations")
        return Check(("samples", "partition"), "check_corr_max", given, ours)


def r_options(transformation: CorrMax) -> Record:
    """What R needs to make the same transformation of a covariance."""
    sets = transformation._sets
    return {"rotation": transformation.rotation, "sets": None if sets is None else sets.codes + 1}


def _is_low(correlation: float) -> bool:
    return round(correlation, 2) <= _LOW_CORRELATION


def correlation_cells(correlations: Floats) -> list[str]:
    return [f"{c:.2f}{'*' if _is_low(c) else ' '}" for c in correlations.tolist()]


def correlation_note(transformation: CorrMax) -> Words:
    names = (transformation._sets or transformation).names
    pairs = zip(names, transformation._contribution_correlations.tolist(), strict=True)
    low = [text.printable(name) for name, correlation in pairs if _is_low(correlation)]
    if not low:
        return ""
    is_wide = transformation._low_rank is not None
    listed, remedy = ", ".join(low), Option("rotation")
    if text.shortened(len(names), is_wide)[1]:
        listed, remedy = f"{len(low):,} of the {len(names):,}", Option("sets")
    return (
        f"* Correlation with its component at or below {_LOW_CORRELATION}: {listed}.\n"
        "  Collinearity blurs these contributions",
        ("; consider ", remedy),
        ".",
    )


def transformation_of(cov: Square, rotation: Any, sets: Any = None, owner: Any = None) -> CorrMax:
    """`cov` must not be the caller's own array: the result keeps it.

    If the `owner` of that covariance is a `Moments` or a `Sample`, it remembers the last result.
    """
    p = len(cov.values)
    if p > 1000 and not (cov.low_rank and rotation is None):
        require_memory(48 * p * p, f"the corr-max matrix of {p:,} variables")
    variables = cov.names or default_names(p)
    turn = None if rotation is None else as_rotation(rotation, cov.names, p)
    gamma, names = turn or (None, variables)
    grouping = (
        as_sets(sets, variables, cov.factors, turn) if cov.factors or sets is not None else None
    )
    if not isinstance(owner, Moments | Sample):
        return assembled(cov, gamma, names, grouping)
    memo = (owner if isinstance(owner, Moments) else owner._moments)._memo
    codes = grouping and (grouping.names, grouping.codes.tobytes())
    key = variables, names, gamma is not None and gamma.tobytes(), codes
    if (found := memo.get(key)) is None:
        found = assembled(cov, gamma, names, grouping)
        memo.clear()
        memo[key] = found
    elif found._is_ill_conditioned:
        warn_ill_conditioned(cov)
    return found


def assembled(cov: Square, gamma: Floats | None, names: Names, sets: Sets | None) -> CorrMax:
    if cov.low_rank and gamma is None:
        fields: dict[str, Any] = {"_low_rank": cov.low_rank, "_smallest_eigenvalue": 0.0}
    else:
        cov = cov.dense() if cov.low_rank else cov
        matrix, smallest, within = _matrix_of(cov, gamma, sets)
        fields = {
            "matrix": matrix,
            "cov": read_only(cov.values),
            "_smallest_eigenvalue": smallest,
            "_within": within,
        }
    return CorrMax(
        names=names,
        variables=cov.names or default_names(len(names)),
        rotation=None if gamma is None else read_only(gamma),
        n_omitted=cov.n_omitted,
        _sets=sets,
        **fields,
    )


def _matrix_of(
    cov: Square, gamma: Floats | None, sets: Sets | None
) -> tuple[Floats, float, Floats | None]:
    """A, the smallest eigenvalue of the correlations, and with sets, W."""
    matrix, within = np.empty(cov.values.shape), None
    if len(matrix) in _ON_ONE_THREAD:
        with single_threaded_blas():
            status, smallest, largest = core.corr_max(cov.values, gamma, matrix)
    else:
        status, smallest, largest = core.corr_max(cov.values, gamma, matrix)
    if status:
        refuse(status, cov)
    if largest > ILL_CONDITIONED * smallest:
        warn_ill_conditioned(cov)
    if sets is not None:
        within = _within_sets(cov, sets)
        whitened = within @ cov.values @ within.T
        if status := core.corr_max((whitened + whitened.T) / 2, gamma, matrix)[0]:
            refuse(status, cov)
        matrix = matrix @ within
    return read_only(matrix), smallest, within


def _within_sets(cov: Square, sets: Sets) -> Floats:
    within = np.diag(1 / cov.sd)
    for where in sets.larger():
        block, matrix = np.ix_(where, where), np.empty((len(where), len(where)))
        if status := core.corr_max(cov.values[block], None, matrix)[0]:
            refuse(status, cov)
        within[block] = matrix
    return within


def corr_max(
    cov: CovarianceLike, *, rotation: RotationLike | None = None, sets: SetsLike | None = None
) -> CorrMax:
    """The corr-max transformation, A = Γ (D Σ D)^(-1/2) D.

    D scales the variables to unit variance, and Γ is the rotation. Of all A with
    A'A = Σ^(-1), this one has the greatest sum of correlations between each variable and
    its own component (Garthwaite and Koch, 2016, Theorems 1 and 5). Without rotation it is
    R's ``whitening::whiteningMatrix(cov, method = "ZCA-cor")``.

    Parameters
    ----------
    cov : array_like of shape (p, p), or Moments
    rotation : optional
        Replaces collinear variables by combinations, and leaves the other components as
        they are. One of:

        - groups of names or positions, such as ``[("Hg", "Hc"), ("Bfat", "SSF")]``. A pair
          becomes its sum and difference, a larger group its mean and Helmert contrasts;
        - a mapping from each group of d variables to d - 1 contrasts, which the mean then
          follows, or to d orthogonal rows (Appendix B). Rows are scaled to unit length, and
          may be given as a mapping from their names;
        - an orthogonal p x p matrix.
    sets : mapping from a name to variables, optional
        Such as ``{"fat": ["Bfat", "SSF"]}``. Each set is whitened within itself first, and a
        partition gives it one contribution, which no linear recoding of its variables changes.
        A factor of a `Sample` is a set already, and can be named as a member of a larger one.

    Returns
    -------
    CorrMax

    See Also
    --------
    partition : Splits a quadratic form by this transformation.
    whiten : Applies it, or another, to a table.
    cos_max : The same idea for the columns of a data matrix.

    References
    ----------
    - Garthwaite, P. H. and Koch, I. (2016). Evaluating the contributions of individual variables to
      a quadratic form. *Australian & New Zealand Journal of Statistics* 58, 99-119.

    Examples
    --------
    >>> cov = [[4.0, 1.92], [1.92, 1.0]]
    >>> qf.corr_max(cov).correlations
    array([[0.8, 0.6],
           [0.6, 0.8]])
    >>> qf.corr_max(cov, rotation=[(0, 1)]).names
    ('x1+x2', 'x1-x2')
    """
    return transformation_of(read_covariance(cov, "cov", for_partition=True), rotation, sets, cov)
