# How F C is decomposed. Each way is slower than the last, and more accurate.
cdef enum Decomposition:
    BY_EIGEN
    BY_SVD
    BY_JACOBI


# The cos-square problem for V = F'F, and space to work on it.
cdef struct FactoredGram:
    Py_ssize_t p, rank
    double* factor   # [rank][p]
    Decomposition method
    double* wide     # [rank][p]
    double* square   # [rank][rank]
    double* kernel   # [rank][rank]
    double* vectors  # [5][p]
    double* work


# With C = diag(d)^(1/2), the singular value decomposition F C = W diag(singular) Q.
cdef struct Iterate:
    double* d
    double* g            # [p], the diagonal of S = C^(-1) (C V C)^(1/2) C^(-1); all 1 at the answer
    double* singular     # [rank]
    double* basis        # [rank][p], Q
    double* polar        # [rank][p], the polar factor W Q, so that X'U = F' polar
    double objective
    bint is_approximate  # made BY_EIGEN


cdef double duality_gap(FactoredGram* problem, const Iterate* x) noexcept nogil
