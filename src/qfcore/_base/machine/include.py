"""Where the C header is."""

from importlib.resources import files
from pathlib import Path


def get_include() -> str:
    """The folder that holds ``qfcore.h``, for a C or C++ compiler's ``-I``.

    See Also
    --------
    simd_level : Which kernels the C API uses.

    Examples
    --------
    >>> import os
    >>> os.listdir(qf.get_include())
    ['qfcore.h']
    """
    return str(Path(str(files("qfcore") / "include" / "qfcore.h")).parent)
