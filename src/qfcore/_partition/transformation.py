"""The corr-max transformation: its class, and its computation for one covariance or a stack.

Its matrix is A = Γ R^(-1/2) D, where D standardises the variables, R is their correlation matrix,
and Γ is any rotation. With sets, D gives way to W, which also whitens each set within itself.
"""

from functools import cached_property
from typing import Annotated, Any

import numpy as np

from qfcore._base.machine.limits import require_memory
from qfcore._base.machine.threads import single_threaded_blas
from qfcore._base.messages import Option, Words, input_error
from qfcore._base.names import default_names
from qfcore._base.pickling import fallback_to
from qfcore._base.results import text
from qfcore._base.results.axes import Axes, ByVariablePair, NotExported, data_frame, long_table
from qfcore._base.results.records import Check, Labelled, Record, present_attributes
from qfcore._base.results.report import Report, Style, TextTable
from qfcore._base.results.result import Result, read_only, result_class
from qfcore._base.types import DataFrame, Floats, Names, RotationLike, SetsLike
from qfcore._ext import roots as core
from qfcore._ext.spectrum import rank_tolerance
from qfcore._partition.regrouping import Sets, as_rotation, as_sets
from qfcore._samples.arguments import read_covariance
from qfcore._samples.linalg.covariance import (
    ILL_CONDITIONED,
    raise_for_status,
    warn_ill_conditioned,
)
from qfcore._samples.linalg.roots import WideRoot
from qfcore._samples.moments.moments import Moments
from qfcore._samples.sample import CovarianceLike, Sample
from qfcore._samples.tables.table import MAX_DENSE, LowRank, Square

# Garthwaite and Koch (2016) consider a rotation at or below this, read to two decimals.
_LOW_CORRELATION = 0.8

# At these orders OpenBLAS gains little from its threads, which then spin on the cores that the
# rows or resamples need next.
_SINGLE_THREAD_ORDERS = range(41, 513)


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

    matrix: Annotated[Floats, Axes("names", "variables")] = fallback_to("_dense_matrix")
    names: Names
    variables: Names
    cov: NotExported[Floats] = fallback_to("_dense_cov")
    rotation: Floats | None
    _smallest_eigenvalue: float  # of the correlation matrix
    _sets: Sets | None = None
    _within: Floats | None = None  # with sets, the matrix W that whitens each, in place of D
    _low_rank: LowRank | None = None  # in place of `cov`, `matrix` and `_within`
    _title = "Corr-max transformation"

    @cached_property
    def _wide_root(self) -> WideRoot:
        """What applies the transformation of a low-rank covariance without a p x p matrix."""
        assert self._low_rank
        return WideRoot(self._low_rank, self._sets.non_singletons() if self._sets else ())

    @cached_property
    def _dense_cov(self) -> Floats:
        assert self._low_rank
        return read_only(self._low_rank.dense())

    @cached_property
    def _dense_matrix(self) -> Floats:
        """The field `matrix`, formed at first use if the covariance is kept in low-rank form."""
        p = len(self.names)
        require_memory(40 * p * p, f"the corr-max matrix of {p:,} variables")
        if self._sets:
            return _corr_max_matrix(Square("the covariance", self.cov), None, self._sets)[0]
        return read_only(self._wide_root.apply(np.eye(p)).T.copy())

    @cached_property
    def _whitening(self) -> Floats | None:
        """The matrix W that whitens each set within itself, or None without sets."""
        if self._low_rank and self._sets:
            return _whiten_within_sets(Square("the covariance", self.cov), self._sets)
        return self._within

    @cached_property
    def _unstandardizer(self) -> Floats:
        """The matrix that takes rotated, standardised variables back to the original ones."""
        within = self._whitening
        inverse = np.diag(np.sqrt(self.cov.diagonal())) if within is None else np.linalg.inv(within)
        return np.asarray(inverse if self.rotation is None else inverse @ self.rotation.T)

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
        """Each variable's correlation with its component; for a set, the mean of its members'."""
        r = self._wide_root.correlations() if self._low_rank else self.correlations.diagonal()
        return read_only(self._sets.sum(r) / self._sets.sizes if self._sets else r)

    @cached_property
    def correlations(self) -> ByVariablePair:
        # Theorems 3 and 5 (iv). The length of a row is its variable's standard deviation.
        return read_only(self._root / self._rotated_sd[:, None])

    def to_frame(self) -> DataFrame:
        """Return the matrix A, with its labels."""
        return data_frame(self.matrix, list(self.names), self.variables)

    def _report(self, style: Style) -> Report:
        if self._is_too_wide:
            return Report(f"Corr-max transformation of {len(self.names):,} variables; see .matrix")
        r = self._contribution_correlations
        cells = correlation_cells(r[self._sets.codes] if self._sets else r)
        columns = [(name, text.numbers(self.matrix[:, j])) for j, name in enumerate(self.variables)]
        return Report(
            "Corr-max transformation",
            TextTable([("component", self.names), *columns, ("correlation ", cells)]),
            self._correlation_note(),
        )

    def _correlation_note(self) -> Words:
        """Return the footnote on contributions whose correlations are starred as low, if any."""
        names = (self._sets or self).names
        pairs = zip(names, self._contribution_correlations.tolist(), strict=True)
        low = [name for name, correlation in pairs if is_low_correlation(correlation)]
        if not low:
            return ""
        listed, remedy = text.names(low), Option("rotation")
        if text.truncate_variables(len(names), self._is_low_rank)[1]:
            listed, remedy = f"{len(low):,} of the {len(names):,}", Option("sets")
        return (
            f"* Correlation with its component at or below {_LOW_CORRELATION}: {listed}.\n"
            "  Collinearity blurs these contributions",
            ("; consider ", remedy),
            ".",
        )

    @cached_property
    def _is_ill_conditioned(self) -> bool:
        if self._low_rank or ILL_CONDITIONED * self._smallest_eigenvalue > len(self.names):
            return False
        _, smallest, largest = core.corr_max(self.cov, None, np.empty(self.cov.shape))
        return largest > ILL_CONDITIONED * smallest

    @property
    def _is_low_rank(self) -> bool:
        """Whether the covariance is kept in low-rank form, with p x p matrices made on request."""
        return self._low_rank is not None

    @property
    def _rotated_sd(self) -> Floats:
        """The standard deviations of the standardised variables, after their rotation."""
        return np.asarray(np.linalg.norm(self._root, axis=1))

    def _for_covariance(self, cov: Square) -> "CorrMax":
        """Return the transformation of another covariance, with the same rotation and sets."""
        return build_corr_max(cov, self.rotation, self.names, self._sets)

    @property
    def _is_too_wide(self) -> bool:
        """Whether its p x p matrices are too large to print or export."""
        return self._is_low_rank and len(self.names) > MAX_DENSE

    def _shared_record(self) -> Record:
        """Return the covariance, rotation and sets for export, here and by a `Partition`."""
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
        inputs = {"cov": self.cov, **self._r_options()}
        ours = present_attributes(self, "matrix", "correlations")
        return Check(("samples", "partition"), "check_corr_max", inputs, ours)

    def _r_options(self) -> Record:
        """Return the rotation and sets that R needs to make the same transformation."""
        return {"rotation": self.rotation, "sets": self._sets.codes + 1 if self._sets else None}

    def _require_r_size(self) -> None:
        """Raise if there are too many variables for an R script."""
        if self._is_too_wide:
            raise input_error(
                f"an R script works with p x p matrices, so it takes at most {MAX_DENSE:,} "
                "variables",
                "check a result from fewer, or export to .rds and compare in R",
            )


