/* From R's values to the core's, and the registration of the calls. */
#include <limits.h>
#include <math.h>
#include <pthread.h>
#include <string.h>

#include "bindings.h"

#include <R_ext/Rdynload.h>
#include <R_ext/Visibility.h>

static pthread_t r_thread;

/* Raise the R error for an object that this package did not make as it is. */
static void stop_bad_field(void)
{
    Rf_error("a field has the wrong type or size; was this object changed after it was made?");
}

table table_of(SEXP x, ptrdiff_t p)
{
    if (TYPEOF(x) != REALSXP || !Rf_isMatrix(x) || Rf_ncols(x) < 1 || (p >= 0 && Rf_ncols(x) != p))
        stop_bad_field();
    return (table){REAL(x), Rf_nrows(x), Rf_ncols(x)};
}

table square_of(SEXP x, ptrdiff_t p)
{
    const table a = table_of(x, p);
    if (a.n != a.p)
        stop_bad_field();
    return a;
}

const double *doubles_of(SEXP x, ptrdiff_t length)
{
    if (TYPEOF(x) != REALSXP || XLENGTH(x) != length)
        stop_bad_field();
    return REAL(x);
}

ptrdiff_t count_of(SEXP x)
{
    const double value = Rf_asReal(x);
    if (!(value >= 0 && value <= INT_MAX && value == floor(value)))
        stop_bad_field();
    return (ptrdiff_t)value;
}

int option_of(SEXP x, const char *const *choices)
{
    for (int k = 0; Rf_isString(x) && XLENGTH(x) == 1 && choices[k]; k++)
        if (strcmp(CHAR(STRING_ELT(x, 0)), choices[k]) == 0)
            return k;
    stop_bad_field();
    return -1;
}

int kind_of(SEXP x)
{
    static const char *const kinds[] = {
        [QF_MAHALANOBIS] = "mahalanobis", [QF_HOTELLING] = "hotelling",
        [QF_HOTELLING_UNEQUAL] = "unequal", [QF_DISCRIMINANT] = "discriminant", NULL};
    return option_of(x, kinds);
}

qf_null null_of(SEXP x)
{
    static const char *const distributions[] = {
        [QF_CHI_SQUARED] = "chi-squared", [QF_F] = "F", [QF_BETA] = "beta", NULL};
    const int distribution = option_of(field(x, "distribution"), distributions);
    const int has_two = distribution != QF_CHI_SQUARED;
    const double *df = doubles_of(field(x, "df"), 1 + has_two);
    SEXP rows = field(x, "rows");
    return (qf_null){distribution, df[0], has_two ? df[1] : 0, Rf_asReal(field(x, "factor")),
                     count_of(field(x, "cells")), Rf_isNull(rows) ? 0 : count_of(rows)};
}

const double *by_rows(SEXP x, ptrdiff_t p)
{
    if (Rf_isNull(x))
        return NULL;
    const table a = square_of(x, p);
    double *turned = workspace(8 * p * p);
    to_columns(a.data, p, p, turned, p);
    return turned;
}

SEXP field(SEXP list, const char *name)
{
    SEXP names = Rf_getAttrib(list, R_NamesSymbol);
    if (TYPEOF(list) != VECSXP)
        stop_bad_field();
    for (R_xlen_t k = 0; k < Rf_xlength(names); k++)
        if (strcmp(CHAR(STRING_ELT(names, k)), name) == 0)
            return VECTOR_ELT(list, k);
    return R_NilValue;
}

void *workspace(ptrdiff_t size)
{
    if (size < 0)
        Rf_error("there are more variables than LAPACK can take");
    return R_alloc((size_t)size / 8 + 1, 8);
}

SEXP put(SEXP list, int k, SEXPTYPE type, ptrdiff_t n, ptrdiff_t p)
{
    SET_VECTOR_ELT(list, k, p < 0 ? Rf_allocVector(type, n) : Rf_allocMatrix(type, (int)n, (int)p));
    return VECTOR_ELT(list, k);
}

void to_columns(const double *rows, ptrdiff_t count, ptrdiff_t p, double *out, ptrdiff_t n)
{
    for (ptrdiff_t j = 0; j < p; j++)
        for (ptrdiff_t i = 0; i < count; i++)
            out[j * n + i] = rows[i * p + j];
}

ptrdiff_t rows_at_once(ptrdiff_t p, double cost_of_row)
{
    return 32 * (1 + (ptrdiff_t)fmin(2e8 / cost_of_row, fmax(32768.0 / (double)p, 1024)) / 32);
}

SEXP outcome(int status, SEXP result)
{
    return status == QF_OK ? result : Rf_mkString(qf_status_text(status));
}

void poll_for_interrupt(void)
{
    if (pthread_equal(pthread_self(), r_thread))
        R_CheckUserInterrupt();
}

#define CALL(name, n) {#name, (DL_FUNC)(void (*)(void))call_##name, n}

void attribute_visible R_init_qfcore(DllInfo *library)
{
    static const R_CallMethodDef calls[] = {
        CALL(root, 2),      CALL(corr_max, 2),  CALL(cos_square, 4),
        CALL(moments, 2),   CALL(components, 3), CALL(available, 4),
        CALL(hotelling, 5), CALL(score, 2),     CALL(distance_pvalues, 5),
        CALL(bootstrap, 4), CALL(interval, 4),  CALL(cores, 0),
        {NULL, NULL, 0}};
    r_thread = pthread_self();
    R_registerRoutines(library, NULL, calls, NULL, NULL);
    R_useDynamicSymbols(library, FALSE);
    R_forceSymbols(library, TRUE);
}
