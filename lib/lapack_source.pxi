# In the library, the core takes BLAS and LAPACK from the system.

cdef extern from "system_lapack.h" nogil:
    void dgemm(...)
    void dsyrk(...)
    void dgejsv(...)
    void dgesdd(...)
    void dgesvj(...)
    void dsyevd(...)
