"""The mean and covariance of a sample, by any method."""

from typing import get_args

from qfcore._base.options import check_choice
from qfcore._base.types import NanPolicy
from qfcore._samples.moments.moments import Moments
from qfcore._samples.robust.methods import Method, checked_options
from qfcore._samples.robust.sum_difference import ScaleName
from qfcore._samples.sample import Sample, SampleLike, read_sample


def moments(
    data: SampleLike,
    *,
    method: Method = "classical",
    nan_policy: NanPolicy = "raise",
    trim: float | None = None,
    df: float | None = None,
    scale: ScaleName | None = None,
    tol: float | None = None,
    max_iter: int | None = None,
) -> Moments:
    """The mean and covariance matrix of a table. In R: ``colMeans(data)`` and ``cov(data)``.

    An offset that is large beside the spread, as in timestamps, costs no accuracy.

    Parameters
    ----------
    data : table of rows by variables, or Sample
        The classical method holds only one chunk of it at a time.
    method : str
        ``"classical"``, or one of these. Equations are those of Gnanadesikan (1997), and all
        but ``"t"`` estimate the covariance itself in normal data.

        - ``"mcd"``: the minimum covariance determinant from fixed starts, reweighted as in Cerioli
          (2010). In R, nearly: ``robustbase::covMcd``;
        - ``"trimmed"``: of the rows nearest to their own moments (74);
        - ``"pair-trimmed"``: likewise of the differences between up to 2,000 rows (75);
        - ``"t"``: Maronna's, the maximum likelihood of a multivariate t (75b). In R:
          ``MASS::cov.trob``;
        - ``"huber"``: weights that fall as 1 / distance beyond a radius (75c);
        - ``"sum-difference"``: a pair of variables at a time, and then shrunk until positive
          definite (70 to 72a);
        - ``"shrinkage"``: not robust, but of full rank even with more variables than rows
          (Schäfer and Strimmer, 2005). In R: ``corpcor::cov.shrink``.
    nan_policy : {"raise", "omit", "available"}
        Whether a row with a missing value is an error, is left out and counted, or is used with
        the cells that it has. The last gives the maximum likelihood of normal data whose cells are
        missing at random, with the covariance times n / (n - 1). In R: ``lavaan::lavCor(data,
        missing = "ml")``.
    trim : float, optional
        The share trimmed: 0.25 of the rows, 0.5 for ``"mcd"``, or 0.4375 of the pairs. For
        ``"huber"``, the share of normal data beyond the radius, 0.1.
    df : float, optional
        For ``"t"``; 5 by default.
    scale : {"trimmed", "winsorized", "mad", "pairs"}, optional
        For ``"sum-difference"``: how the spread of one variable is measured.
    tol, max_iter : optional
        For the methods that iterate, and for missing cells. `tol` is in standard deviations.

    Returns
    -------
    Moments
        For any method but the classical one, and for incomplete rows, `RobustMoments`.

    See Also
    --------
    Sample : The same estimates, with the rows kept.
    outliers : Flags the rows that are far from the rest.

    References
    ----------
    - Gnanadesikan, R. (1997). *Methods for Statistical Data Analysis of Multivariate Observations*,
      second edition. Wiley, New York.
    - Cerioli, A. (2010). Multivariate outlier detection with high-breakdown estimators. *Journal of
      the American Statistical Association* 105, 147-156.
    - Schäfer, J. and Strimmer, K. (2005). A shrinkage approach to large-scale covariance matrix
      estimation and implications for functional genomics. *Statistical Applications in Genetics and
      Molecular Biology* 4, article 32.

    Examples
    --------
    >>> qf.moments([[1, 2], [3, 2], [5, 8]]).cov
    array([[ 4.,  6.],
           [ 6., 12.]])
    >>> qf.moments([1, 2, 3, 1000], method="trimmed").mean
    array([2.])
    """
    check_choice(method, "method", get_args(Method))
    settings = {"trim": trim, "df": df, "scale": scale, "tol": tol, "max_iter": max_iter}
    policy = data._nan_policy if isinstance(data, Sample) else nan_policy
    passed = {name: value for name, value in settings.items() if value is not None}
    options = checked_options(method, passed, policy == "available")
    sample = read_sample(data, "data", nan_policy, method=method, options=options, factors=True)
    if options and sample._used_design().incomplete:
        return sample._estimate_moments(options)
    return sample.moments
