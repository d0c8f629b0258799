"""core/cos_square.pxi, on arrays."""

from libc.math cimport sqrt

from qfcore._ext.core cimport core
from qfcore._ext.core.common cimport Arena, Table
from qfcore._ext.core.core cimport (
    CosSquare,
    advance_cos_square,
    assemble_cos_square,
    duality_gap,
    final_d,
    has_converged,
    lay_out_cos_square,
    start_cos_square,
)
from qfcore._ext.arrays cimport allocate_arena, release, table_of

from enum import IntEnum


class Progress(IntEnum):
    RUNNING = core.RUNNING
    CONVERGED = core.CONVERGED
    STALLED = core.STALLED
    FAILED = core.FAILED


cdef class Iteration:
    """Taken a few steps at a time, so that Python sees Ctrl-C."""

    cdef CosSquare state
    cdef void* memory
    cdef readonly int status

    def __cinit__(self, const double[:, :] v, bint newton, double tol):
        cdef Table table = table_of(v)
        cdef Arena arena = Arena(NULL, 0)
        lay_out_cos_square(&self.state, &arena, table.p)
        allocate_arena(&arena)
        self.memory = arena.memory
        with nogil:
            lay_out_cos_square(&self.state, &arena, table.p)
            self.status = start_cos_square(&self.state, &table, newton, tol)

    def __dealloc__(self):
        release(self.memory)

    def run(self, double[:, ::1] history):
        """Take a step for each row of `history`, unless done sooner. Each row gets a diagonal C."""
        cdef Py_ssize_t n = 0, i
        with nogil:
            while n < history.shape[0] and self.state.progress == core.RUNNING:
                advance_cos_square(&self.state)
                if self.state.progress != core.FAILED:
                    for i in range(history.shape[1]):
                        history[n, i] = sqrt(self.state.now.d[i])
                    n += 1
        return n

    def finish(self, double[:, ::1] matrix, double[:, ::1] correlations, double[::1] d):
        """Fill in A, S and d. Return the objective and the duality gap."""
        cdef double gap
        with nogil:
            assemble_cos_square(&self.state, &matrix[0, 0], &correlations[0, 0])
            final_d(&self.state, &d[0])
            gap = duality_gap(&self.state.problem, &self.state.now)
        return self.state.now.objective, gap

    @property
    def d(self):
        return [self.state.now.d[i] for i in range(self.state.problem.p)]

    @property
    def converged(self):
        return has_converged(&self.state)

    @property
    def rank(self):
        return self.state.problem.rank

    @property
    def residual(self):
        return self.state.residual

    @property
    def progress(self):
        return <int>self.state.progress
