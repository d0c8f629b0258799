# The C API's null distributions, with their p-values and limits.


cdef qf_null hotelling_null(Py_ssize_t p, double df, double factor) noexcept nogil:
    """Return the null under which `factor` times a statistic is Hotelling's T² on `df` degrees."""
    return qf_null(QF_F, p, df - p + 1, factor * (df - p + 1) / (df * p), 0, 0)


cdef bint valid_null(const qf_null* null) noexcept nogil:
    if null == NULL or not (0 < null.df1 < INFINITY and 0 < null.factor < INFINITY):
        return False
    if null.distribution == QF_CHI_SQUARED:
        return null.cells >= 0 and (null.rows == 0 or null.rows > null.cells)
    if null.distribution != QF_F and null.distribution != QF_BETA:
        return False
    return 0 < null.df2 < INFINITY and null.cells == 0


cdef inline double null_dimension(const qf_null* null) noexcept nogil:
    """Return the number of variables that the null is for."""
    return null.cells if null.cells else null.df1


cdef qf_null marginal_null(const qf_null* null, double k) noexcept nogil:
    """Return the null of a distance in only k of the variables, or in all if k is 0."""
    cdef qf_null marginal = null[0]
    if k == 0:
        return marginal
    marginal.df1, marginal.df2 = k, null.df2 + null.df1 - k
    if null.cells:
        marginal.df1 = null.df1 * (k / null.cells)
        marginal.factor *= (null.rows - k) / (null.rows - null.cells) if null.rows else 1
    elif null.distribution == QF_F:
        marginal.factor *= marginal.df2 / null.df2 * null.df1 / k
    return marginal


cdef int qf_distance_null(
    Py_ssize_t n, Py_ssize_t p, int in_sample, qf_null* null
) noexcept nogil:
    cdef double size = n
    if null == NULL or n < 0 or not valid_p(p) or (in_sample and n == 0):
        return QF_BAD_ARGUMENT
    if 0 < n <= (p + 1 if in_sample else p):
        return QF_SINGULAR
    if n == 0:
        null[0] = qf_null(QF_CHI_SQUARED, p, 0, 1, 0, 0)
    elif in_sample:
        null[0] = qf_null(QF_BETA, p, size - p - 1, size / (size - 1) ** 2, 0, 0)
    else:
        null[0] = hotelling_null(p, size - 1, size / (size + 1))
    return QF_OK


cdef double qf_pvalue(const qf_null* null, double statistic, Py_ssize_t cells) noexcept nogil:
    if not (valid_null(null) and 0 <= cells <= null_dimension(null)):
        return NAN
    cdef qf_null dist = marginal_null(null, cells)
    return upper_tail(dist.distribution, dist.df1, dist.df2, dist.factor * statistic)


cdef double qf_limit(const qf_null* null, double pvalue, Py_ssize_t cells) noexcept nogil:
    if not (valid_null(null) and 0 <= cells <= null_dimension(null) and 0 < pvalue < 1):
        return NAN
    cdef qf_null dist = marginal_null(null, cells)
    return upper_quantile(dist.distribution, dist.df1, dist.df2, pvalue) / dist.factor
