# What the modules that face Python may use of the core.

from qfcore._ext.core.common cimport Kernels

# lib/header.py makes this from qfcore.h.
include "declarations.pxi"

include "spectrum.pxd"
include "roots.pxd"
include "rational.pxd"
include "iterate.pxd"
include "cos_square.pxd"
include "moments.pxd"
include "rows.pxd"
include "estimates.pxd"
include "concentration.pxd"
include "resamples.pxd"
include "bootstrap.pxd"
include "resampler.pxd"
include "selection.pxd"
include "mirror.pxd"
include "stacks.pxd"
include "incomplete.pxd"
include "culprits.pxd"

cdef const Kernels* supported_kernels(int index) noexcept nogil
cdef const Kernels* active_kernels() noexcept nogil
cdef void activate_kernels(const Kernels* kernels) noexcept nogil
