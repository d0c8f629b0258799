/* What the bindings share. Workspaces come from R_alloc, so an error or an interrupt leaks none. */
#ifndef BINDINGS_H
#define BINDINGS_H

#define R_NO_REMAP
#include <R.h>
#include <Rinternals.h>

#include "qfcore.h"

/* An R matrix, whose strides are 1 and n. */
typedef struct {
    const double *data;
    ptrdiff_t n, p;
} table;

/* Convert an R value, or raise an R error if its type or size is wrong. A negative p allows any. */
table table_of(SEXP x, ptrdiff_t p);
table square_of(SEXP x, ptrdiff_t p);
const double *doubles_of(SEXP x, ptrdiff_t length);
ptrdiff_t count_of(SEXP x);
int option_of(SEXP x, const char *const *choices);
int kind_of(SEXP x);
qf_null null_of(SEXP x);

/* Return a copy of a square matrix, stored by rows; or NULL for R's NULL. */
const double *by_rows(SEXP x, ptrdiff_t p);

/* Return the element of a list that has this name, or R's NULL. */
SEXP field(SEXP list, const char *name);
void *workspace(ptrdiff_t size);

/* Allocate element k of a list as an n x p matrix, or as a vector if p is negative. */
SEXP put(SEXP list, int k, SEXPTYPE type, ptrdiff_t n, ptrdiff_t p);

/* Copy `count` rows that are stored by rows into an R matrix of n rows. */
void to_columns(const double *rows, ptrdiff_t count, ptrdiff_t p, double *out, ptrdiff_t n);

/* Return how many rows to take between two checks for an interrupt. */
ptrdiff_t rows_at_once(ptrdiff_t p, double cost_of_row);

/* Return the result, or else the words for the status, from which R works out the cause. */
SEXP outcome(int status, SEXP result);

/* Check for an interrupt, if in R's thread. The core calls this before each step of LAPACK. */
void poll_for_interrupt(void);

SEXP call_root(SEXP, SEXP), call_corr_max(SEXP, SEXP), call_cos_square(SEXP, SEXP, SEXP, SEXP);
SEXP call_moments(SEXP, SEXP), call_components(SEXP, SEXP, SEXP);
SEXP call_available(SEXP, SEXP, SEXP, SEXP), call_hotelling(SEXP, SEXP, SEXP, SEXP, SEXP);
SEXP call_distance_pvalues(SEXP, SEXP, SEXP, SEXP, SEXP), call_score(SEXP, SEXP);
SEXP call_bootstrap(SEXP, SEXP, SEXP, SEXP), call_interval(SEXP, SEXP, SEXP, SEXP);
SEXP call_cores(void);

#endif
