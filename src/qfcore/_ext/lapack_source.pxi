# In the Python package, the core takes BLAS and LAPACK from SciPy.

from scipy.linalg.cython_blas cimport dgemm, dsyrk  # no-cython-lint
from scipy.linalg.cython_lapack cimport dgejsv, dgesdd, dgesvj, dsyevd  # no-cython-lint
