# The few variables whose removal explains a large distance.
#
# With P the inverse covariance and g = P d, removing variable j lowers d' P d by g_j² / P_jj.
# Removals are a stack of Cholesky steps on P, so taking one back costs nothing. A group is the
# columns that leave together: a variable with its lags, or the indicators of a factor.


cdef enum:
    MAX_SWAP_PASSES = 4


cdef Removals new_removals(
    Arena* arena, const CulpritProblem* m, Py_ssize_t max_depth
) noexcept nogil:
    """Take the arrays for a search that removes at most `max_depth` columns."""
    cdef Removals s
    memset(&s, 0, sizeof(Removals))
    s.removed, s.active = <Py_ssize_t*>take(arena, max_depth), <Py_ssize_t*>take(arena, m.max_width)
    s.chosen = <Py_ssize_t*>take(arena, m.max_chosen)
    s.best = <Py_ssize_t*>take(arena, m.max_chosen)
    s.is_removed, s.sizes, s.d = take(arena, m.p), take(arena, m.n_groups), take(arena, m.q * m.p)
    s.g, s.remainder = take(arena, (max_depth + 1) * m.q * m.p), take(arena, max_depth + 1)
    s.steps, s.block = take(arena, max_depth * m.p), take(arena, (m.max_width + 1) * m.max_width)
    s.projected = take(arena, m.rank)
    return s


cdef inline void add_multiple(
    double* y, double factor, const double* x, Py_ssize_t n
) noexcept nogil:
    """Compute y += factor x."""
    cdef Py_ssize_t k
    for k in range(n):
        y[k] += factor * x[k]


cdef inline double precision_at(const CulpritProblem* m, Py_ssize_t i, Py_ssize_t j) noexcept nogil:
    """Return entry (i, j) of P, which is stored whole or as a diagonal less a low-rank part."""
    if m.diagonal == NULL:
        return m.matrix[i * m.p + j]
    cdef double diagonal = m.diagonal[i] if i == j else 0
    return diagonal - dot(m.matrix + i * m.rank, m.matrix + j * m.rank, m.rank)


cdef inline double precision_left(
    const CulpritProblem* m, const Removals* s, Py_ssize_t i, Py_ssize_t j
) noexcept nogil:
    """Return entry (i, j) of the inverse covariance of the columns that remain."""
    cdef double value = precision_at(m, i, j)
    cdef Py_ssize_t t
    for t in range(s.depth):
        value -= s.steps[t * m.p + i] * s.steps[t * m.p + j]
    return value


cdef void remove_column(const CulpritProblem* m, Removals* s, Py_ssize_t j) noexcept nogil:
    """Remove column j by one Cholesky step, and update g and the remaining distance."""
    cdef Py_ssize_t p = m.p, t = s.depth, i, k
    cdef double* step = s.steps + t * p
    cdef double* g = s.g + (t + 1) * m.q * p
    cdef double scale, coefficient
    for i in range(p):
        step[i] = precision_at(m, j, i)
    for k in range(t):
        add_multiple(step, -s.steps[k * p + j], s.steps + k * p, p)
    scale = 1 / sqrt(step[j]) if step[j] > 0 else 0
    for i in range(p):
        step[i] *= scale
    memcpy(g, g - m.q * p, m.q * p * sizeof(double))
    s.remainder[t + 1] = s.remainder[t]
    for k in range(m.q):
        coefficient = g[k * p + j] * scale
        add_multiple(g + k * p, -coefficient, step, p)
        s.remainder[t + 1] -= coefficient * coefficient
    s.removed[t], s.is_removed[j] = j, True
    s.depth, s.n_cells = t + 1, s.n_cells - 1


cdef void remove_group(const CulpritProblem* m, Removals* s, Py_ssize_t group) noexcept nogil:
    """Remove a group's columns. The present value goes last, so the last step predicts it."""
    cdef Py_ssize_t k
    for k in range(m.starts[group + 1] - 1, m.starts[group] - 1, -1):
        if not s.is_removed[m.members[k]]:
            remove_column(m, s, m.members[k])


cdef void restore(Removals* s, Py_ssize_t depth) noexcept nogil:
    """Undo the latest removals until `depth` are left."""
    while s.depth > depth:
        s.depth, s.n_cells = s.depth - 1, s.n_cells + 1
        s.is_removed[s.removed[s.depth]] = False


cdef void remove_chosen(const CulpritProblem* m, Removals* s, Py_ssize_t skip) noexcept nogil:
    """Remove exactly the chosen groups, except the one at position `skip` (-1 for none)."""
    cdef Py_ssize_t k
    restore(s, s.base_depth)
    for k in range(s.n_chosen):
        if k != skip:
            remove_group(m, s, s.chosen[k])


