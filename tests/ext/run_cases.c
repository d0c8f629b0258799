/* Answers the table of ../cases.py by the C library. It frees nothing, as it soon ends. */
#include <math.h>
#include <qfcore.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

typedef struct {
    char key[32];
    ptrdiff_t n, p;
    double *data;
} input;

static input inputs[32];
static int n_inputs, number;

#define CHECK(call) check(call, #call)
#define NEW(type, n) ((type *)calloc((size_t)(n) + 1, sizeof(type)))
#define TABLE(x) (x).data, (x).p, 1

static void check(int status, const char *call)
{
    if (status != QF_OK) {
        fprintf(stderr, "case %d, %s: %s\n", number, call, qf_status_text(status));
        exit(1);
    }
}

static input get(const char *key)
{
    for (int k = 0; k < n_inputs; k++)
        if (strcmp(inputs[k].key, key) == 0)
            return inputs[k];
    return (input){"", 0, 0, NULL};
}

static double scalar(const char *key) { return get(key).data ? get(key).data[0] : 0; }

static void answer(const char *key, ptrdiff_t n, const double *values)
{
    printf("%d %s", number, key);
    for (ptrdiff_t k = 0; k < n; k++)
        isnan(values[k]) ? printf(" nan") : printf(" %.17g", values[k]);
    printf("\n");
}

static void roots(void)
{
    const input a = get("a");
    double *root = NEW(double, a.p * a.p);
    CHECK(qf_sqrtm(a.p, TABLE(a), root, NULL, 0));
    answer("root", a.p * a.p, root);
    CHECK(qf_inv_sqrtm(a.p, TABLE(a), root, NULL, 0));
    answer("inverse", a.p * a.p, root);
}

static void corr_max(void)
{
    const input a = get("cov");
    double *matrix = NEW(double, a.p * a.p);
    CHECK(qf_corr_max(a.p, TABLE(a), get("rotation").data, matrix, NULL, NULL, 0));
    answer("matrix", a.p * a.p, matrix);
}

static void cos_square(void)
{
    const input a = get("gram");
    double *matrix = NEW(double, a.p * a.p), *d = NEW(double, a.p), total = 0;
    CHECK(qf_cos_square(a.p, TABLE(a), 1e-10, 200, matrix, d, NULL, NULL, NULL, NULL, 0));
    for (ptrdiff_t j = 0; j < a.p; j++)
        total += d[j];
    for (ptrdiff_t j = 0; j < a.p; j++)
        d[j] /= total;
    answer("matrix", a.p * a.p, matrix);
    answer("weights", a.p, d);
}

/* Two tallies take turns with parts of the rows. */
static void tally(void)
{
    const input x = get("x");
    const double *weights = get("weights").data;
    const ptrdiff_t p = x.p, length = qf_tally_length(p);
    double *both = NEW(double, 2 * length), *mean = NEW(double, p), *cov = NEW(double, p * p);
    for (ptrdiff_t i = 0; i < x.n; i += 200)
        CHECK(qf_tally_add(200, p, x.data + i * p, p, 1, weights ? weights + i : NULL,
                           both + i / 200 % 2 * length, NULL, 0));
    CHECK(qf_tally_merge(p, both + length, both, NULL, 0));
    CHECK(qf_tally_moments(p, both, (int)scalar("are_counts"), mean, cov, NULL));
    answer("mean", p, mean);
    answer("cov", p * p, cov);
}

static double *distances(input x, input reference, double *statistic, ptrdiff_t *cells)
{
    const ptrdiff_t p = x.p;
    double *mean = NEW(double, p), *cov = NEW(double, p * p), *w = NEW(double, x.n * p);
    CHECK(qf_moments(reference.n, p, TABLE(reference), mean, cov, NULL, 0));
    CHECK(qf_available(x.n, p, TABLE(x), mean, cov, get("rotation").data, w, statistic, cells, NULL, 0));
    return w;
}

static double *squares_of(ptrdiff_t n, const double *w)
{
    double *squares = NEW(double, n);
    for (ptrdiff_t k = 0; k < n; k++)
        squares[k] = w[k] * w[k];
    return squares;
}

