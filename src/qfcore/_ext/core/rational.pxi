# Rational approximation of x^(-1/2) (Hale, Higham and Trefethen, 2008, method 3).


cdef enum:
    LANDEN_STEPS = 8  # each about squares the modulus


cdef void inverse_root_rule(double lowest, double highest, Rule* rule) noexcept nogil:
    """Build the rule for x in [lowest, highest], exact to rounding for a ratio of 2 to 1e11.

    With k' = sqrt(lowest / highest), the nodes are sc(u, k) at the midpoints of N equal
    parts of [0, K]. Working from k' keeps the digits that 1 - k'^2 would lose.
    """
    cdef double complement = sqrt(lowest / highest), a = 1, b = complement
    cdef double moduli[LANDEN_STEPS]
    cdef double modulus = complement, landen_scale = 1, quarter_period, factor, sc
    cdef int n, k, step

    # The error is about 4 exp(-2 pi^2 N / log(16 highest / lowest)).
    n = <int>ceil(log(16 * highest / lowest) * log(4 / 1e-15) / (2 * M_PI * M_PI) / 4) * 4
    n = min(n, <int>MAX_TERMS)
    for _ in range(2 * LANDEN_STEPS):
        a, b = (a + b) / 2, sqrt(a * b)
    quarter_period = M_PI / (2 * a)
    for step in range(LANDEN_STEPS):
        modulus = (modulus / (1 + sqrt(1 - modulus * modulus))) ** 2
        moduli[step] = modulus
        landen_scale *= 1 + modulus

    rule.lowest = lowest
    rule.n_terms = n
    factor = 2 * quarter_period * sqrt(lowest) / (M_PI * n)
    for k in range(n // 2):
        # Landen's transformation of sc(u, k) = -i sn(iu, k'), which ends in a sinh.
        sc = sinh((k + 0.5) * quarter_period / n / landen_scale)
        for step in reversed(range(LANDEN_STEPS)):
            sc = (1 + moduli[step]) * sc / (1 - moduli[step] * sc * sc)
        set_term(rule, k, sc, complement, factor)
        set_term(rule, n - 1 - k, 1 / (complement * sc), complement, factor)


cdef inline void set_term(
    Rule* rule, int k, double sc, double complement, double factor
) noexcept nogil:
    """Set the shift and weight of term k from its node, the Jacobi elliptic function `sc`."""
    rule.shift[k] = rule.lowest * sc * sc
    rule.weight[k] = factor * sqrt((1 + sc * sc) * (1 + (complement * sc) ** 2))  # dn / cn^2
