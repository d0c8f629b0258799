"""Canonical correlations (Gnanadesikan, 1997, Section 3.3)."""

import itertools
from typing import Annotated, Any

import numpy as np

from qfcore._base.errors import ConvergenceWarning, counted, listing, warn
from qfcore._base.names import default_names, numbered, position_of, side_by_side_names
from qfcore._base.options import as_count, check_choice
from qfcore._base.results import text
from qfcore._base.results.axes import (
    Axes,
    NotExported,
)
from qfcore._base.results.records import Check, Labelled, Record, Script, attributes
from qfcore._base.results.report import Report, TextTable, matrix_table
from qfcore._base.results.result import Result, Style, read_only, result_class, script_input
from qfcore._base.results.tidy import data_frame
from qfcore._base.types import DataFrame, Floats, Names, NanPolicy
from qfcore._multivariate.components.criteria import CRITERIA, Criterion, best_weights
from qfcore._multivariate.diagnostics.partial import held_fixed
from qfcore._multivariate.groups.approximations import four_tests
from qfcore._partition.transformation import transformation_of
from qfcore._samples.arguments import read_covariance
from qfcore._samples.base import require_rows
from qfcore._samples.linalg.covariance import column_signs, correlation_spectrum
from qfcore._samples.moments.moments import Moments
from qfcore._samples.r_input import r_input
from qfcore._samples.same_rows import joined, read_together
from qfcore._samples.sample import CovarianceLike, Sample, SampleLike, read_sample
from qfcore._samples.tables.table import Square


@result_class
class CanonicalCorrelation(Result):
    """Variates of m sets of variables, in r stages. Those of one set are uncorrelated.

    Attributes
    ----------
    correlations : ndarray
        For two sets, of shape (r,), descending. For more, of shape (r, m, m): the correlation
        matrix of each stage's variates.
    coefficients : tuple of m ndarrays of shape (p_j, r)
        They give variates of unit variance.
    loadings : tuple of m ndarrays of shape (p_j, r)
        The correlations of the variables with their own set's variates.
    variates : tuple of m ndarrays of shape (n, r), or None
    pvalues : ndarray of shape (r,), or None
        For two sets and classical moments: that this correlation and all later ones are zero,
        by Rao's F approximation to Wilks's statistic.
    sets : tuple of m tuples of str
    names : tuple of str
        All the variables, with the set's number in front if a name repeats.
    n_iter : int
    converged : bool
    """

    method: str
    correlations: Floats
    coefficients: tuple[Floats, ...]
    loadings: tuple[Floats, ...]
    variates: tuple[Floats, ...] | None
    pvalues: Annotated[Floats, Axes("_axes")] | None
    sets: NotExported[tuple[Names, ...]]
    row_names: Any
    n_omitted: int
    n_iter: int
    converged: bool
    _script: Script | None = None
    _tidy_columns = {"estimate": "_all_coefficients", "set": "_set_numbers"}

    @property
    def names(self) -> Names:
        return side_by_side_names(self.sets, "set")

    @property
    def _axes(self) -> Names:
        return numbered("CV", len(self.correlations))

    @property
    def _set_numbers(self) -> Annotated[list[int], Axes("names")]:
        return [j + 1 for j, names in enumerate(self.sets) for _ in names]

    def to_frame(self) -> DataFrame:
        """The coefficients, with each variable's set counted from 1."""
        frame = data_frame(self._all_coefficients, list(self.names), self._axes)
        return frame.assign(set=self._set_numbers)

    def _report(self, style: Style) -> Report:
        columns: dict[str, Any] = {"stage": self._axes}
        for i, j in itertools.combinations(range(len(self.sets)), 2):
            values = self.correlations if len(self.sets) == 2 else self.correlations[:, i, j]
            columns[f"r({i + 1},{j + 1})"] = [f"{value:.4f}" for value in values]
        if self.pvalues is not None:
            columns["p-value"] = [text.probability(value) for value in self.pvalues]
        loadings = matrix_table(
            "loading",
            self.names,
            self._axes,
            np.vstack(self.loadings),
            ("set", self._set_numbers),
        )
        return Report(
            text.printable(self.method) + " (NOT converged)" * (not self.converged),
            TextTable(columns),
            loadings,
        )

    @property
    def _all_coefficients(self) -> Annotated[Floats, Axes("names", "_axes")]:
        return np.vstack(self.coefficients)

    def _record(self) -> Record:
        keys, axes = numbered("set", len(self.sets)), self._axes

        def by_set(arrays: tuple[Floats, ...], labels: Any) -> dict[str, Labelled]:
            return {
                k: Labelled(a, rows, axes) for k, a, rows in zip(keys, arrays, labels, strict=False)
            }

        return super()._record() | {
            "correlations": Labelled(
                self.correlations, axes, *[keys] * (self.correlations.ndim - 1)
            ),
            "coefficients": by_set(self.coefficients, self.sets),
            "loadings": by_set(self.loadings, self.sets),
            "variates": self.variates and by_set(self.variates, itertools.repeat(self.row_names)),
        }

    def _check(self) -> Check:
        if len(self.sets) > 2:  # which R has nothing for
            return super()._check()
        given = script_input(self._script) | {"n_first": len(self.sets[0])}
        ours = attributes(self, "correlations", "pvalues")
        ours |= {"coefficients": np.vstack(self.coefficients), "loadings": np.vstack(self.loadings)}
        return Check(("samples", "components"), "check_canonical", given, ours, reads_ours=True)


