from qfcore._ext.common cimport Arena, Table
from qfcore._ext.iterate cimport Iterate, Problem
from qfcore._ext.spectrum cimport Spectrum
from qfcore._ext.status cimport Status


cpdef enum Progress:
    RUNNING
    CONVERGED
    STALLED  # rounding keeps the residual from falling
    FAILED


cdef struct State:
    Spectrum spectrum
    Problem problem
    Iterate now, trial
    double* direction
    bint newton
    double tol, barrier, residual, least_residual, last_change
    Py_ssize_t n_iter, n_idle
    Progress progress


cdef void lay_out(State* s, Arena* arena, Py_ssize_t p) noexcept nogil
cdef Status start(State* s, const Table* v, bint newton, double tol) noexcept nogil
cdef void advance(State* s) noexcept nogil
cdef bint converged(const State* s) noexcept nogil
cdef void assemble(State* s, double* matrix, double* correlations) noexcept nogil
cdef void final_d(const State* s, double* d) noexcept nogil
