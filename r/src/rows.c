/* Whatever passes over rows. They go a block at a time, so that an interrupt is seen. */
#include <string.h>

#include "bindings.h"

static ptrdiff_t smaller(ptrdiff_t a, ptrdiff_t b) { return a < b ? a : b; }

SEXP call_moments(SEXP rows, SEXP counts)
{
    const table x = table_of(rows, -1);
    const ptrdiff_t p = x.p, size = qf_tally_work_size(p), step = rows_at_once(1, (double)p * p);
    const double *weights = Rf_isNull(counts) ? NULL : doubles_of(counts, x.n);
    void *work = workspace(size);
    double *tally = memset(workspace(8 * qf_tally_length(p)), 0, 8 * (size_t)qf_tally_length(p));
    int status = QF_OK;
    for (ptrdiff_t i = 0; i < x.n && status == QF_OK; i += step) {
        R_CheckUserInterrupt();
        status = qf_tally_add(smaller(step, x.n - i), p, x.data + i, 1, x.n,
                              weights ? weights + i : NULL, tally, work, size);
    }
    SEXP out = PROTECT(Rf_mkNamed(VECSXP, (const char *[]){"mean", "cov", ""}));
    double *mean = REAL(put(out, 0, REALSXP, p, -1)), *cov = REAL(put(out, 1, REALSXP, p, p));
    if (status == QF_OK)
        status = qf_tally_moments(p, tally, 1, mean, cov, NULL);
    UNPROTECT(1);
    return outcome(status, out);
}

SEXP call_components(SEXP rows, SEXP center, SEXP matrix)
{
    const table x = table_of(rows, -1);
    const ptrdiff_t p = x.p, size = qf_partition_work_size(p);
    const ptrdiff_t step = rows_at_once(p, (double)p * p);
    void *work = workspace(size);
    const double *mean = doubles_of(center, p), *a = by_rows(matrix, p);
    double *block = workspace(8 * step * p);
    SEXP out = PROTECT(Rf_allocMatrix(REALSXP, (int)x.n, (int)p));
    int status = QF_OK;
    for (ptrdiff_t i = 0; i < x.n && status == QF_OK; i += step) {
        const ptrdiff_t count = smaller(step, x.n - i);
        R_CheckUserInterrupt();
        status = qf_components(count, p, x.data + i, 1, x.n, mean, a, block, work, size);
        to_columns(block, count, p, REAL(out) + i, x.n);
    }
    UNPROTECT(1);
    return outcome(status, out);
}

SEXP call_available(SEXP rows, SEXP center, SEXP cov, SEXP rotation)
{
    const table x = table_of(rows, -1);
    const ptrdiff_t p = x.p, size = qf_available_work_size(p);
    const ptrdiff_t step = rows_at_once(p, (double)p * p * p);
    void *work = workspace(size);
    const double *mean = doubles_of(center, p), *s = by_rows(cov, p), *turn = by_rows(rotation, p);
    double *block = workspace(8 * step * p);
    SEXP out = PROTECT(Rf_allocMatrix(REALSXP, (int)x.n, (int)p));
    int status = QF_OK;
    for (ptrdiff_t i = 0; i < x.n && status == QF_OK; i += step) {
        const ptrdiff_t count = smaller(step, x.n - i);
        R_CheckUserInterrupt();
        status = qf_available(count, p, x.data + i, 1, x.n, mean, s, turn, block, NULL, NULL, work,
                              size);
        to_columns(block, count, p, REAL(out) + i, x.n);
    }
    UNPROTECT(1);
    return outcome(status, out);
}

SEXP call_distance_pvalues(SEXP statistic, SEXP cells, SEXP n, SEXP p, SEXP in_sample)
{
    const ptrdiff_t count = Rf_xlength(statistic);
    const double *distances = doubles_of(statistic, count), *sizes = doubles_of(cells, count);
    qf_null null = {0};
    const int status = qf_distance_null(count_of(n), count_of(p), Rf_asLogical(in_sample), &null);
    SEXP out = PROTECT(Rf_mkNamed(VECSXP, (const char *[]){"p.value", "df", ""}));
    double *pvalues = REAL(put(out, 0, REALSXP, count, -1));
    double *df = REAL(put(out, 1, REALSXP, 2, -1));
    for (ptrdiff_t i = 0; i < count; i++) {
        if (i % 65536 == 0)
            R_CheckUserInterrupt();
        pvalues[i] = ISNAN(distances[i]) ? NA_REAL
                                         : qf_pvalue(&null, distances[i], (ptrdiff_t)sizes[i]);
    }
    df[0] = null.df1, df[1] = null.df2;
    UNPROTECT(1);
    return outcome(status, out);
}

