# How F C is decomposed. Each way is slower than the last, and more accurate.
cdef enum Precision:
    BY_EIGEN
    BY_SVD
    BY_JACOBI


# The cos-square problem for V = F'F, and space to work on it.
cdef struct Factored:
    Py_ssize_t p, rank
    double* factor   # [rank][p]
    Precision precision
    double* wide     # [rank][p]
    double* square   # [rank][rank]
    double* kernel   # [rank][rank]
    double* vectors  # [5][p]
    double* work


# With C = diag(d)^(1/2), the singular value decomposition F C = W diag(roots) Q.
cdef struct Iterate:
    double* d
    double* g      # [p], the diagonal of S = C^(-1) (C V C)^(1/2) C^(-1); all 1 at the answer
    double* roots  # [rank]
    double* basis  # [rank][p], Q
    double* turn   # [rank][p], W Q, so that X'U = F' turn
    double objective
    bint rough     # made BY_EIGEN


cdef double duality_gap(Factored* problem, const Iterate* x) noexcept nogil
