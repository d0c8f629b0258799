# P-values and limits.


cdef qf_null t_squared(Py_ssize_t p, double df, double factor) noexcept nogil:
    """`factor` times the statistic is Hotelling's T², from a covariance on `df` degrees."""
    return qf_null(QF_F, p, df - p + 1, factor * (df - p + 1) / (df * p), 0, 0)


cdef bint is_null(const qf_null* null) noexcept nogil:
    if null == NULL or not (0 < null.df1 < INFINITY and 0 < null.factor < INFINITY):
        return False
    if null.distribution == QF_CHI_SQUARED:
        return null.cells >= 0 and (null.rows == 0 or null.rows > null.cells)
    if null.distribution != QF_F and null.distribution != QF_BETA:
        return False
    return 0 < null.df2 < INFINITY and null.cells == 0


cdef inline double cells_of(const qf_null* null) noexcept nogil:
    return null.cells if null.cells else null.df1


cdef qf_null on_cells(const qf_null* null, double k) noexcept nogil:
    """Of a distance in only k of the variables; in all, if k is 0."""
    cdef qf_null own = null[0]
    if k == 0:
        return own
    own.df1, own.df2 = k, null.df2 + null.df1 - k
    if null.cells:
        own.df1 = null.df1 * (k / null.cells)
        own.factor *= (null.rows - k) / (null.rows - null.cells) if null.rows else 1
    elif null.distribution == QF_F:
        own.factor *= own.df2 / null.df2 * null.df1 / k
    return own


cdef int qf_distance_null(
    Py_ssize_t n, Py_ssize_t p, int in_sample, qf_null* null
) noexcept nogil:
    cdef double size = n
    if null == NULL or n < 0 or not is_order(p) or (in_sample and n == 0):
        return QF_BAD_ARGUMENT
    if 0 < n <= (p + 1 if in_sample else p):
        return QF_SINGULAR
    if n == 0:
        null[0] = qf_null(QF_CHI_SQUARED, p, 0, 1, 0, 0)
    elif in_sample:
        null[0] = qf_null(QF_BETA, p, size - p - 1, size / (size - 1) ** 2, 0, 0)
    else:
        null[0] = t_squared(p, size - 1, size / (size + 1))
    return QF_OK


cdef double qf_pvalue(const qf_null* null, double statistic, Py_ssize_t cells) noexcept nogil:
    if not (is_null(null) and 0 <= cells <= cells_of(null)):
        return NAN
    cdef qf_null own = on_cells(null, cells)
    return upper_tail(own.distribution, own.df1, own.df2, own.factor * statistic)


cdef double qf_limit(const qf_null* null, double pvalue, Py_ssize_t cells) noexcept nogil:
    if not (is_null(null) and 0 <= cells <= cells_of(null) and 0 < pvalue < 1):
        return NAN
    cdef qf_null own = on_cells(null, cells)
    return exceeded(own.distribution, own.df1, own.df2, pvalue) / own.factor
