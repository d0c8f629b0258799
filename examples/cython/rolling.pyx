# cython: language_level=3, boundscheck=False, wraparound=False
"""Each row of a series, scored against the rows just before it."""

from qfcore.capi cimport (
    QF_OK,
    qf_corr_max,
    qf_moments,
    qf_moments_work_size,
    qf_partition,
    qf_partition_work_size,
    qf_root_work_size,
    qf_status_text,
)

import numpy as np


def rolling_contributions(const double[:, ::1] x, Py_ssize_t window):
    """A row of contributions for each row of `x` after the first `window`."""
    cdef Py_ssize_t n = x.shape[0], p = x.shape[1], t = 0
    cdef Py_ssize_t size = max(
        qf_moments_work_size(p), qf_root_work_size(p), qf_partition_work_size(p)
    )
    if size < 0 or not 0 < window < n:
        raise ValueError("x needs some columns, and more rows than the window")
    cdef unsigned char[::1] work = np.empty(size, np.uint8)
    cdef double[::1] mean = np.empty(p), cov = np.empty(p * p), matrix = np.empty(p * p)
    cdef double[:, ::1] out = np.empty((n - window, p))
    cdef int status = QF_OK

    with nogil:
        for t in range(window, n):
            status = (
                qf_moments(window, p, &x[t - window, 0], p, 1, &mean[0], &cov[0], &work[0], size)
                or qf_corr_max(p, &cov[0], p, 1, NULL, &matrix[0], NULL, &work[0], size)
                or qf_partition(1, p, &x[t, 0], p, 1, &mean[0], &matrix[0], 1.0,
                                &out[t - window, 0], NULL, &work[0], size)
            )
            if status != QF_OK:
                break
    if status != QF_OK:
        raise ValueError(f"at row {t}, {qf_status_text(status).decode()}")
    return np.asarray(out)
