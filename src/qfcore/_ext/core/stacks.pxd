cdef enum Outcome:
    DOUBTFUL = 0  # the code for one test must judge
    DONE = 1
    SINGULAR = 2


cdef enum:
    SCORED = 2  # the table after the two samples


cdef struct Tests:
    Py_ssize_t p, n_samples, least_rows
    Table tables[3]
    const Py_ssize_t* bounds[3]
    bint omit[2]
    bint pooled, is_distance
    const double* rounding  # [2][p], relative to a value
    const double* carried   # [p], absolute
    const double* mu
    const double* rotation
    Rule rules[RULES]


cdef struct Batch:
    Lanes lanes
    Accumulator moments[2]
    Map map
    double* kept
    double* vectors  # [p] lanes: the mean less mu, or the difference of two
    double* share    # [triangle(p)] lanes: the first sample's part of an unpooled covariance
    double* matrix   # [p][p] lanes
    double* center
    double n[2][BATCH]
    int outcome[BATCH]


cdef void lay_out_batch(Batch* b, Arena* arena, const Tests* t) noexcept nogil
cdef void start_tests(Tests* t, Batch* b) noexcept nogil
cdef void reduce_tests(
    const Tests* t, Batch* b, Py_ssize_t first, Py_ssize_t count, double* df
) noexcept nogil
cdef void test_means(
    const Tests* t, Batch* b, Py_ssize_t count, double* w, double* statistic, double* scale
) noexcept nogil
cdef void score_rows(
    const Tests* t, Batch* b, Py_ssize_t first, Py_ssize_t count, double* w, double* statistic
) noexcept nogil