cdef double distance_drop(
    const CulpritProblem* m, Removals* s, Py_ssize_t group, Py_ssize_t* n_active
) noexcept nogil:
    """Return how far the distance would drop without a group, and count its remaining cells."""
    cdef Py_ssize_t b = 0, i, j, k
    cdef const double* g = s.g + s.depth * m.q * m.p
    cdef double* solved = s.block + m.max_width * m.max_width
    cdef double* row
    cdef double value, drop = 0
    for k in range(m.starts[group], m.starts[group + 1]):
        if not s.is_removed[m.members[k]]:
            s.active[b] = m.members[k]
            b += 1
    n_active[0] = b
    if b == 1:
        for k in range(m.q):
            drop += g[k * m.p + s.active[0]] * g[k * m.p + s.active[0]]
        value = precision_left(m, s, s.active[0], s.active[0])
        return drop / value if value > 0 else 0
    for i in range(b):  # Cholesky's factor, with the reciprocals of its diagonal
        row = s.block + i * b
        for j in range(i + 1):
            value = precision_left(m, s, s.active[i], s.active[j]) - dot(row, s.block + j * b, j)
            if j < i:
                row[j] = value * s.block[j * b + j]
            else:
                row[j] = 1 / sqrt(value) if value > 0 else 0
    for k in range(m.q):
        for i in range(b):
            row = s.block + i * b
            solved[i] = (g[k * m.p + s.active[i]] - dot(row, solved, i)) * row[i]
            drop += solved[i] * solved[i]
    return drop


cdef Py_ssize_t best_group(const CulpritProblem* m, Removals* s, double* gain) noexcept nogil:
    """Return the group whose drop most exceeds the strong threshold (by `gain`), or -1."""
    cdef Py_ssize_t group, b, best = -1
    cdef double value
    gain[0] = -INFINITY
    for group in range(m.n_groups):
        value = distance_drop(m, s, group, &b)
        if b and value - m.strong[b] > gain[0]:
            best, gain[0] = group, value - m.strong[b]
    return best


cdef inline bint is_within_limit(const CulpritProblem* m, const Removals* s) noexcept nogil:
    """Return whether the remaining distance is within the limit for the remaining cells."""
    return s.n_cells == 0 or s.remainder[s.depth] <= m.limits[s.n_cells]


cdef void select_forward(const CulpritProblem* m, Removals* s) noexcept nogil:
    """Add groups greedily until the rest of the row is within the limit and no drop is strong."""
    cdef Py_ssize_t group
    cdef double gain
    remove_chosen(m, s, -1)
    while s.n_chosen < m.max_chosen:
        group = best_group(m, s, &gain)
        if group < 0 or (s.n_chosen and gain < 0 and is_within_limit(m, s)):
            return
        s.chosen[s.n_chosen] = group
        s.n_chosen += 1
        remove_group(m, s, group)


cdef bint drop_or_swap(const CulpritProblem* m, Removals* s) noexcept nogil:
    """Drop each choice that later ones made needless, or swap it. Return whether any changed."""
    cdef Py_ssize_t k = s.n_forced, group, b
    cdef double gain
    cdef bint changed = False
    while k < s.n_chosen and s.n_chosen > 1:
        remove_chosen(m, s, k)
        group = best_group(m, s, &gain)
        if gain < 0 and is_within_limit(m, s):
            s.n_chosen -= 1
            s.chosen[k], changed = s.chosen[s.n_chosen], True
            continue
        if group >= 0 and group != s.chosen[k]:
            gain -= distance_drop(m, s, s.chosen[k], &b)
            if gain + m.strong[b] > 1e-6:
                s.chosen[k], changed = group, True
        k += 1
    return changed


cdef double selection_cost(const CulpritProblem* m, Removals* s) noexcept nogil:
    """Return the remaining distance plus a penalty for each choice; infinity if over the limit."""
    cdef Py_ssize_t k, before
    cdef double cost = 0
    restore(s, s.base_depth)
    for k in range(s.n_chosen):
        before = s.depth
        remove_group(m, s, s.chosen[k])
        cost += m.strong[s.depth - before]
    return cost + s.remainder[s.depth] if s.n_chosen and is_within_limit(m, s) else INFINITY


cdef Py_ssize_t most_deviant_group(const CulpritProblem* m, Removals* s) noexcept nogil:
    """Return the unchosen group with the largest marginal deviation, or -1."""
    cdef Py_ssize_t group, k, found = -1
    cdef double size = 0
    for group in range(m.n_groups):
        if s.sizes[group] > size:
            for k in range(s.n_chosen):
                if s.chosen[k] == group:
                    break
            else:
                found, size = group, s.sizes[group]
    return found


