# Many tests at once: T² for each, or the distances of rows from each one's sample.
#
# A SIMD lane is a test. Test k has the rows from bounds[k] up to bounds[k + 1] of each table.


cdef void lay_out_batch(Batch* b, Arena* arena, const Tests* t) noexcept nogil:
    cdef Py_ssize_t p = t.p
    b.lanes, b.map = new_lanes(arena, p), new_map(arena, p)
    b.moments[0], b.moments[1] = new_accumulator(arena, p), new_accumulator(arena, p)
    b.kept, b.vectors, b.center = take(arena, BLOCK * p), take(arena, p * BATCH), take(arena, p)
    b.share = take(arena, 0 if t.pooled else triangle(p) * BATCH)
    b.matrix = take(arena, p * p * BATCH if t.is_distance or not t.pooled else 0)


cdef inline Table rows_in(const Tests* t, Py_ssize_t table, Py_ssize_t k) noexcept nogil:
    cdef const Py_ssize_t* bounds = t.bounds[table] + k
    return rows_of(&t.tables[table], bounds[0], bounds[1] - bounds[0])


cdef inline bint has_too_few_rows(const Tests* t, double n1, double n2) noexcept nogil:
    """Return whether samples of these sizes must give a singular covariance."""
    cdef double smaller = min(n1, n2) if t.n_samples == 2 else n1
    return n1 + n2 < t.least_rows or smaller < (1 if t.pooled else 2)


cdef void summarize_test(const Tests* t, Batch* b, Py_ssize_t k) noexcept nogil:
    cdef Py_ssize_t g
    cdef Table rows
    for g in range(t.n_samples):
        rows = rows_in(t, g, k)
        clear(&b.moments[g])
        if t.omit[g]:
            add_complete_rows(&b.moments[g], &rows, b.kept)
        else:
            add_rows(&b.moments[g], &rows)


cdef Outcome pool(const Tests* t, Batch* b, Py_ssize_t lane) noexcept nogil:
    """Fill a lane from the moments. It is DONE if nothing but its eigenvalues is left to check."""
    cdef const Accumulator* first = &b.moments[0]
    cdef const Accumulator* second = &b.moments[1]
    cdef Py_ssize_t p = t.p, step = padded(p), i, j, at = lane
    cdef double n = first.n + second.n, one = 1 / max(n - t.n_samples, 1), two = one
    cdef double x, y, variance = 0, noise
    cdef bint plain = True, constant = False, finite = True
    b.n[0][lane], b.n[1][lane] = first.n, second.n
    if not t.pooled:
        one, two = second.n / n / max(first.n - 1, 1), first.n / n / max(second.n - 1, 1)
    for i in range(p):
        for j in range(i + 1):
            variance = one * first.scatter[i * step + j] + two * second.scatter[i * step + j]
            b.lanes.cov[at] = variance
            if not t.pooled:
                b.share[at] = one * first.scatter[i * step + j]
            at += BATCH
        x, y = first.origin[i] + first.mean[i], second.origin[i] + second.mean[i]
        b.vectors[i * BATCH + lane] = x - y - t.mu[i]
        noise = (t.rounding[i] * x) ** 2 + (t.rounding[p + i] * y) ** 2 + t.carried[i] ** 2
        noise += (t.rounding[i] ** 2 + t.rounding[p + i] ** 2) * variance
        # Rounding must stay far below the least variance in any direction.
        plain &= max(noise / t.rules[1].lowest, 1e-280) < variance < 1e280
        plain &= first.spread[i] < 1e130 and second.spread[i] < 1e130
        constant |= variance == 0 and first.spread[i] == 0 and second.spread[i] == 0
        finite &= isfinite(first.spread[i] + second.spread[i]) != 0
    if constant or has_too_few_rows(t, first.n, second.n):
        return SINGULAR if finite else DOUBTFUL
    return DONE if plain else DOUBTFUL


cdef inline void solve_lanes(const Tests* t, Batch* b, double* w) noexcept nogil:
    active_kernels().solve(t.p, b.lanes.reduced, t.rules, t.rotation, b.lanes.u, w, b.lanes.work)