def canonical_correlation(
    *sets: SampleLike,
    given: SampleLike | None = None,
    cov: CovarianceLike | None = None,
    criterion: Criterion = "maxvar",
    n_stages: int | None = None,
    nan_policy: NanPolicy = "raise",
) -> CanonicalCorrelation:
    """The combinations of each set of variables that are most closely related to the others'.

    For two sets this is R's ``cancor``, whose coefficients are ours over sqrt(n - 1), up to sign.
    Here the largest loading in the first set is positive, and so are its correlations with the
    other sets, except where ``"sumcor"`` decides their signs.

    Parameters
    ----------
    *sets : tables of the same rows
        Or with `cov`, lists of its variables' names or positions.
    given : like one of the sets, optional
        Variables to hold fixed. The correlations are then partial: those of the sets' residuals
        from their regressions on these. So are the variates and the loadings.
    cov : matrix or Moments, optional
    criterion : {"maxvar", "sumcor", "ssqcor", "genvar", "minvar"}
        For more than two sets. Of the correlation matrix of the variates, they maximise the
        largest eigenvalue, the sum or the sum of squares; or minimise the determinant or the
        smallest eigenvalue. The middle three iterate, and may find only a local optimum.
    n_stages : int, optional
        By default, the size of the smallest set.
    nan_policy : {"raise", "omit"}

    Returns
    -------
    CanonicalCorrelation

    See Also
    --------
    principal_components : The main directions of one set.
    diagnostics.canonical_outliers : The rows that move these correlations.

    References
    ----------
    - Gnanadesikan, R. (1997). *Methods for Statistical Data Analysis of Multivariate Observations*,
      second edition. Wiley, New York.
    - Kettenring, J. R. (1971). Canonical analysis of several sets of variables. *Biometrika* 58,
      433-451.

    Examples
    --------
    >>> iris = qf.datasets.iris()
    >>> qf.canonical_correlation(iris.iloc[:, 1:3], iris.iloc[:, 3:]).correlations.round(3)
    array([0.941, 0.124])
    """
    check_choice(criterion, "criterion", CRITERIA)
    if len(sets) < 2:
        raise ValueError("canonical_correlation needs at least 2 sets of variables")
    rows = row_names = None
    arguments = {f"set {j + 1}": own for j, own in enumerate(sets)}
    arguments |= {} if given is None else {"given": given}
    if cov is None:
        samples = read_together("without cov, canonical_correlation", nan_policy, arguments)
        names = tuple(s.names for s in samples)
        sample = joined(samples, "the sets", side_by_side_names(names, "set"))
        whole = sample._expanded_rows()
        require_rows([sample], whole.p + 1)
        joint, n, n_omitted = sample._covariance().values, sample.n or 0, sample.n_omitted
        rows, row_names = whole.values - sample.mean, whole.row_labels
        rows[~sample._used_mask()] = np.nan
    else:
        matrix = read_covariance(cov, "cov")
        (joint, names), n_omitted = _chosen(matrix, arguments), matrix.n_omitted
        n = (cov.n or 0) if isinstance(cov, Sample | Moments) and cov.method == "classical" else 0
        if n and read_sample(cov, "cov", "raise")._features:
            n = 0  # the tests are for independent, complete rows

    unadjusted, n_given, title = joint, 0, "Canonical correlations"
    if given is not None:
        slopes, joint = _without_last(joint, names)
        n_given = len(slopes)
        unnamed = names[-1] == default_names(n_given)
        held = counted(n_given, "other variable") if unnamed else listing(names[-1])
        title = f"Partial canonical correlations, given {held},"
        names = names[:-1]
        rows = None if rows is None else rows[:, :-n_given] - rows[:, -n_given:] @ slopes

    sizes = [len(own) for own in names]
    count = min(sizes) if n_stages is None else as_count(n_stages, "n_stages")
    if count > min(sizes):
        raise ValueError(f"n_stages must be from 1 to {min(sizes)}, not {count}")
    blocks = _blocks(sizes)
    if len(sets) > 2 and criterion == "genvar":
        correlation_spectrum(
            Square("the covariance matrix of the sets", joint, side_by_side_names(names, "set"))
        )
    spheres = [
        transformation_of(
            Square(f"the covariance matrix of set {j + 1}", joint[b, b].copy(), own), None
        ).matrix.T
        for j, (b, own) in enumerate(zip(blocks, names, strict=True))
    ]
    pvalues, n_iter, converged = None, 0, True
    if len(sets) == 2:
        left, values, right = np.linalg.svd(spheres[0].T @ joint[blocks[0], blocks[1]] @ spheres[1])
        coefficients = [spheres[0] @ left[:, :count], spheres[1] @ right[:count].T]
        values = np.minimum(values, 1)
        if n - n_given > sum(sizes):
            pvalues = _pvalues(values, sizes, n - n_given)[:count]
    else:
        coefficients, n_iter, converged = _by_stages(joint, spheres, criterion, count)

    def loadings() -> list[Floats]:
        return [
            joint[b, b] @ c / np.sqrt(joint[b, b].diagonal())[:, None]
            for b, c in zip(blocks, coefficients, strict=True)
        ]

    signs = column_signs(loadings()[0])
    coefficients = [read_only(c * signs) for c in coefficients]
    pairs = list(zip(blocks, coefficients, strict=True))
    phi = np.array([[((a * (joint[i, j] @ b)).sum(axis=0)) for j, b in pairs] for i, a in pairs])

    def script() -> Record:
        known = {"mean": np.zeros(len(unadjusted)), "cov": unadjusted}
        return {"sample": r_input(sample) if cov is None else known, "n": n, "n_given": n_given}

    return CanonicalCorrelation(
        method=f"{title} of {len(sets)} sets" + f", by {criterion}" * (len(sets) > 2),
        correlations=read_only(
            values[:count] if len(sets) == 2 else np.clip(phi.transpose(2, 0, 1), -1, 1)
        ),
        coefficients=tuple(coefficients),
        loadings=tuple(map(read_only, loadings())),
        variates=None if rows is None else tuple(read_only(rows[:, b] @ c) for b, c in pairs),
        pvalues=pvalues,
        sets=names,
        row_names=row_names,
        n_omitted=n_omitted,
        n_iter=n_iter,
        converged=converged,
        _script=script,
    )