SEXP call_hotelling(SEXP kind, SEXP first, SEXP second, SEXP mu, SEXP rotation)
{
    const table x = table_of(first, -1), y = Rf_isNull(second) ? (table){0} : table_of(second, x.p);
    const ptrdiff_t p = x.p, size = qf_hotelling_work_size(p);
    const ptrdiff_t x_bounds[] = {0, x.n}, y_bounds[] = {0, y.n};
    void *work = workspace(size);
    SEXP out = PROTECT(Rf_mkNamed(VECSXP, (const char *[]){"components", "test", ""}));
    double *w = REAL(put(out, 0, REALSXP, 1, p)), *test = REAL(put(out, 1, REALSXP, 5, -1));
    qf_null null = {0};
    const int status = qf_hotelling(kind_of(kind), 1, p, x.data, 1, x.n, x_bounds, y.data, 1, y.n,
                                    y.data ? y_bounds : NULL, doubles_of(mu, p),
                                    by_rows(rotation, p), w, NULL, test, test + 1, &null, NULL,
                                    work, size);
    test[2] = null.df1, test[3] = null.df2, test[4] = null.factor;
    UNPROTECT(1);
    return outcome(status, out);
}

/* Fill `monitor` from a saved one, and return the number of contributions that a row has. */
static ptrdiff_t read_monitor(SEXP saved, ptrdiff_t p, qf_monitor *monitor)
{
    const ptrdiff_t lags = count_of(field(saved, "lags")), m = p * (lags + 1);
    SEXP sets = field(saved, "set_of");
    ptrdiff_t n_sets = m;
    *monitor = (qf_monitor){
        .p = p,
        .lags = lags,
        .smoothing = Rf_asReal(field(saved, "smoothing")),
        .available = Rf_asLogical(field(saved, "available")) == TRUE,
        .reference_mean = doubles_of(field(saved, "reference_mean"), p),
        .reference_cov = by_rows(field(saved, "reference_cov"), p),
        .center = doubles_of(field(saved, "center"), m),
        .cov = by_rows(field(saved, "cov"), m),
        .matrix = by_rows(field(saved, "matrix"), m),
        .rotation = by_rows(field(saved, "rotation"), m),
        .limit = Rf_asReal(field(saved, "limit")),
        .false_alarm = Rf_asReal(field(saved, "false_alarm")),
        .null = null_of(field(saved, "null"))};
    if (!Rf_isNull(sets)) {
        const double *codes = doubles_of(sets, m);
        ptrdiff_t *set_of = workspace(8 * m);
        n_sets = 0;
        for (ptrdiff_t j = 0; j < m; j++) {
            set_of[j] = codes[j] >= 1 && codes[j] <= (double)m ? (ptrdiff_t)codes[j] : 0;
            n_sets = set_of[j] > n_sets ? set_of[j] : n_sets;
        }
        monitor->set_of = set_of;
    }
    return n_sets;
}

SEXP call_score(SEXP saved, SEXP rows)
{
    const table x = table_of(rows, -1);
    qf_monitor monitor;
    const ptrdiff_t k = read_monitor(saved, x.p, &monitor), m = x.p * (monitor.lags + 1);
    const ptrdiff_t size = qf_stream_size(x.p, monitor.lags);
    const ptrdiff_t step = rows_at_once(m, (double)m * m * m);
    void *stream = workspace(size);
    double *block = workspace(8 * step * k);
    uint8_t *alarms = workspace(step);
    const char *names[] = {"contributions", "statistic", "p.value", "flagged", ""};
    SEXP out = PROTECT(Rf_mkNamed(VECSXP, names));
    double *parts = REAL(put(out, 0, REALSXP, x.n, k)), *sums = REAL(put(out, 1, REALSXP, x.n, -1));
    double *pvalues = REAL(put(out, 2, REALSXP, x.n, -1));
    int *flagged = LOGICAL(put(out, 3, LGLSXP, x.n, -1));
    int status = qf_stream_start(&monitor, stream, size);
    for (ptrdiff_t i = 0; i < x.n && status == QF_OK; i += step) {
        const ptrdiff_t count = smaller(step, x.n - i);
        R_CheckUserInterrupt();
        status = qf_stream_score(stream, count, x.data + i, 1, x.n, block, sums + i, pvalues + i,
                                 alarms, NULL);
        to_columns(block, count, k, parts + i, x.n);
        for (ptrdiff_t row = 0; row < count; row++)
            flagged[i + row] = alarms[row];
    }
    UNPROTECT(1);
    return outcome(status, out);
}
