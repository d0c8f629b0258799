"""Which variables make a distance, a T² or a discriminant score large, and how sure that is."""

from importlib import import_module as _import_module
from typing import TYPE_CHECKING

from qfcore import _migrations as _migrations
from qfcore._version import __version__ as __version__

# NumPy and SciPy take most of a second to load, which `qfcore --help` should not wait for.
if TYPE_CHECKING:
    from qfcore._api import *  # noqa: F403
else:

    def __getattr__(name: str) -> object:
        if name == "__all__" or not name.startswith("_"):
            api = _import_module("qfcore._api")
            globals().update({key: getattr(api, key) for key in [*api.__all__, "__all__"]})
            if name in globals():
                return globals()[name]
        raise AttributeError(f"module 'qfcore' has no attribute {name!r}")

    def __dir__() -> list[str]:
        return sorted(__getattr__("__all__"))