def _blocks(sizes: list[int]) -> list[slice]:
    return [
        slice(end - size, end) for size, end in zip(sizes, itertools.accumulate(sizes), strict=True)
    ]


def _without_last(joint: Floats, names: tuple[Names, ...]) -> tuple[Floats, Floats]:
    """The slopes of the other sets on the last, and the covariance of their residuals."""
    whole = Square("the covariance matrix of the sets", joint, side_by_side_names(names, "set"))
    *sets, last = (range(whole.p)[block] for block in _blocks(list(map(len, names))))
    for j, own in enumerate(sets):  # afterwards, rounding could hide a dependency
        what = f"the covariance matrix of set {j + 1} and given"
        correlation_spectrum(whole.only([*own, *last])._replace(argument=what))
    slopes, left = held_fixed(whole, last, range(last.start))
    return slopes, left.values


def _chosen(cov: Square, sets: dict[str, Any]) -> tuple[Floats, tuple[Names, ...]]:
    correlation_spectrum(cov, allow_singular=True)
    variables = cov.variables
    chosen = [
        [position_of(name, variables, argument) for name in ([own] if np.ndim(own) == 0 else own)]
        for argument, own in sets.items()
    ]
    order = list(itertools.chain(*chosen))
    if len(set(order)) < len(order) or not all(chosen):
        raise ValueError("each set must have some variables, and no variable may be in two")
    return cov.values[np.ix_(order, order)], tuple(
        tuple(variables[j] for j in own) for own in chosen
    )


def _pvalues(correlations: Floats, sizes: list[int], n: int) -> Floats:
    roots = correlations**2 / np.maximum(1 - correlations**2, 1e-300)
    p, q = sizes
    return read_only(
        np.array([four_tests(roots[k:], p - k, q - k, n - 1 - q)[1, -1] for k in range(len(roots))])
    )


def _by_stages(
    joint: Floats, spheres: list[Floats], criterion: str, count: int
) -> tuple[list[Floats], int, bool]:
    """After each stage, a set keeps the part of its space that is uncorrelated with its variate."""
    from scipy.linalg import block_diag, null_space

    stages, n_iter, converged = [], 0, True
    for _ in range(count):
        basis, blocks = block_diag(*spheres), _blocks([sphere.shape[1] for sphere in spheres])
        r = basis.T @ joint @ basis
        weights, sweeps, settled = best_weights(r, blocks, criterion)
        if criterion != "sumcor":
            weights *= np.where(weights[:, 0] @ r @ weights < 0, -1, 1)
        own = [weights[block, j] for j, block in enumerate(blocks)]
        stages.append([sphere @ a for sphere, a in zip(spheres, own, strict=True)])
        spheres = [sphere @ null_space(a[None]) for sphere, a in zip(spheres, own, strict=True)]
        n_iter, converged = n_iter + sweeps, converged and settled
    if not converged:
        warn(f"{criterion} did not converge in {counted(n_iter, 'sweep')}", ConvergenceWarning)
    return [np.column_stack(columns) for columns in zip(*stages, strict=True)], n_iter, converged
