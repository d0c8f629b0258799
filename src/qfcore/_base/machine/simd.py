"""Which SIMD kernels run."""

import os

from qfcore._base.options import check_choice
from qfcore._ext import simd


def simd_level() -> str:
    """The instruction set of the kernels in use: ``"baseline"``, ``"avx2"`` or ``"avx512"``.

    It is the best that the CPU has, unless the environment variable ``QFCORE_SIMD`` names
    a lower one when qfcore is first used. On ARM the baseline is NEON.

    See Also
    --------
    get_include : The header of the C API.

    Examples
    --------
    >>> qf.simd_level() in ("baseline", "avx2", "avx512")
    True
    """
    return simd.active_level()


if _requested := os.environ.get("QFCORE_SIMD", "").strip().lower():
    check_choice(_requested, "on this CPU, QFCORE_SIMD", simd.supported_levels())
    simd.activate(_requested)
