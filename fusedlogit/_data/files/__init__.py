"""Reading files as people save and download them.

A file becomes `Cells`, then a `Sheet` (named rows and columns), then a table. Only the columns that
a job uses are given a type, so a fault in another one stops nothing.
"""

from fusedlogit._data.files.cells import tidy
from fusedlogit._data.files.columns import to_frame
from fusedlogit._data.files.joins import join_samples
from fusedlogit._data.files.positions import read_labels
from fusedlogit._data.files.reading import read_sheet
from fusedlogit._data.files.sheet import Sheet

__all__ = ["Sheet", "join_samples", "read_labels", "read_sheet", "tidy", "to_frame"]
