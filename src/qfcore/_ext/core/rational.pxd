from qfcore._ext.core.common cimport Rule


cdef void inverse_root_rule(double lowest, double highest, Rule* rule) noexcept nogil
