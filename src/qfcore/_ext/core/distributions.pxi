# Upper tails of chi-squared, F and beta, for callers that have no SciPy.
#
# Each is a density times a continued fraction. The density is written with Stirling's series
# (Loader, 2000), in which nothing cancels however large the degrees of freedom are.


cdef enum:
    MOST_STEPS = 10_000_000  # a fraction takes about the root of its smaller shape


cdef double stirling_error(double z) noexcept nogil:
    """log Γ(z), less (z - 1/2) log z - z + log(2π) / 2."""
    cdef double total = 0, u
    while z < 16:
        total += (z + 0.5) * log1p(1 / z) - 1
        z += 1
    u = 1 / (z * z)
    return total + (
        1.0 / 12 - u * (1.0 / 360 - u * (1.0 / 1260 - u * (1.0 / 1680 - u / 1188)))
    ) / z


cdef double deviance(double a, double x, double excess) noexcept nogil:
    """x - a - a log(x / a). The caller knows the excess of x over a to more digits."""
    if fabs(excess) > 0.5 * a:
        return excess - a * log(min(x / a, 1e308))
    cdef double v = excess / (2 * a + excess), power = 2 * a * v, total = excess * v
    cdef int k
    for k in range(3, 41, 2):
        power *= v * v
        total -= power / k
    return total


# The value so far of b0 + a1 / (b1 + a2 / (b2 + ...)), by the method of Lentz (1976).
cdef struct Fraction:
    double value, upper, lower


cdef inline bint settles(Fraction* f, double a, double b) noexcept nogil:
    f.upper, f.lower = b + a / f.upper, 1 / (b + a * f.lower)
    f.value *= f.upper * f.lower
    return not fabs(f.upper * f.lower - 1) > DBL_EPSILON


cdef double gamma_tail(double a, double x) noexcept nogil:
    cdef double front = sqrt(a / (2 * M_PI)) * exp(-stirling_error(a) - deviance(a, x, x - a))
    cdef double term = 1 / a, total = term
    cdef Fraction f = Fraction(x - a + 1, x - a + 1, 0)
    cdef int k
    for k in range(1, MOST_STEPS):
        if x < a + 1:
            term *= x / (a + k)
            total += term
            if term < 1e-17 * total:
                return 1 - front * total
        elif settles(&f, k * (a - k), x - a + 2 * k + 1):
            return front / f.value
    return NAN


cdef double beta_below(double a, double b, double x, double y) noexcept nogil:
    """I_x(a, b), where y is 1 - x. The fraction is that of DiDonato and Morris (1992)."""
    cdef double short_by = a * y - b * x, m, width
    cdef bint is_turned = short_by < x - y  # beyond the mode, the other tail converges sooner
    cdef int k
    if is_turned:
        a, b, x, y, short_by = b, a, y, x, -short_by
    cdef double front = sqrt(a / (a + b) * b / (2 * M_PI)) * exp(
        stirling_error(a + b) - stirling_error(a) - stirling_error(b)
        - deviance(a, (a + b) * x, -short_by) - deviance(b, (a + b) * y, short_by)
    )
    cdef Fraction f = Fraction(a * (short_by + 1) / (a + 1), a * (short_by + 1) / (a + 1), 0)
    for k in range(1, MOST_STEPS):
        m = k
        width = a + 2 * m - 1
        if settles(
            &f, (a + m - 1) / width * (a + b + m - 1) / width * m * (b - m) * x * x,
            m + m * (b - m) * x / width + (a + m) * (short_by + 1 + m * (1 + y)) / (width + 2),
        ):
            return 1 - front / f.value if is_turned else front / f.value
    return NAN


cdef double upper_tail(int distribution, double df1, double df2, double value) noexcept nogil:
    if isnan(value):
        return NAN
    if value <= 0:
        return 1
    if value >= (1 if distribution == QF_BETA else INFINITY):
        return 0
    if distribution == QF_CHI_SQUARED:
        return gamma_tail(df1 / 2, value / 2)
    if distribution == QF_BETA:
        return beta_below(df2 / 2, df1 / 2, 1 - value, value)
    cdef double ratio = df2 / df1
    return beta_below(df2 / 2, df1 / 2, ratio / (ratio + value), value / (ratio + value))


cdef double exceeded(int distribution, double df1, double df2, double chance) noexcept nogil:
    """The value with this upper tail, by regula falsi (Dowell and Jarratt, 1971) on its log."""
    if distribution == QF_BETA:
        return 1 / (1 + df2 / df1 / exceeded(QF_F, df1, df2, chance))
    cdef double a = df1 if distribution == QF_CHI_SQUARED else 1, b, c, at_b, at_c
    cdef double at_a = log(upper_tail(distribution, df1, df2, a) / chance)
    b, at_b = a, at_a
    while at_a * at_b > 0:
        a, at_a = b, at_b
        b = a * 2 if at_a > 0 else a / 2
        if b == 0 or b == INFINITY:
            return b
        at_b = log(upper_tail(distribution, df1, df2, b) / chance)
    for _ in range(200):
        if at_b == 0 or not fabs(b - a) > 2 * DBL_EPSILON * b:
            break
        c = b - (b - a) * at_b / (at_b - at_a) if isfinite(at_a - at_b) else (a + b) / 2
        at_c = log(upper_tail(distribution, df1, df2, c) / chance)
        if at_c * at_b < 0:
            a, at_a = b, at_b
        else:
            at_a /= 2
        b, at_b = c, at_c
    return NAN if isnan(at_b) else b


cdef double normal_quantile(double probability) noexcept nogil:
    """By Newton's method on the log of the lower tail, which is concave."""
    if probability > 0.5:
        return -normal_quantile(1 - probability)
    cdef double z = -sqrt(-2 * log(probability)), tail
    for _ in range(12):
        tail = erfc(-z / sqrt(2.0)) / 2
        z -= log(tail / probability) * tail * sqrt(2 * M_PI) * exp(z * z / 2)
    return z
