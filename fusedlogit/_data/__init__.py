"""Tables, formulas, labels and folds: from what users pass to checked arrays."""

from fusedlogit._data.dataset import Dataset, prepare
from fusedlogit._data.folds import Folds, make_folds
from fusedlogit._data.schema import Schema

__all__ = ["Dataset", "Folds", "Schema", "make_folds", "prepare"]
