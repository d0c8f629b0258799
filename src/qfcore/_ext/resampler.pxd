from qfcore._ext.bootstrap cimport Problem
from qfcore._ext.common cimport Arena


cdef void lay_out_problem(Problem* problem, Arena* arena) noexcept nogil
cdef void prepare(
    Problem* problem, const double* weights, const double* magnitude, double smallest_eigenvalue
) noexcept nogil
