cdef void inverse_root_rule(double lowest, double highest, Rule* rule) noexcept nogil
