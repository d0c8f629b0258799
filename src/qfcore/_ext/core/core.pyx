"""The core as one unit, which is built into the Python package and into the C library.

The included files share one namespace, and the imports below.

Nothing here may use a Python object, or a variable of the module: the library never initialises it.
"""

from libc.float cimport DBL_EPSILON
from libc.limits cimport INT_MAX
from libc.math cimport (
    INFINITY,
    M_PI,
    NAN,
    ceil,
    erfc,
    exp,
    fabs,
    frexp,
    isfinite,
    isinf,
    isnan,
    ldexp,
    log,
    log1p,
    sinh,
    sqrt,
)
from libc.stdint cimport PTRDIFF_MAX, uint32_t, uint64_t, uint8_t
from libc.stdlib cimport free, malloc
from libc.string cimport memcpy, memset

from qfcore._ext.core.common cimport (
    ACCUMULATE_ROWS,
    BATCH,
    BLOCK,
    BUNDLE,
    CANCELLED,
    CHUNK,
    FEWEST_APART,
    MAX_TERMS,
    MOST_IN_LANES,
    STRIP,
    Arena,
    Counts,
    Kernels,
    Rule,
    Status,
    SumsWork,
    Table,
    aligned,
    bytes_counted,
    dense_table,
    n_parts,
    padded,
    permit,
    products_size,
    reduced_size,
    rows_of,
    skewed,
    solve_size,
    take,
    triangle,
)
from qfcore._ext.core.random cimport below, next_word

include "lapack_source.pxi"  # SciPy's or the system's, as each build has it

include "common.pxi"
include "simd.pxi"
include "lapack.pxi"
include "spectrum.pxi"
include "roots.pxi"
include "rational.pxi"
include "iterate.pxi"
include "cos_square.pxi"
include "moments.pxi"
include "rows.pxi"
include "estimates.pxi"
include "concentration.pxi"
include "keys.pxi"
include "resamples.pxi"
include "jackknife.pxi"
include "bootstrap.pxi"
include "resampler.pxi"
include "selection.pxi"
include "distributions.pxi"
include "mirror.pxi"
include "stacks.pxi"
include "incomplete.pxi"
include "cells.pxi"
include "culprits.pxi"

include "api/arguments.pxi"
include "api/roots.pxi"
include "api/cos_square.pxi"
include "api/moments.pxi"
include "api/tally.pxi"
include "api/rows.pxi"
include "api/bootstrap.pxi"
include "api/intervals.pxi"
include "api/nulls.pxi"
include "api/hotelling.pxi"
include "api/culprits.pxi"
include "api/stream.pxi"
