"""The data of the examples in Garthwaite and Koch (2016)."""

from importlib import resources
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    import pandas as pd

__all__ = ["athletes", "banknotes"]


def _read(name: str) -> "pd.DataFrame":
    import pandas as pd

    with resources.files(__name__).joinpath(name).open("rb") as file:
        return pd.read_csv(file)


def banknotes() -> "pd.DataFrame":
    """Six measurements, in millimetres, of 100 genuine and 100 counterfeit Swiss bank notes.

    The columns are ``status``, ``length``, ``left`` and ``right`` (the height on each side),
    ``lower`` and ``upper`` (from the inner frame to that border), and ``diagonal``.

    Credit: Flury and Riedwyl (1988), *Multivariate Statistics: A Practical Approach*, as in
    the R package mclust.

    Examples
    --------
    >>> qf.datasets.banknotes().shape
    (200, 7)
    """
    return _read("banknotes.csv")


def athletes() -> "pd.DataFrame":
    """Nine measurements of 100 female and 102 male athletes.

    The columns are ``sex``, ``sport``, ``Wt`` (weight), ``Ht`` (height), ``Rcc`` (red cell
    count), ``Hg`` (haemoglobin), ``Hc`` (haematocrit), ``Wcc`` (white cell count), ``Ferr``
    (plasma ferritin), ``Bfat`` (percentage of body fat) and ``SSF`` (sum of skin folds).

    Credit: the Australian Institute of Sport; Cook and Weisberg (1994), *An Introduction to
    Regression Graphics*, as in the R package sn.

    Examples
    --------
    >>> qf.datasets.athletes().shape
    (202, 11)
    """
    return _read("athletes.csv")
