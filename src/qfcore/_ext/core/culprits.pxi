# The few variables whose removal explains a large distance.
#
# With P the inverse covariance and g = P d, removing variable j lowers d' P d by g_j² / P_jj.
# Removals are a stack of Cholesky steps on P, so taking one back costs nothing. A group is the
# columns that leave together: a variable with its lags, or the indicators of a factor.


cdef enum:
    MOST_PASSES = 4  # of swaps


cdef Removals new_removals(Arena* arena, const Inquiry* m, Py_ssize_t deepest) noexcept nogil:
    cdef Removals s
    memset(&s, 0, sizeof(Removals))
    s.removed, s.live = <Py_ssize_t*>take(arena, deepest), <Py_ssize_t*>take(arena, m.widest)
    s.chosen, s.best = <Py_ssize_t*>take(arena, m.most), <Py_ssize_t*>take(arena, m.most)
    s.gone, s.sizes, s.d = take(arena, m.p), take(arena, m.n_groups), take(arena, m.q * m.p)
    s.g, s.rest = take(arena, (deepest + 1) * m.q * m.p), take(arena, deepest + 1)
    s.steps, s.block = take(arena, deepest * m.p), take(arena, (m.widest + 1) * m.widest)
    s.projected = take(arena, m.rank)
    return s


cdef inline void add_multiple(
    double* to, double times, const double* a, Py_ssize_t n
) noexcept nogil:
    cdef Py_ssize_t k
    for k in range(n):
        to[k] += times * a[k]


cdef inline double precision_at(const Inquiry* m, Py_ssize_t i, Py_ssize_t j) noexcept nogil:
    if m.diagonal == NULL:
        return m.matrix[i * m.p + j]
    cdef double diagonal = m.diagonal[i] if i == j else 0
    return diagonal - dot(m.matrix + i * m.rank, m.matrix + j * m.rank, m.rank)


cdef inline double precision_left(
    const Inquiry* m, const Removals* s, Py_ssize_t i, Py_ssize_t j
) noexcept nogil:
    """An entry of the inverse covariance of the columns that are left."""
    cdef double value = precision_at(m, i, j)
    cdef Py_ssize_t t
    for t in range(s.depth):
        value -= s.steps[t * m.p + i] * s.steps[t * m.p + j]
    return value


cdef void remove_column(const Inquiry* m, Removals* s, Py_ssize_t j) noexcept nogil:
    cdef Py_ssize_t p = m.p, t = s.depth, i, k
    cdef double* step = s.steps + t * p
    cdef double* g = s.g + (t + 1) * m.q * p
    cdef double scale, pull
    for i in range(p):
        step[i] = precision_at(m, j, i)
    for k in range(t):
        add_multiple(step, -s.steps[k * p + j], s.steps + k * p, p)
    scale = 1 / sqrt(step[j]) if step[j] > 0 else 0
    for i in range(p):
        step[i] *= scale
    memcpy(g, g - m.q * p, m.q * p * sizeof(double))
    s.rest[t + 1] = s.rest[t]
    for k in range(m.q):
        pull = g[k * p + j] * scale
        add_multiple(g + k * p, -pull, step, p)
        s.rest[t + 1] -= pull * pull
    s.removed[t], s.gone[j] = j, True
    s.depth, s.n_cells = t + 1, s.n_cells - 1


cdef void remove_group(const Inquiry* m, Removals* s, Py_ssize_t group) noexcept nogil:
    """The present value goes last, so that the last step gives what is expected of it."""
    cdef Py_ssize_t k
    for k in range(m.starts[group + 1] - 1, m.starts[group] - 1, -1):
        if not s.gone[m.members[k]]:
            remove_column(m, s, m.members[k])


cdef void restore(Removals* s, Py_ssize_t depth) noexcept nogil:
    while s.depth > depth:
        s.depth, s.n_cells = s.depth - 1, s.n_cells + 1
        s.gone[s.removed[s.depth]] = False


cdef void remove_chosen(const Inquiry* m, Removals* s, Py_ssize_t but) noexcept nogil:
    cdef Py_ssize_t k
    restore(s, s.base)
    for k in range(s.n):
        if k != but:
            remove_group(m, s, s.chosen[k])