cdef bint search_culprits(const CulpritProblem* m, Removals* s) noexcept nogil:
    """Choose the groups of least cost from several starts, and return whether any explain the row.

    Variables that move together hide each other's drops, so later starts take them first.
    """
    cdef Py_ssize_t start, _, group, n_best = 0
    cdef double cost, min_cost = INFINITY
    for start in range(m.max_chosen - s.n_forced + 1):
        if start and start + s.n_forced > n_best > 0:
            break
        s.n_chosen = s.n_forced
        for _ in range(start):
            group = most_deviant_group(m, s)
            if group >= 0:
                s.chosen[s.n_chosen] = group
                s.n_chosen += 1
        select_forward(m, s)
        for _ in range(MAX_SWAP_PASSES):
            if not drop_or_swap(m, s):
                break
            select_forward(m, s)
        cost = selection_cost(m, s)
        if cost < min_cost - 1e-6:
            min_cost, n_best = cost, s.n_chosen
            memcpy(s.best, s.chosen, s.n_chosen * sizeof(Py_ssize_t))
    s.n_chosen = n_best
    memcpy(s.chosen, s.best, n_best * sizeof(Py_ssize_t))
    return n_best > 0


cdef bint load_row(const CulpritProblem* m, Removals* s, const double* row) noexcept nogil:
    """Start a search on a row. Return False if too many groups are forced into the selection.

    A group is forced if it is beyond the limit even on its own. Its values are set to zero, as a
    wild value would drown the others in its rounding.
    """
    cdef Py_ssize_t p = m.p, group, j, k, v
    cdef double size
    cdef double* g
    s.depth, s.n_chosen, s.n_cells = 0, 0, p
    memset(s.is_removed, 0, p * sizeof(double))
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
            if s.n_chosen == m.max_chosen:
                return False
            s.chosen[s.n_chosen] = group
            s.n_chosen += 1
            for k in range(m.starts[group], m.starts[group + 1]):
                for v in range(m.q):
                    s.d[v * p + m.members[k]] = 0
    s.remainder[0] = 0
    for v in range(m.q):
        g = s.g + v * p
        apply_precision(m, s, s.d + v * p, g)
        s.remainder[0] += dot(g, s.d + v * p, p)
    for j in range(p):
        if isnan(row[j]) and m.diagonal == NULL:
            remove_column(m, s, j)
        elif isnan(row[j]):
            s.is_removed[j], s.n_cells = True, s.n_cells - 1
    s.base_depth, s.n_forced = s.depth, s.n_chosen
    return True


cdef void apply_precision(
    const CulpritProblem* m, Removals* s, const double* d, double* g
) noexcept nogil:
    """Compute g = P d."""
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


cdef double conditional_mean(const CulpritProblem* m, Removals* s, Py_ssize_t group) noexcept nogil:
    """Return the expectation of a group's present value, given the columns that remain."""
    cdef Py_ssize_t j = m.members[m.starts[group]], depth = s.depth, last
    cdef double value
    if s.is_removed[j]:
        return NAN
    remove_group(m, s, group)
    last = s.depth - 1
    value = s.d[j] - s.g[last * m.q * m.p + j] / s.steps[last * m.p + j] ** 2
    restore(s, depth)
    return value


cdef Py_ssize_t find_twin(
    const CulpritProblem* m, Removals* s, Py_ssize_t culprit, double drop
) noexcept nogil:
    """Return a near duplicate of the culprit whose removal would do about as well, or -1."""
    cdef Py_ssize_t i = m.members[m.starts[culprit]], group, j, b
    if s.is_removed[i]:
        return -1
    cdef double threshold = m.twin_correlation * sqrt(precision_left(m, s, i, i))
    for group in range(m.n_groups):
        j = m.members[m.starts[group]]
        if (
            group != culprit
            and not s.is_removed[j]
            and fabs(precision_left(m, s, i, j)) > threshold * sqrt(precision_left(m, s, j, j))
            and distance_drop(m, s, group, &b) > drop - m.twin_margin
        ):
            return group
    return -1


cdef double explain_row(
    const CulpritProblem* m, Removals* s, const double* row, Py_ssize_t* groups, double* expected
) noexcept nogil:
    """Write a row's culprits and twins to `groups`, and their conditional means to `expected`.

    A culprit's twin is a highly correlated variable that would explain the row about as well.
    Return the distance that remains without them, or NaN if no few groups explain the row.
    """
    cdef Py_ssize_t k, b, twin, n_weak = 0
    cdef double drop, remainder, inflation = 1
    if not (load_row(m, s, row) and search_culprits(m, s)):
        return NAN
    remove_chosen(m, s, -1)
    remainder = max(s.remainder[s.depth], 0) if s.n_cells else 0
    if s.n_cells:
        inflation = max(1, remainder / m.medians[s.n_cells])
    for k in range(s.n_chosen):
        remove_chosen(m, s, k)
        groups[2 * k], expected[2 * k] = s.chosen[k], conditional_mean(m, s, s.chosen[k])
        if k < s.n_forced:
            continue
        drop = distance_drop(m, s, s.chosen[k], &b)
        n_weak += drop < inflation * m.weak[b]
        twin = find_twin(m, s, s.chosen[k], drop)
        if twin >= 0:
            groups[2 * k + 1], expected[2 * k + 1] = twin, conditional_mean(m, s, twin)
    # Weak drops prove little: removing enough of its largest parts brings any row under the limit.
    return NAN if n_weak > 1 or n_weak == s.n_chosen else remainder
