"""The compiled core, for Cython (``from qfcore.capi cimport ...``), Numba, C and C++.

``qfcore.h``, in the folder that `qfcore.get_include` gives, documents each function.
"""

from cpython.pycapsule cimport PyCapsule_New

import qfcore._base.simd  # no-cython-lint: it applies QFCORE_SIMD


cdef extern from *:
    """
    #define QF_IMPLEMENTATION
    #include "qfcore.h"
    """
    const int QF_API_VERSION
    ctypedef struct qf_api_table:
        pass


include "_ext/capi/arguments.pxi"
include "_ext/capi/roots.pxi"
include "_ext/capi/moments.pxi"
include "_ext/capi/rows.pxi"
include "_ext/capi/cos_square.pxi"
include "_ext/capi/bootstrap.pxi"


cdef int qf_api_version() noexcept nogil:
    return QF_API_VERSION


cdef const char* qf_status_text(int status) noexcept nogil:
    if status == QF_OK:
        return "success"
    if status == QF_NOT_FINITE:
        return "a value is NaN or infinite, or a result overflowed"
    if status == QF_ASYMMETRIC:
        return "the matrix is not symmetric"
    if status == QF_INDEFINITE:
        return "the matrix is indefinite"
    if status == QF_SINGULAR:
        return "the matrix is singular: too few rows, or constant or linearly dependent variables"
    if status == QF_NOT_CONVERGED:
        return "an iteration did not converge"
    if status == QF_OUT_OF_RANGE:
        return "a variance is too small or too large for double precision"
    if status == QF_BAD_ARGUMENT:
        return "a size, pointer or option is not valid, or the rotation is not orthogonal"
    if status == QF_WORK_TOO_SMALL:
        return "the workspace is too small"
    if status == QF_NO_MEMORY:
        return "the workspace could not be allocated"
    return "unknown status"


# In the order of qf_api_table. New entries go at the end.
cdef void* table[15]
table[:] = [
    <void*>qf_api_version,
    <void*>qf_status_text,
    <void*>qf_root_work_size,
    <void*>qf_sqrtm,
    <void*>qf_inv_sqrtm,
    <void*>qf_corr_max,
    <void*>qf_moments_work_size,
    <void*>qf_moments,
    <void*>qf_partition_work_size,
    <void*>qf_partition,
    <void*>qf_components,
    <void*>qf_cos_square_work_size,
    <void*>qf_cos_square,
    <void*>qf_bootstrap_work_size,
    <void*>qf_bootstrap,
]
_table = PyCapsule_New(table, "qfcore.capi._table", NULL)
API_VERSION = QF_API_VERSION
