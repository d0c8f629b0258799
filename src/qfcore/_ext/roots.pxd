from qfcore._ext.spectrum cimport Spectrum
from qfcore._ext.status cimport Status


cdef Status corr_max_matrix(Spectrum* s, const double* rotation, double* out) noexcept nogil
