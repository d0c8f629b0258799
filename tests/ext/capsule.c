/* A program that starts Python, and calls the C API through its capsule from two source files. */
#include <qfcore.h>

#ifdef OTHER_FILE

/* Every function of version 1, on the rows (0, 0), (2, 0), (0, 4) and (2, 4). */
int use_everything(void)
{
    const double x[] = {0, 0, 2, 0, 0, 4, 2, 4}, point[] = {3, 0};
    const uint64_t key[] = {1, 2, 3};
    double mean[2], cov[4], root[4], inverse[4], a[4], w[2], parts[2], total, d[2], t[2];
    const int status =
        qf_moments(4, 2, x, 2, 1, mean, cov, NULL, 0) || qf_sqrtm(2, cov, 2, 1, root, NULL, 0) ||
        qf_inv_sqrtm(2, cov, 2, 1, inverse, NULL, 0) ||
        qf_corr_max(2, cov, 2, 1, NULL, a, NULL, NULL, 0) ||
        qf_components(1, 2, point, 2, 1, mean, a, w, NULL, 0) ||
        qf_partition(1, 2, point, 2, 1, mean, a, 1, parts, &total, NULL, 0) ||
        qf_cos_square(2, cov, 2, 1, 1e-10, 200, NULL, d, NULL, NULL, NULL, NULL, 0) ||
        qf_bootstrap(QF_HOTELLING, 2, 4, x, 2, 1, 0, NULL, 0, 0, point, NULL, key, 0, 1, t, NULL,
                     NULL, 0) ||
        qf_root_work_size(2) < 0 || qf_moments_work_size(2) < 0 || qf_partition_work_size(2) < 0 ||
        qf_cos_square_work_size(2) < 0 || qf_bootstrap_work_size(4, 2) < 0;
    printf("%s: %.6f %.6f %.6f %.6f %.6f\n", qf_status_text(status), root[0], inverse[3], w[1], total,
           d[1]);
    return status;
}

#else

int use_everything(void);

/* Naming the executable makes Python find its packages, a virtual environment's included. */
int main(int argc, char **argv)
{
    PyConfig config;
    PyConfig_InitPythonConfig(&config);
    PyConfig_SetBytesString(&config, &config.executable, argv[argc - 1]);
    if (PyStatus_Exception(Py_InitializeFromConfig(&config)))
        return 2;
    if (qf_import() < 0) {
        PyErr_Print();
        return 1;
    }
    return use_everything();
}

#endif