def is_low_correlation(correlation: float) -> bool:
    return round(correlation, 2) <= _LOW_CORRELATION


def correlation_cells(correlations: Floats) -> list[str]:
    """Format correlations for a printed table, with a star on the low ones."""
    return [f"{c:.2f}{'*' if is_low_correlation(c) else ' '}" for c in correlations.tolist()]


def transformation_of(cov: Square, rotation: Any, sets: Any = None, owner: Any = None) -> CorrMax:
    """Return the corr-max transformation of `cov`, with the user's `rotation` and `sets`.

    `cov` must not be the caller's own array, as the result keeps it. If the `owner` of that
    covariance is a `Moments` or a `Sample`, it caches the last result.
    """
    p = len(cov.values)
    if p > 1000 and not (cov.low_rank and rotation is None):
        require_memory(48 * p * p, f"the corr-max matrix of {p:,} variables")
    variables = cov.names or default_names(p)
    rotated = None if rotation is None else as_rotation(rotation, cov.names, p)
    rotation_matrix, names = rotated or (None, variables)
    if cov.factors or sets is not None:
        sets = as_sets(sets, variables, cov.factors, rotated)
    if not isinstance(owner, Moments | Sample):
        return build_corr_max(cov, rotation_matrix, names, sets)
    memo = (owner if isinstance(owner, Moments) else owner._moments)._memo
    sets_key = None if sets is None else (sets.names, sets.codes.tobytes())
    key = variables, names, None if rotation_matrix is None else rotation_matrix.tobytes(), sets_key
    if (transformation := memo.get(key)) is None:
        transformation = build_corr_max(cov, rotation_matrix, names, sets)
        memo.clear()
        memo[key] = transformation
    elif transformation._is_ill_conditioned:
        warn_ill_conditioned(cov)
    return transformation


