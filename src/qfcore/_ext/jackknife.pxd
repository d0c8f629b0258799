from qfcore._ext.common cimport SumsWork, Table
from qfcore._ext.resamples cimport Counter


cdef void downdate(
    Counter* c, const Table* sample, const double* row_weights, double* totals, double* sums,
    const SumsWork* work,
) noexcept nogil
cdef void finish_downdate(
    const Counter* c, Py_ssize_t p, const double* center, const double* factors, double* means,
    double* raw,
) noexcept nogil
