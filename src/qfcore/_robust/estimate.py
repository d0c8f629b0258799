"""The mean and covariance of a sample, by any method."""

import inspect
from collections.abc import Callable
from typing import Any

from qfcore._base.complete import Mask, spread_over, usable_rows, whole_table
from qfcore._base.convert import Floats
from qfcore._base.errors import ConvergenceWarning, counted, listing, warn
from qfcore._base.inputs import Table
from qfcore._base.moments import Moments, NanPolicy
from qfcore._base.options import as_count, as_number, check_choice
from qfcore._base.result import Labelled
from qfcore._base.samples import Sample, as_sample
from qfcore._base.summarize import finished, summary_of
from qfcore._robust.fit import Fit
from qfcore._robust.m_estimates import huber, t_estimate
from qfcore._robust.shrinkage import shrunk
from qfcore._robust.sum_difference import SCALES, sum_difference
from qfcore._robust.trimming import pair_trimmed, trimmed

METHODS: dict[str, Callable[..., Fit]] = {
    "trimmed": trimmed,
    "pair-trimmed": pair_trimmed,
    "t": t_estimate,
    "huber": huber,
    "sum-difference": sum_difference,
    "shrinkage": shrunk,
}


class RobustMoments(Moments):
    """`Moments` by another method than the classical one.

    Attributes
    ----------
    weights : ndarray of shape (n,), or None
        Of each row in the mean, for the methods that weigh rows; NaN for a row left out.
    n_iter : int
    converged : bool
    shrinkage : (float, float)
        Of the correlations and of the variances. For ``"sum-difference"``, the first is the
        total shift of Fisher's z.
    """

    weights: Floats | None
    n_iter: int
    converged: bool
    shrinkage: tuple[float, float]

    def _details(self) -> str:
        line = f"\nMethod: {self.method}"
        if any(self.shrinkage):
            first, second = self.shrinkage
            return f"{line}; correlations shrunk by {first:.3g}, variances by {second:.3g}"
        ending = "converged" if self.converged else "NOT converged"
        return (
            f"{line}; {ending} after {counted(self.n_iter, 'iteration')}" if self.n_iter else line
        )

    def _record(self) -> dict[str, Any]:
        return {
            **super()._record(),
            "estimator": self.method,
            "weights": self.weights,
            "n_iter": self.n_iter,
            "converged": self.converged,
            "shrinkage": Labelled(self.shrinkage, ["correlations", "variances"]),
        }


def moments(
    data: Any,
    *,
    method: str = "classical",
    nan_policy: NanPolicy = "raise",
    trim: float | None = None,
    df: float | None = None,
    scale: str | None = None,
    tol: float | None = None,
    max_iter: int | None = None,
) -> Moments:
    """The mean and covariance matrix of a table. In R: ``colMeans(data)`` and ``cov(data)``.

    An offset that is large beside the spread, as in timestamps, costs no accuracy.

    Parameters
    ----------
    data : table of rows by variables
        For the classical method, also an iterable of such chunks, or a Dask collection.
    method : str
        ``"classical"``, or one of these. Equations are those of Gnanadesikan (1997), and all
        but ``"t"`` estimate the covariance itself in normal data.

        - ``"trimmed"``: of the rows nearest to their own moments (74);
        - ``"pair-trimmed"``: likewise of the differences between up to 2,000 rows (75);
        - ``"t"``: Maronna's, the maximum likelihood of a multivariate t (75b). In R:
          ``MASS::cov.trob``;
        - ``"huber"``: weights that fall as 1 / distance beyond a radius (75c);
        - ``"sum-difference"``: a pair of variables at a time, and then shrunk until positive
          definite (70 to 72a);
        - ``"shrinkage"``: not robust, but of full rank even with more variables than rows
          (Schäfer and Strimmer, 2005). In R: ``corpcor::cov.shrink``.
    nan_policy : {"raise", "omit"}
        Whether a row with a missing value is an error, or is left out and counted.
    trim : float, optional
        The share trimmed: 0.25 of the rows, or 0.4375 of the pairs. For ``"huber"``, the share
        of normal data beyond the radius, 0.1.
    df : float, optional
        For ``"t"``; 5 by default.
    scale : {"trimmed", "winsorized", "mad", "pairs"}, optional
        For ``"sum-difference"``: how the spread of one variable is measured.
    tol, max_iter : optional
        For the methods that iterate. `tol` bounds the last step, in standard deviations.

    Returns
    -------
    Moments
        For any method but the classical one, `RobustMoments`.

    Examples
    --------
    >>> qf.moments([[1, 2], [3, 2], [5, 8]]).cov
    array([[ 4.,  6.],
           [ 6., 12.]])
    >>> qf.moments([1, 2, 3, 1000], method="trimmed").mean
    array([2.])
    """
    check_choice(method, "method", ("classical", *METHODS))
    given = {"trim": trim, "df": df, "scale": scale, "tol": tol, "max_iter": max_iter}
    options = _checked(method, {name: v for name, v in given.items() if v is not None})
    if method == "classical":
        return _classical(as_sample(data, "data", nan_policy))
    return robust_moments(whole_table(data, f"method={method!r}"), method, nan_policy, **options)


def _classical(sample: Sample) -> Moments:
    _, source, names, _, n, n_omitted = sample
    if isinstance(source, Moments):
        return source
    if n == 1:
        rows = "complete row" if n_omitted else "row"
        raise ValueError(f"data has 1 {rows}, but a covariance needs at least 2")
    summary = summary_of(source) if isinstance(source, Table) else source.summary
    out = finished(summary, "data", names)
    return object.__new__(Moments)._set(out[0], out[2:], n, names, n_omitted, out[1])


def _checked(method: str, options: dict[str, Any]) -> dict[str, Any]:
    for name, value in options.items():
        takers = [m for m, fit in METHODS.items() if name in inspect.signature(fit).parameters]
        if method not in takers:
            raise ValueError(f"{name} applies only to the method {listing(takers, 'or')}")
        if name == "scale":
            check_choice(value, name, tuple(SCALES))
        elif name == "max_iter":
            options[name] = as_count(value, name)
        elif name == "trim":
            most = 0.75 if method == "pair-trimmed" else 0.5
            if not 0 <= as_number(value, name) <= most:
                raise ValueError(f"trim must be from 0 to {most}, not {value}")
        elif as_number(value, name) <= 0:
            raise ValueError(f"{name} must be positive, not {value}")
    return options


def robust_moments(
    table: Table, method: str, nan_policy: NanPolicy, **options: Any
) -> RobustMoments:
    by_pairs = method in ("shrinkage", "sum-difference")
    if by_pairs and len(table.values) < 3:
        raise ValueError(f"method={method!r} needs at least 3 rows, not {len(table.values)}")
    complete, used = usable_rows(table, nan_policy, 3 if by_pairs else table.p + 2)
    return as_moments(METHODS[method](complete, **options), complete, used)


def as_moments(fit: Fit, table: Table, used: Mask) -> RobustMoments:
    if not fit.converged:
        warn(
            f"the {fit.estimator.method} estimate did not converge in "
            f"{counted(fit.n_iter, 'iteration')}; raise max_iter. Too many outliers, or many rows "
            "on one plane, can be the cause",
            ConvergenceWarning,
        )
    result, n = object.__new__(RobustMoments), len(table.values)
    result._set(fit.mean, fit.cov, n, table.names, len(used) - n)
    vars(result).update(
        _estimator=fit.estimator,
        weights=None if fit.weights is None else spread_over(fit.weights, used),
        n_iter=fit.n_iter,
        converged=fit.converged,
        shrinkage=fit.shrinkage,
    )
    return result
