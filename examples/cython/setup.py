"""Build with: python setup.py build_ext --inplace

Cython finds capi.pxd in the installed package, so no include path or library is needed.
"""

from Cython.Build import cythonize
from setuptools import setup

setup(name="rolling", ext_modules=cythonize("rolling.pyx"))