def build_corr_max(
    cov: Square, rotation: Floats | None, names: Names, sets: Sets | None
) -> CorrMax:
    """Compute a `CorrMax`. For a low-rank `cov` and no rotation, its matrix is made on request."""
    if cov.low_rank and rotation is None:
        fields: dict[str, Any] = {"_low_rank": cov.low_rank, "_smallest_eigenvalue": 0.0}
    else:
        cov = cov.dense() if cov.low_rank else cov
        matrix, smallest, within = _corr_max_matrix(cov, rotation, sets)
        fields = {
            "matrix": matrix,
            "cov": read_only(cov.values),
            "_smallest_eigenvalue": smallest,
            "_within": within,
        }
    return CorrMax(
        names=names,
        variables=cov.names or default_names(len(names)),
        rotation=None if rotation is None else read_only(rotation),
        n_omitted=cov.n_omitted,
        _sets=sets,
        **fields,
    )


def _corr_max_matrix(
    cov: Square, rotation: Floats | None, sets: Sets | None
) -> tuple[Floats, float, Floats | None]:
    """Return the corr-max matrix, the least eigenvalue of the correlations, and the sets' whitener.

    The last is None without sets. Raise if `cov` is singular, and warn if it is nearly so.
    """
    matrix, within = np.empty(cov.values.shape), None
    if len(matrix) in _SINGLE_THREAD_ORDERS:
        with single_threaded_blas():
            status, smallest, largest = core.corr_max(cov.values, rotation, matrix)
    else:
        status, smallest, largest = core.corr_max(cov.values, rotation, matrix)
    if status:
        raise_for_status(status, cov)
    if largest > ILL_CONDITIONED * smallest:
        warn_ill_conditioned(cov)
    if sets is not None:
        within = _whiten_within_sets(cov, sets)
        whitened = within @ cov.values @ within.T
        if status := core.corr_max((whitened + whitened.T) / 2, rotation, matrix)[0]:
            raise_for_status(status, cov)
        matrix = matrix @ within
    return read_only(matrix), smallest, within


def _whiten_within_sets(cov: Square, sets: Sets) -> Floats:
    """Return the sets' whitener: a block of each set's corr-max matrix, and 1 / sd for the rest."""
    within = np.diag(1 / cov.sd)
    for where in sets.non_singletons():
        block, matrix = np.ix_(where, where), np.empty((len(where), len(where)))
        if status := core.corr_max(cov.values[block], None, matrix)[0]:
            raise_for_status(status, cov)
        within[block] = matrix
    return within


def corr_max_stack(
    covs: Floats,
    rotation: Floats | None = None,
    sets: Sets | None = None,
    noise: Floats | float = 0.0,
    anchor: Floats | None = None,
) -> Floats:
    """Return the transposed corr-max matrix of each covariance.

    It is NaN for one that is singular, or has a variance of no more than `noise`. If one fixed
    covariance is given as `anchor`, each set is first whitened by its block of that. Recoding a set
    then rotates its components in the same way for every matrix, so they can be compared.
    """
    p, variances = covs.shape[-1], covs.diagonal(axis1=1, axis2=2)
    is_valid: Any = (variances > noise).all(axis=1) & np.isfinite(covs).all(axis=(1, 2))
    sd = np.sqrt(np.where(is_valid[:, None], variances, 1))[:, :, None]
    corr = np.where(is_valid[:, None, None], covs / sd / sd.swapaxes(1, 2), np.eye(p))
    if sets and sets.non_singletons():
        within = np.tile(np.eye(p), (len(covs), 1, 1))
        for where in sets.non_singletons():
            block = np.s_[:, where[:, None], where]
            anchored = np.eye(len(where))[None]
            if anchor is not None:
                anchor_cov, scale = anchor[block[1:]], np.sqrt(anchor.diagonal()[where])
                anchored = _inverse_roots((anchor_cov / scale / scale[:, None])[None]) / scale
                anchored = anchored * sd[:, where].swapaxes(1, 2)
            anchored_corr = anchored @ corr[block] @ anchored.swapaxes(1, 2)
            within[block] = _inverse_roots(anchored_corr) @ anchored
        is_valid &= ~np.isnan(within).any(axis=(1, 2))
        within[~is_valid] = corr[~is_valid] = np.eye(p)
        within_t = within.swapaxes(1, 2)
        matrices = within_t @ _inverse_roots(within @ corr @ within_t) / sd
    else:
        matrices = _inverse_roots(corr) / sd
    matrices[~is_valid] = np.nan
    return np.asarray(matrices if rotation is None else matrices @ rotation.T)


def _inverse_roots(corr: Floats) -> Floats:
    """Return R^(-1/2) for each matrix R of a stack; NaN for one that is singular."""
    corr, out = np.ascontiguousarray(corr + corr.swapaxes(1, 2)) / 2, np.empty(corr.shape)
    if not core.roots(corr, True, True, out)[0]:
        return out
    values, vectors = np.linalg.eigh(corr)
    values[values[:, 0] <= rank_tolerance(corr.shape[-1]) * values[:, -1]] = np.nan
    return np.asarray(vectors / np.sqrt(values)[:, None] @ vectors.swapaxes(1, 2))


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