cdef double fall_of(
    const Inquiry* m, Removals* s, Py_ssize_t group, Py_ssize_t* n_live
) noexcept nogil:
    """By how much the distance would fall without this group, and how many cells it has."""
    cdef Py_ssize_t b = 0, i, j, k
    cdef const double* g = s.g + s.depth * m.q * m.p
    cdef double* solved = s.block + m.widest * m.widest
    cdef double* row
    cdef double value, fall = 0
    for k in range(m.starts[group], m.starts[group + 1]):
        if not s.gone[m.members[k]]:
            s.live[b] = m.members[k]
            b += 1
    n_live[0] = b
    if b == 1:
        for k in range(m.q):
            fall += g[k * m.p + s.live[0]] * g[k * m.p + s.live[0]]
        value = precision_left(m, s, s.live[0], s.live[0])
        return fall / value if value > 0 else 0
    for i in range(b):  # Cholesky's factor, with the reciprocals of its diagonal
        row = s.block + i * b
        for j in range(i + 1):
            value = precision_left(m, s, s.live[i], s.live[j]) - dot(row, s.block + j * b, j)
            if j < i:
                row[j] = value * s.block[j * b + j]
            else:
                row[j] = 1 / sqrt(value) if value > 0 else 0
    for k in range(m.q):
        for i in range(b):
            row = s.block + i * b
            solved[i] = (g[k * m.p + s.live[i]] - dot(row, solved, i)) * row[i]
            fall += solved[i] * solved[i]
    return fall


cdef Py_ssize_t likeliest(const Inquiry* m, Removals* s, double* gain) noexcept nogil:
    """The group whose fall is most above that which chance can give; -1 if none is left."""
    cdef Py_ssize_t group, b, found = -1
    cdef double value
    gain[0] = -INFINITY
    for group in range(m.n_groups):
        value = fall_of(m, s, group, &b)
        if b and value - m.strong[b] > gain[0]:
            found, gain[0] = group, value - m.strong[b]
    return found


cdef inline bint is_within(const Inquiry* m, const Removals* s) noexcept nogil:
    return s.n_cells == 0 or s.rest[s.depth] <= m.limits[s.n_cells]


cdef void grow(const Inquiry* m, Removals* s) noexcept nogil:
    cdef Py_ssize_t group
    cdef double gain
    remove_chosen(m, s, -1)
    while s.n < m.most:
        group = likeliest(m, s, &gain)
        if group < 0 or (s.n and gain < 0 and is_within(m, s)):
            return
        s.chosen[s.n] = group
        s.n += 1
        remove_group(m, s, group)


cdef bint improve(const Inquiry* m, Removals* s) noexcept nogil:
    """Drop each choice that the later ones made needless, or swap it for a better."""
    cdef Py_ssize_t k = s.n_forced, group, b
    cdef double gain
    cdef bint changed = False
    while k < s.n and s.n > 1:
        remove_chosen(m, s, k)
        group = likeliest(m, s, &gain)
        if gain < 0 and is_within(m, s):
            s.n -= 1
            s.chosen[k], changed = s.chosen[s.n], True
            continue
        if group >= 0 and group != s.chosen[k]:
            gain -= fall_of(m, s, s.chosen[k], &b)
            if gain + m.strong[b] > 1e-6:
                s.chosen[k], changed = group, True
        k += 1
    return changed


cdef double cost_of(const Inquiry* m, Removals* s) noexcept nogil:
    """What is left of the distance, plus a price for each choice; infinite if it is too much."""
    cdef Py_ssize_t k, before
    cdef double cost = 0
    restore(s, s.base)
    for k in range(s.n):
        before = s.depth
        remove_group(m, s, s.chosen[k])
        cost += m.strong[s.depth - before]
    return cost + s.rest[s.depth] if s.n and is_within(m, s) else INFINITY


cdef Py_ssize_t farthest(const Inquiry* m, Removals* s) noexcept nogil:
    """The group with the largest deviation of its own, among those that are not chosen."""
    cdef Py_ssize_t group, k, found = -1
    cdef double size = 0
    for group in range(m.n_groups):
        if s.sizes[group] > size:
            for k in range(s.n):
                if s.chosen[k] == group:
                    break
            else:
                found, size = group, s.sizes[group]
    return found


cdef bint search_culprits(const Inquiry* m, Removals* s) noexcept nogil:
    """Variables that move together hide each other's falls, so later starts take them first."""
    cdef Py_ssize_t start, _, group, n_best = 0
    cdef double cost, least = INFINITY
    for start in range(m.most - s.n_forced + 1):
        if start and start + s.n_forced > n_best > 0:
            break
        s.n = s.n_forced
        for _ in range(start):
            group = farthest(m, s)
            if group >= 0:
                s.chosen[s.n] = group
                s.n += 1
        grow(m, s)
        for _ in range(MOST_PASSES):
            if not improve(m, s):
                break
            grow(m, s)
        cost = cost_of(m, s)
        if cost < least - 1e-6:
            least, n_best = cost, s.n
            memcpy(s.best, s.chosen, s.n * sizeof(Py_ssize_t))
    s.n = n_best
    memcpy(s.chosen, s.best, n_best * sizeof(Py_ssize_t))
    return n_best > 0


