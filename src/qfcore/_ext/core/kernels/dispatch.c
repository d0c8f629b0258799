/* Chooses the SIMD level at run time. It is built without instruction-set flags, for any CPU. */
#include <stdatomic.h>
#include <stdlib.h>
#include <string.h>

#include "kernels.h"

extern const qf_kernels qf_kernels_baseline, qf_kernels_avx2, qf_kernels_avx512;

const qf_kernels *qf_supported_kernels(int index)
{
    if (index == 0)
        return &qf_kernels_baseline;
#ifdef QF_X86_LEVELS
    __builtin_cpu_init();
    if (!__builtin_cpu_supports("avx2") || !__builtin_cpu_supports("fma"))
        return NULL;
    if (index == 1)
        return &qf_kernels_avx2;
    if (index == 2 && __builtin_cpu_supports("avx512f") && __builtin_cpu_supports("avx512dq") &&
        __builtin_cpu_supports("avx512vl"))
        return &qf_kernels_avx512;
#endif
    return NULL;
}

/* Threads that race to choose all choose the same. */
static const qf_kernels *_Atomic active;

void qf_activate_kernels(const qf_kernels *kernels)
{
    atomic_store_explicit(&active, kernels, memory_order_relaxed);
}

const qf_kernels *qf_active_kernels(void)
{
    const qf_kernels *chosen = atomic_load_explicit(&active, memory_order_relaxed);
    if (chosen == NULL) {
        const char *wanted = getenv("QFCORE_SIMD");
        for (int index = 0; qf_supported_kernels(index); index++) {
            chosen = qf_supported_kernels(index);
            if (wanted && strcmp(wanted, chosen->name) == 0)
                break;
        }
        qf_activate_kernels(chosen);
    }
    return chosen;
}
