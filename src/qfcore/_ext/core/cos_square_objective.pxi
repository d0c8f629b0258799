# The cos-square objective at one point: its value, its derivatives, and a bound on its maximum.
#
# The objective, 2 tr (C V C)^(1/2) - tr C^2, is concave in d = diag(C^2), with gradient g - 1.


cdef FactoredGram new_factored(Arena* arena, Py_ssize_t p) noexcept nogil:
    return FactoredGram(p, p, take(arena, p * p), BY_SVD, take(arena, p * p), take(arena, p * p),
                        take(arena, p * p), take(arena, 5 * p), take(arena, svd_work_size(p)))


cdef Iterate new_iterate(Arena* arena, Py_ssize_t p) noexcept nogil:
    return Iterate(take(arena, p), take(arena, p), take(arena, p), take(arena, p * p),
                   take(arena, p * p), 0, False)


cdef bint evaluate_objective(FactoredGram* problem, Iterate* x) noexcept nogil:
    """Compute the objective and g at `x.d`, and return False if that fails.

    Working on F C, not C V C, keeps twice the digits.
    """
    cdef Py_ssize_t p = problem.p, rank = problem.rank, i, k
    cdef double* c = problem.vectors
    for i in range(p):
        c[i] = sqrt(x.d[i])
        if not (0 < c[i] < 1e150):
            return False
    scale_columns(problem, problem.factor, c)
    x.is_approximate = problem.method == BY_EIGEN and svd_by_eigen(problem, x)
    if not x.is_approximate:
        if not wide_svd(rank, p, problem.wide, problem.method == BY_JACOBI, x.singular,
                        problem.square, x.basis, problem.work):
            return False
        if problem.method != BY_JACOBI:
            problem.method = BY_SVD
            if x.singular[rank - 1] < 1e-5 * x.singular[0] and is_graded(problem, c):
                problem.method = BY_JACOBI
                return evaluate_objective(problem, x)

    matmul(rank, p, rank, problem.square, x.is_approximate, x.basis, False, x.polar)
    column_products(problem, problem.factor, x.polar, x.g)
    x.objective = 0
    for i in range(p):
        x.g[i] /= c[i]
        x.objective += x.d[i] * (2 * x.g[i] - 1)
    for k in range(rank):
        if not x.singular[k] > 0:
            return False
    return isfinite(x.objective)


cdef bint svd_by_eigen(FactoredGram* problem, Iterate* x) noexcept nogil:
    """Find the SVD of F C from the eigenvectors of F C C F', leaving W' in `square`.

    Return False if too few digits would remain.
    """
    cdef Py_ssize_t p = problem.p, rank = problem.rank, i, k
    matmul(rank, rank, p, problem.wide, False, problem.wide, True, problem.square)
    if not symmetric_eigen(rank, problem.square, x.singular, problem.work):
        return False
    if not x.singular[0] > max(1e-9 * x.singular[rank - 1], 1e-250):
        return False
    matmul(rank, p, rank, problem.square, False, problem.wide, False, x.basis)
    for k in range(rank):
        x.singular[k] = sqrt(x.singular[k])
        for i in range(p):
            x.basis[k * p + i] /= x.singular[k]
    return True


cdef bint is_graded(FactoredGram* problem, const double* c) noexcept nogil:
    """Return whether the columns of F C differ so in length that short ones would lose digits."""
    cdef double* variances = problem.vectors + problem.p
    cdef double shortest = 1e308, longest = 0, length
    cdef Py_ssize_t i
    column_products(problem, problem.factor, problem.factor, variances)
    for i in range(problem.p):
        length = c[i] * sqrt(variances[i])
        shortest, longest = min(shortest, length), max(longest, length)
    return longest > 100 * shortest


cdef void scale_columns(FactoredGram* problem, const double* a, const double* v) noexcept nogil:
    """Compute wide = a diag(v)."""
    cdef Py_ssize_t p = problem.p, i, k
    for k in range(problem.rank):
        for i in range(p):
            problem.wide[k * p + i] = a[k * p + i] * v[i]


cdef void column_products(
    const FactoredGram* problem, const double* a, const double* b, double* out
) noexcept nogil:
    """Compute out = diag(a'b)."""
    cdef Py_ssize_t p = problem.p, i, k
    for i in range(p):
        out[i] = 0
    for k in range(problem.rank):
        for i in range(p):
            out[i] += a[k * p + i] * b[k * p + i]


cdef void diagonal_in_basis(
    FactoredGram* problem, const Iterate* x, const double* v
) noexcept nogil:
    """Compute square = Q diag(v) Q'."""
    scale_columns(problem, x.basis, v)
    matmul(problem.rank, problem.rank, problem.p, problem.wide, False, x.basis, True,
           problem.square)