cdef bint load_row(const Inquiry* m, Removals* s, const double* row) noexcept nogil:
    """False if too many groups are forced: beyond the limit even on their own.

    Those are set to zero, as a wild value would drown the others in its rounding.
    """
    cdef Py_ssize_t p = m.p, group, j, k, v
    cdef double size
    cdef double* g
    s.depth, s.n, s.n_cells = 0, 0, p
    memset(s.gone, 0, p * sizeof(double))
    for j in range(m.q * p):
        s.d[j] = 0 if isnan(row[j]) else row[j]
    for group in range(m.n_groups):
        s.sizes[group] = 0
        for k in range(m.starts[group], m.starts[group + 1]):
            j, size = m.members[k], 0
            for v in range(m.q):
                size += s.d[v * p + j] * s.d[v * p + j]
            s.sizes[group] = max(s.sizes[group], size)
        if s.sizes[group] > m.limits[p + 1]:
            if s.n == m.most:
                return False
            s.chosen[s.n] = group
            s.n += 1
            for k in range(m.starts[group], m.starts[group + 1]):
                for v in range(m.q):
                    s.d[v * p + m.members[k]] = 0
    s.rest[0] = 0
    for v in range(m.q):
        g = s.g + v * p
        apply_precision(m, s, s.d + v * p, g)
        s.rest[0] += dot(g, s.d + v * p, p)
    for j in range(p):
        if isnan(row[j]) and m.diagonal == NULL:
            remove_column(m, s, j)
        elif isnan(row[j]):
            s.gone[j], s.n_cells = True, s.n_cells - 1
    s.base, s.n_forced = s.depth, s.n
    return True


cdef void apply_precision(const Inquiry* m, Removals* s, const double* d, double* g) noexcept nogil:
    cdef Py_ssize_t j
    memset(g, 0, m.p * sizeof(double))
    memset(s.projected, 0, m.rank * sizeof(double))
    for j in range(m.p):
        if m.diagonal == NULL:
            add_multiple(g, d[j], m.matrix + j * m.p, m.p)
        else:
            add_multiple(s.projected, d[j], m.matrix + j * m.rank, m.rank)
    if m.diagonal != NULL:
        for j in range(m.p):
            g[j] = m.diagonal[j] * d[j] - dot(m.matrix + j * m.rank, s.projected, m.rank)


cdef double expected_of(const Inquiry* m, Removals* s, Py_ssize_t group) noexcept nogil:
    """Of its present value, given the columns that are left."""
    cdef Py_ssize_t j = m.members[m.starts[group]], depth = s.depth, last
    cdef double value
    if s.gone[j]:
        return NAN
    remove_group(m, s, group)
    last = s.depth - 1
    value = s.d[j] - s.g[last * m.q * m.p + j] / s.steps[last * m.p + j] ** 2
    restore(s, depth)
    return value


cdef Py_ssize_t twin_of(const Inquiry* m, Removals* s, Py_ssize_t own, double fall) noexcept nogil:
    """A near duplicate whose removal would do about as well, or -1."""
    cdef Py_ssize_t i = m.members[m.starts[own]], group, j, b
    if s.gone[i]:
        return -1
    cdef double least = m.alike * sqrt(precision_left(m, s, i, i))
    for group in range(m.n_groups):
        j = m.members[m.starts[group]]
        if (
            group != own
            and not s.gone[j]
            and fabs(precision_left(m, s, i, j)) > least * sqrt(precision_left(m, s, j, j))
            and fall_of(m, s, group, &b) > fall - m.margin
        ):
            return group
    return -1


cdef double explain(
    const Inquiry* m, Removals* s, const double* row, Py_ssize_t* groups, double* expected
) noexcept nogil:
    """What is left of the distance; NaN if no few groups explain it."""
    cdef Py_ssize_t k, b, twin, n_weak = 0
    cdef double fall, rest, spread = 1
    if not (load_row(m, s, row) and search_culprits(m, s)):
        return NAN
    remove_chosen(m, s, -1)
    rest = max(s.rest[s.depth], 0) if s.n_cells else 0
    if s.n_cells:
        spread = max(1, rest / m.medians[s.n_cells])
    for k in range(s.n):
        remove_chosen(m, s, k)
        groups[2 * k], expected[2 * k] = s.chosen[k], expected_of(m, s, s.chosen[k])
        if k < s.n_forced:
            continue
        fall = fall_of(m, s, s.chosen[k], &b)
        n_weak += fall < spread * m.weak[b]
        twin = twin_of(m, s, s.chosen[k], fall)
        if twin >= 0:
            groups[2 * k + 1], expected[2 * k + 1] = twin, expected_of(m, s, twin)
    # Any row gets under the limit without enough of its largest parts.
    return NAN if n_weak > 1 or n_weak == s.n else rest
