"""Differentiable solvers for penalized regression, on JAX."""

import lazy_loader

from fusedlogit import _sources as _sources  # It notes the time of this import.
from fusedlogit._garbage import without_collecting

__version__ = "0.2.0"

# The names in `__init__.pyi` are imported on first use, so `fusedlogit --help` never imports JAX.
_import, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)


def __getattr__(name: str) -> object:
    if name not in __all__:
        return _import(name)
    with without_collecting():
        found = globals()[name] = _import(name)
    return found