cdef void unpooled_df(const Tests* t, Batch* b, double* df) noexcept nogil:
    """That of Krishnamoorthy and Yu (2004). The samples' whitened parts are M and I - M."""
    cdef Py_ssize_t p = t.p, i, j, lane
    cdef size_t lane_bytes = BATCH * sizeof(double)
    cdef double sums[4][BATCH]  # for each part, of its squares and of its diagonal
    cdef double entry
    memset(sums, 0, sizeof(sums))
    for i in range(p):
        for j in range(p):
            memcpy(b.lanes.u + j * BATCH, b.share + (triangle(max(i, j)) + min(i, j)) * BATCH,
                   lane_bytes)
        solve_lanes(t, b, b.matrix + i * p * BATCH)
    for i in range(p):
        for j in range(p):
            memcpy(b.lanes.u + j * BATCH, b.matrix + (j * p + i) * BATCH, lane_bytes)
        solve_lanes(t, b, b.lanes.w)
        for j in range(p):
            for lane in range(BATCH):  # (i == j) is an entry of I, which keeps the loop branch-free
                entry = b.lanes.w[j * BATCH + lane]
                sums[0][lane] += entry ** 2
                sums[1][lane] += entry * (i == j)
                sums[2][lane] += ((i == j) - entry) ** 2
                sums[3][lane] += (1 - entry) * (i == j)
    for lane in range(BATCH):
        df[lane] = p * (p + 1) / ((sums[0][lane] + sums[1][lane] ** 2) / (b.n[0][lane] - 1)
                                  + (sums[2][lane] + sums[3][lane] ** 2) / (b.n[1][lane] - 1))


cdef void test_means(
    const Tests* t, Batch* b, Py_ssize_t count, double* w, double* statistic, double* scale
) noexcept nogil:
    cdef Py_ssize_t p = t.p, lane, i
    cdef double first, second
    memcpy(b.lanes.u, b.vectors, p * BATCH * sizeof(double))
    solve_lanes(t, b, b.lanes.w)
    for lane in range(count):
        first, second = b.n[0][lane], b.n[1][lane]
        scale[lane] = first * second / (first + second) if second else first
        for i in range(p):
            w[lane * p + i] = b.lanes.w[i * BATCH + lane]
        conclude(b, lane, p, 1, scale[lane], w + lane * p, statistic + lane)
        if not isfinite(statistic[lane]) and b.outcome[lane] == DONE:
            b.outcome[lane] = DOUBTFUL


cdef void score_rows(
    const Tests* t, Batch* b, Py_ssize_t first, Py_ssize_t count, double* w, double* statistic
) noexcept nogil:
    cdef Py_ssize_t p = t.p, lane, i, start
    cdef Table rows, matrix
    for i in range(p):
        memset(b.lanes.u, 0, p * BATCH * sizeof(double))
        for lane in range(BATCH):
            b.lanes.u[i * BATCH + lane] = 1
        solve_lanes(t, b, b.matrix + i * p * BATCH)
    for lane in range(count):
        rows, start = rows_in(t, SCORED, first + lane), t.bounds[<int>SCORED][first + lane]
        matrix = Table(b.matrix + lane, p, p, BATCH, p * BATCH)
        for i in range(p):
            b.center[i] = b.vectors[i * BATCH + lane]
        load_map(&b.map, b.center, &matrix)
        if b.outcome[lane] == DONE and not transform_table(&b.map, &rows, w + start * p):
            b.outcome[lane] = DOUBTFUL
        conclude(b, lane, p, rows.n, 1, w + start * p, statistic + start)


cdef inline void conclude(
    const Batch* b, Py_ssize_t lane, Py_ssize_t p, Py_ssize_t n, double scale, double* w,
    double* statistic,
) noexcept nogil:
    """Sum the squares of a test's n rows of components, or blank them if it is not done."""
    cdef Py_ssize_t row, i
    cdef double total
    for row in range(n):
        total = 0
        for i in range(row * p, row * p + p):
            if b.outcome[lane] != DONE:
                w[i] = NAN
            total += scale * (w[i] * w[i])
        statistic[row] = total


cdef void start_tests(Tests* t, Batch* b) noexcept nogil:
    clear(&b.moments[1])
    inverse_root_rule(1.0 / 64, t.p, &t.rules[0])
    inverse_root_rule(1e-6, t.p, &t.rules[1])


cdef void reduce_tests(
    const Tests* t, Batch* b, Py_ssize_t first, Py_ssize_t count, double* df
) noexcept nogil:
    """Make a batch ready for `test_means` or `score_rows`. `df` is that of each covariance."""
    cdef int certified[BATCH]
    cdef double unpooled[BATCH]
    cdef Py_ssize_t lane
    for lane in range(BATCH):
        if lane < count:  # the others repeat the last
            summarize_test(t, b, first + lane)
        b.outcome[lane] = pool(t, b, lane)
    active_kernels().reduce(t.p, b.lanes.cov, b.lanes.zeros, b.lanes.zeros, t.rules,
                            b.lanes.reduced, certified, b.lanes.work)
    if not t.pooled:
        unpooled_df(t, b, unpooled)
    for lane in range(count):
        df[lane] = b.n[0][lane] + b.n[1][lane] - t.n_samples if t.pooled else unpooled[lane]
        if b.outcome[lane] == DONE and not (certified[lane] and df[lane] > t.p - 1):
            b.outcome[lane] = DOUBTFUL
