/* This copy of the header finds the functions in the Python package, so link to Python only. Call
 * qf_import() once, holding the GIL. The others may then be called from any source file of the
 * same binary, without the GIL, until the interpreter is finalised. */

/* Weak, so that all the source files of a binary share one pointer. */
__attribute__((weak, visibility("hidden"))) const qf_api_table *qf_api = NULL;

/* Returns 0, or -1 with a Python exception set. */
static inline int qf_import(void)
{
    PyObject *module = PyImport_ImportModule("qfcore.capi");
    if (module == NULL)
        return -1;
    Py_DECREF(module);
    const qf_api_table *api = (const qf_api_table *)PyCapsule_Import("qfcore.capi._table", 0);
    if (api == NULL)
        return -1;
    if (api->api_version() < QF_API_VERSION) {
        PyErr_Format(PyExc_ImportError,
                     "this program was built for version %d of the qfcore C API, but the "
                     "installed qfcore has version %d; upgrade it",
                     QF_API_VERSION, api->api_version());
        return -1;
    }
    qf_api = api;
    return 0;
}
