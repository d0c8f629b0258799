# From Python's arrays and memory to the core's pointers.

from libc.stdlib cimport free, malloc

from qfcore._ext.core.common cimport Arena, Table, arena_bytes


cdef inline Table table_of(const double[:, :] x) noexcept nogil:
    """Return a Table that views the array, with its strides counted in doubles."""
    return Table(&x[0, 0], x.shape[0], x.shape[1], x.strides[0] // 8, x.strides[1] // 8)


cdef inline const double* start_of(const double[::1] x) noexcept nogil:
    """Return a pointer to the first entry, or NULL for None."""
    if x is None:
        return NULL
    return &x[0]


cdef extern from *:
    """
    #ifdef __linux__
    #include <sys/mman.h>
    #endif
    /* As NumPy does: faulting in small pages was a sixth of the time of a large root. */
    static inline void prefer_huge_pages(void *memory, size_t n_bytes)
    {
    #ifdef MADV_HUGEPAGE
        if (n_bytes >= 1 << 22)
            madvise((char *)memory + -(uintptr_t)memory % 4096, n_bytes - 4096, MADV_HUGEPAGE);
    #endif
    }
    """
    void prefer_huge_pages(void* memory, size_t n_bytes)


cdef inline void* allocate(Py_ssize_t n_bytes) except NULL:
    """Return new memory, which the caller must `release`, or raise MemoryError."""
    cdef void* memory = malloc(n_bytes)
    if memory == NULL:
        raise MemoryError(n_bytes)
    prefer_huge_pages(memory, n_bytes)
    return memory


cdef inline int allocate_arena(Arena* arena) except -1:
    """Give an arena the memory that it has counted, ready for the same layout to run again."""
    arena[0] = Arena(allocate(arena_bytes(arena)), 0)
    return 0


cdef inline void release(void* memory) noexcept nogil:
    free(memory)