static void mahalanobis(void)
{
    const input x = get("x"), reference = get("reference");
    double *statistic = NEW(double, x.n);
    ptrdiff_t *cells = NEW(ptrdiff_t, x.n);
    qf_null null;
    answer("contributions", x.n * x.p, squares_of(x.n * x.p, distances(x, reference, statistic, cells)));
    answer("statistic", x.n, statistic);
    CHECK(qf_distance_null(reference.n, x.p, (int)scalar("in_sample"), &null));
    for (ptrdiff_t i = 0; i < x.n; i++)
        statistic[i] = qf_pvalue(&null, statistic[i], cells[i]);
    answer("pvalue", x.n, statistic);
}

static double *scores(void)
{
    const input x = get("x"), y = get("y"), point = get("point");
    const ptrdiff_t p = x.p;
    double *first = NEW(double, p), *second = NEW(double, p), *direction = NEW(double, p);
    double *a = NEW(double, p * p), *b = NEW(double, p * p), *w = NEW(double, point.n * p);
    CHECK(qf_moments(x.n, p, TABLE(x), first, a, NULL, 0));
    CHECK(qf_moments(y.n, p, TABLE(y), second, b, NULL, 0));
    for (ptrdiff_t k = 0; k < p * p; k++)
        a[k] = (a[k] * (double)(x.n - 1) + b[k] * (double)(y.n - 1)) / (double)(x.n + y.n - 2);
    CHECK(qf_corr_max(p, a, p, 1, NULL, b, NULL, NULL, 0));
    CHECK(qf_components(1, p, first, p, 1, second, b, direction, NULL, 0));
    for (ptrdiff_t j = 0; j < p; j++)
        first[j] = first[j] / 2 + second[j] / 2;
    CHECK(qf_components(point.n, p, TABLE(point), first, b, w, NULL, 0));
    for (ptrdiff_t k = 0; k < point.n * p; k++)
        w[k] *= direction[k % p];
    return w;
}

static void discriminant(void) { answer("contributions", get("point").n * get("x").p, scores()); }

static void tests(ptrdiff_t count, double *w, double *parts, double *statistic, double *pvalue,
                  qf_null *nulls)
{
    const input x = get("x"), y = get("y");
    ptrdiff_t *x_bounds = NEW(ptrdiff_t, count), *y_bounds = NEW(ptrdiff_t, count);
    for (ptrdiff_t k = 0; k <= count; k++)
        x_bounds[k] = k * x.n / count, y_bounds[k] = k * y.n / count;
    CHECK(qf_hotelling((int)scalar("kind"), count, x.p, TABLE(x), x_bounds, TABLE(y),
                       y.data ? y_bounds : NULL, get("point").data, get("rotation").data, w, parts,
                       statistic, pvalue, nulls, NULL, NULL, 0));
}

static void hotelling(void)
{
    const ptrdiff_t count = (ptrdiff_t)scalar("n_tests"), p = get("x").p;
    double *parts = NEW(double, count * p), *statistic = NEW(double, count);
    double *pvalue = NEW(double, count), *df = NEW(double, 2 * count);
    qf_null *nulls = NEW(qf_null, count);
    tests(count, NULL, parts, statistic, pvalue, nulls);
    for (ptrdiff_t k = 0; k < count; k++)
        df[2 * k] = nulls[k].df1, df[2 * k + 1] = nulls[k].df2;
    answer("contributions", count * p, parts);
    answer("statistic", count, statistic);
    answer("pvalue", count, pvalue);
    answer("df", 2 * count, df);
}

static void bootstrap(void)
{
    static const char *const methods[] = {"mirrored", "percentile"};
    static const char *const quantities[] = {"contributions", "shares", "statistic"};
    const input x = get("x"), y = get("y");
    const ptrdiff_t p = x.p, count = (ptrdiff_t)scalar("count");
    const int kind = (int)scalar("kind");
    double *t = NEW(double, count * p), *w = NEW(double, p), *parts = NEW(double, p);
    double *ends = NEW(double, 2 * p);
    uint8_t *negative = NEW(uint8_t, count * p);
    uint64_t key[3];
    char name[64];
    CHECK(qf_key((uint64_t)scalar("seed"), key));
    CHECK(qf_bootstrap(kind, p, x.n, TABLE(x), y.n, TABLE(y), get("point").data,
                       get("rotation").data, key, 0, count, t, negative, NULL, 0));
    answer("replicates", count * p, t);
    if (kind == QF_MAHALANOBIS)
        parts = squares_of(p, w = distances(get("point"), x, NULL, NULL));
    else if (kind == QF_DISCRIMINANT)
        parts = scores();
    else
        tests(1, w, parts, NULL, NULL, NULL);
    for (int method = QF_MIRRORED; method <= QF_PERCENTILE; method++)
        for (int of = QF_CONTRIBUTIONS; of <= QF_STATISTIC; of++) {
            const ptrdiff_t k = of == QF_STATISTIC ? 1 : p;
            CHECK(qf_interval(method, of, 0.9, kind, x.n + y.n, p, parts, w, count, t, p, 1, negative,
                              ends, ends + k, NULL, NULL, 0));
            snprintf(name, sizeof name, "%s_%s", methods[method], quantities[of]);
            answer(name, 2 * k, ends);
        }
}

