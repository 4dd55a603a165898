"""Differentiable solvers for penalized regression, on JAX."""

import lazy_loader

from fusedlogit import _sources as _sources  # It notes the time of this import.

__version__ = "0.2.0"

# The names in `__init__.pyi` are imported on first use, so `fusedlogit --help` never imports JAX.
__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
