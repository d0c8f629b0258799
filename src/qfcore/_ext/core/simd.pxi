# Access to the SIMD level in use. kernels/dispatch.c holds it for all who call the core.


cdef extern from "kernels.h" nogil:
    const Kernels* qf_supported_kernels(int index)
    const Kernels* qf_active_kernels()
    void qf_activate_kernels(const Kernels* kernels)


cdef const Kernels* supported_kernels(int index) noexcept nogil:
    return qf_supported_kernels(index)


cdef const Kernels* active_kernels() noexcept nogil:
    return qf_active_kernels()


cdef void activate_kernels(const Kernels* kernels) noexcept nogil:
    qf_activate_kernels(kernels)
