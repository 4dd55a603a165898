"""Differentiable solvers for penalized regression, on JAX.

Start with `cross_validate`, which chooses a penalty's strength and fits the model. `fit` takes a
strength that you give, `read` makes a table of a file, and `assess` judges a model. `solve` and
`solve_path` are pure functions for your own JAX programs. Every example assumes the import below.

Examples:
    >>> import fusedlogit as fl
    >>> table = fl.datasets.load_wdbc()
    >>> model = fl.cross_validate(table, "diagnosis", fl.L1()).best()
    >>> model.predict(table[:3]).tolist()
    ['M', 'M', 'M']
"""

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
