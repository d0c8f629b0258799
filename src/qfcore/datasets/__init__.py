"""The data of the examples in the publications that qfcore implements."""

from importlib import resources

from qfcore._base.types import DataFrame

__all__ = ["athletes", "banknotes", "detergent", "iris", "pitprops"]


def _read_csv(name: str) -> DataFrame:
    import pandas as pd

    with resources.files(__name__).joinpath(name).open("rb") as file:
        return pd.read_csv(file)


def banknotes() -> DataFrame:
    """Six measurements, in millimetres, of 100 genuine and 100 counterfeit Swiss bank notes.

    The columns are ``status``, ``length``, ``left`` and ``right`` (the height on each side),
    ``lower`` and ``upper`` (from the inner frame to that border), and ``diagonal``.

    Credit: Flury and Riedwyl (1988), as in the R package mclust.

    See Also
    --------
    mahalanobis : Has an example on these data.

    References
    ----------
    - Flury, B. and Riedwyl, H. (1988). *Multivariate Statistics: A Practical Approach*.

    Examples
    --------
    >>> qf.datasets.banknotes().shape
    (200, 7)
    """
    return _read_csv("banknotes.csv")


def athletes() -> DataFrame:
    """Nine measurements of 100 female and 102 male athletes.

    The columns are ``sex``, ``sport``, ``Wt`` (weight), ``Ht`` (height), ``Rcc`` (red cell
    count), ``Hg`` (haemoglobin), ``Hc`` (haematocrit), ``Wcc`` (white cell count), ``Ferr``
    (plasma ferritin), ``Bfat`` (percentage of body fat) and ``SSF`` (sum of skin folds).

    Credit: the Australian Institute of Sport; Cook and Weisberg (1994), as in the R package sn.

    See Also
    --------
    hotelling : Has an example on these data.

    References
    ----------
    - Cook, R. D. and Weisberg, S. (1994). *An Introduction to Regression Graphics*. Wiley, New
      York.

    Examples
    --------
    >>> qf.datasets.athletes().shape
    (202, 11)
    """
    return _read_csv("athletes.csv")


def pitprops() -> DataFrame:
    """The correlations of 13 physical properties of 180 pit props cut from Corsican pine.

    Credit: Jeffers (1967), as in Table 1 of Garthwaite et al. (2012). That table has two misprints,
    which are corrected here: the entry for ``bowmax`` and ``moist`` is -0.054, and that for
    ``whorls`` and ``ringbut`` is 0.679.

    See Also
    --------
    collinearity : Has an example on these data.

    References
    ----------
    - Jeffers, J. N. R. (1967). Two case studies in the application of principal component analysis.
      *Applied Statistics* 16, 225-236.
    - Garthwaite, P. H., Critchley, F., Anaya-Izquierdo, K. and Mubwandarikwa, E. (2012).
      Orthogonalization of vectors with minimal adjustment. *Biometrika* 99, 787-798.

    Examples
    --------
    >>> qf.datasets.pitprops().shape
    (13, 13)
    """
    table = _read_csv("pitprops.csv")
    return table.set_axis(table.columns)


def detergent() -> DataFrame:
    """32 runs of a process that makes detergent: a quarter of a factorial in seven factors.

    The factors ``A`` to ``G`` are -1 or 1. The responses are ``rate`` and ``stick`` (stickiness).

    Credit: Roy et al. (1971), as in Exhibit 45a of Gnanadesikan (1997).

    See Also
    --------
    gamma_fit : Has an example on these data.

    References
    ----------
    - Roy, S. N., Gnanadesikan, R. and Srivastava, J. N. (1971). *Analysis and Design of Certain
      Quantitative Multiresponse Experiments*. Pergamon Press, Oxford.
    - Gnanadesikan, R. (1997). *Methods for Statistical Data Analysis of Multivariate Observations*,
      second edition. Wiley, New York.

    Examples
    --------
    >>> qf.datasets.detergent().shape
    (32, 9)
    """
    return _read_csv("detergent.csv")


def iris() -> DataFrame:
    """The ``species``, and the sizes in centimetres of sepals and petals, of 150 irises.

    Credit: Anderson (1935) and Fisher (1936), as in R.

    See Also
    --------
    manova : Has an example on these data.

    References
    ----------
    - Anderson, E. (1935). The irises of the Gaspe Peninsula. *Bulletin of the American Iris
      Society* 59, 2-5.
    - Fisher, R. A. (1936). The use of multiple measurements in taxonomic problems. *Annals of
      Eugenics* 7, 179-188.

    Examples
    --------
    >>> qf.datasets.iris().shape
    (150, 5)
    """
    return _read_csv("iris.csv")
