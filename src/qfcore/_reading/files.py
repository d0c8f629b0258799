"""The one way in for a user's file."""

import os
from typing import TYPE_CHECKING

from qfcore._base.options import as_path

if TYPE_CHECKING:
    import pandas as pd


def read_table(path: str | os.PathLike[str], *, name: str | None = None) -> "pd.DataFrame":
    """Read a data frame or a matrix that R saved as ``.rds`` or ``.RData``.

    Any of R's compressions will do, and the suffix plays no part. Row names become the index,
    factors become categories, and ``NA`` is missing. No code in the file is run.

    Parameters
    ----------
    path : str or path
    name : str, optional
        Which table to read, if the file holds several: an object of an ``.RData`` file, or
        an element of a list.

    Returns
    -------
    pandas.DataFrame

    Examples
    --------
    >>> qf.export(qf.corr_max([[4, 0], [0, 1]]), "test.rds")
    >>> qf.read_table("test.rds", name="matrix")
         x1   x2
    x1  0.5  0.0
    x2  0.0  1.0
    """
    from qfcore._reading.r_files import read_r_table  # rdata takes long to import

    return read_r_table(as_path(path), name)