cdef void hessian_product(
    FactoredGram* problem, const Iterate* x, const double* v, double* out
) noexcept nogil:
    """Compute H v = diag(Q' (K * (Q diag(v) Q')) Q); -H is the Hessian in relative changes of d."""
    cdef Py_ssize_t rank = problem.rank, k
    diagonal_in_basis(problem, x, v)
    for k in range(rank * rank):
        problem.square[k] *= problem.kernel[k]
    matmul(rank, problem.p, rank, problem.square, False, x.basis, False, problem.wide)
    column_products(problem, x.basis, problem.wide, out)


cdef void prepare_hessian(FactoredGram* problem, const Iterate* x, double* diagonal) noexcept nogil:
    """Compute K_kl = r_k r_l / (r_k + r_l) from the singular values r, and the diagonal of H."""
    cdef Py_ssize_t rank = problem.rank, p = problem.p, k, m
    cdef const double* r = x.singular
    for k in range(rank):
        for m in range(rank):
            problem.kernel[k * rank + m] = r[k] * (r[m] / (r[k] + r[m]))
    for k in range(rank * p):
        problem.work[k] = x.basis[k] * x.basis[k]
    matmul(rank, p, rank, problem.kernel, False, problem.work, False, problem.wide)
    column_products(problem, problem.work, problem.wide, diagonal)


cdef void newton_direction(
    FactoredGram* problem, const Iterate* x, double barrier, double* direction
) noexcept nogil:
    """Solve for Newton's step, as relative changes of d, by conjugate gradients.

    The function is the objective plus barrier * sum(log d). The ridge d (1 - g) is that of a
    primal-dual interior-point method. It keeps a weight that must shrink from overshooting zero,
    and vanishes at the answer.
    """
    cdef Py_ssize_t p = problem.p, i
    cdef double* ridge = problem.vectors
    cdef double* diagonal = ridge + p
    cdef double* residual = diagonal + p
    cdef double* search = residual + p
    cdef double* image = search + p
    cdef double size = 0, previous, curvature, step, worst = 0, gradient = 0, target

    prepare_hessian(problem, x, diagonal)
    for i in range(p):
        ridge[i] = max(x.d[i] * (1 - x.g[i]), barrier)
        diagonal[i] += ridge[i]
        residual[i] = x.d[i] * (x.g[i] - 1) + barrier
        search[i] = residual[i] / diagonal[i]
        direction[i] = 0
        size += residual[i] * search[i]
        worst = max(worst, fabs(search[i]))
        gradient = max(gradient, fabs(residual[i]) / x.d[i])
    # Solve more exactly as the answer nears, which keeps the convergence fast.
    target = worst * min(0.03, max(gradient, 1e-4))

    for _ in range(3 * p + 20):
        hessian_product(problem, x, search, image)
        curvature = 0
        for i in range(p):
            image[i] += ridge[i] * search[i]
            curvature += search[i] * image[i]
        if not curvature > 0:
            return
        step, previous, size, worst = size / curvature, size, 0, 0
        for i in range(p):
            direction[i] += step * search[i]
            residual[i] -= step * image[i]
            size += residual[i] * (residual[i] / diagonal[i])
            worst = max(worst, fabs(residual[i] / diagonal[i]))
        if worst <= target:
            return
        for i in range(p):
            search[i] = residual[i] / diagonal[i] + size / previous * search[i]


cdef double duality_gap(FactoredGram* problem, const Iterate* x) noexcept nogil:
    """Return a bound on how far the objective is from its maximum.

    The maximum is at most tr(T^(-1) V) for any positive definite T with a diagonal up to 1. Two
    such T are S over its largest diagonal entry, and S scaled to a unit diagonal.
    """
    cdef Py_ssize_t p = problem.p, rank = problem.rank, i, k, m
    cdef double* excess = problem.vectors
    cdef double trace = 0, largest = 0, scaled = 0, entry
    for i in range(p):
        trace += x.d[i] * x.g[i]
        largest = max(largest, x.g[i])
        excess[i] = sqrt(x.g[i]) - 1
    if rank < p:
        return max(largest * trace - x.objective, 0)
    diagonal_in_basis(problem, x, excess)
    for k in range(rank):
        for m in range(rank):
            entry = problem.square[k * rank + m] + (k == m)
            scaled += entry * entry * x.singular[m] * (x.singular[m] / x.singular[k])
    return max(min(largest * trace, scaled) - x.objective, 0)
