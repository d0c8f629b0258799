/* Built without instruction-set flags, so that it runs on any CPU. */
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