static void monitor(void)
{
    enum { MOST = 3 };
    const input x = get("x"), sets = get("set_of");
    const double *null = get("null").data;
    const ptrdiff_t n = x.n, p = x.p, m = get("center").p;
    ptrdiff_t *set_of = NEW(ptrdiff_t, m), *group_of = NEW(ptrdiff_t, m), k = sets.data ? 0 : m;
    for (ptrdiff_t j = 0; j < m; j++) {
        group_of[j] = j % p + 1, set_of[j] = sets.data ? (ptrdiff_t)sets.data[j] : 0;
        k = set_of[j] > k ? set_of[j] : k;
    }
    const qf_monitor model = {
        p, (ptrdiff_t)scalar("lags"), scalar("smoothing"), (int)scalar("available"),
        get("reference_mean").data, get("reference_cov").data, get("center").data, get("cov").data,
        get("matrix").data, get("rotation").data, sets.data ? set_of : NULL, scalar("limit"),
        scalar("false_alarm"),
        {(int)null[0], null[1], null[2], null[3], (ptrdiff_t)null[4], (ptrdiff_t)null[5]}};
    const ptrdiff_t size = qf_stream_size(p, model.lags);
    char *stream = NEW(char, size);
    double *parts = NEW(double, n * k), *statistic = NEW(double, n), *pvalue = NEW(double, n);
    double *vectors = NEW(double, n * m), *shifts = NEW(double, 2 * MOST * n);
    uint8_t *flagged = NEW(uint8_t, n);
    ptrdiff_t *named = NEW(ptrdiff_t, 2 * MOST * n);
    CHECK(qf_stream_start(&model, stream, size));
    for (ptrdiff_t i = 0, count; i < n; i += count) {
        count = i < 10 ? 1 : n - i;
        CHECK(qf_stream_score(stream, count, x.data + i * p, p, 1, parts + i * k, statistic + i,
                              pvalue + i, flagged + i, vectors + i * m));
    }
    answer("contributions", n * k, parts);
    answer("statistic", n, statistic);
    answer("pvalue", n, pvalue);
    for (ptrdiff_t i = 0; i < n; i++)
        pvalue[i] = flagged[i];
    answer("flagged", n, pvalue);
    CHECK(qf_culprits(n, m, vectors, m, 1, model.center, model.cov, 1, &model.null, model.false_alarm,
                      group_of, MOST, named, NULL, shifts, NULL, statistic, NULL, 0));
    answer("shifts", 2 * MOST * n, shifts);
    answer("remainder", n, statistic);
    for (ptrdiff_t i = 0; i < 2 * MOST * n; i++)
        shifts[i] = (double)named[i];
    answer("named", 2 * MOST * n, shifts);
}

static double next_number(void)
{
    char word[64];
    if (scanf("%63s", word) != 1)
        exit(2);
    return strtod(word, NULL);
}

int main(void)
{
    static const struct {
        const char *name;
        void (*run)(void);
    } operations[] = {{"sqrtm", roots},         {"corr_max", corr_max},
                      {"cos_square", cos_square}, {"tally", tally},
                      {"mahalanobis", mahalanobis}, {"discriminant", discriminant},
                      {"hotelling", hotelling}, {"bootstrap", bootstrap},
                      {"monitor", monitor}};
    char operation[32];
    for (; scanf("%31s", operation) == 1; number++) {
        input *next = inputs;
        for (; scanf("%31s", next->key) == 1 && strcmp(next->key, "end"); next++) {
            next->n = (ptrdiff_t)next_number(), next->p = (ptrdiff_t)next_number();
            next->data = NEW(double, next->n * next->p);
            for (ptrdiff_t k = 0; k < next->n * next->p; k++)
                next->data[k] = next_number();
        }
        n_inputs = (int)(next - inputs);
        for (size_t k = 0; k < sizeof operations / sizeof *operations; k++)
            if (strcmp(operation, operations[k].name) == 0)
                operations[k].run();
    }
    return 0;
}
