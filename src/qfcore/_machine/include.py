"""Where the C header is."""

from pathlib import Path


def get_include() -> str:
    """The folder that holds ``qfcore.h``, for a C or C++ compiler's ``-I``.

    Examples
    --------
    >>> import os
    >>> os.listdir(qf.get_include())
    ['qfcore.h']
    """
    return str(Path(__file__).parents[1] / "include")
