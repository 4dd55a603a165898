"""Files whose features stay as they are stored: AnnData's sparse matrix, and PLINK's genotypes."""

from collections.abc import Collection, Iterable
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any, Self

import numpy as np
import pandas as pd

from fusedlogit._data.arrays import CheckedMatrix
from fusedlogit._data.files.cells import Cells, tidy
from fusedlogit._data.files.sheet import Sheet, check_size, reading_with
from fusedlogit._data.files.typed import from_frame
from fusedlogit._errors import InputError
from fusedlogit._matrices.plink import Genotypes


@dataclass(frozen=True)
class MatrixSheet(Sheet):
    """Its `cells` are empty, and its `lines` are the columns of `matrix` that it has kept."""

    matrix: CheckedMatrix = field(default=None)

    def without(self, names: Iterable[str]) -> Self:
        dropped = set(names)
        keep = [j for j, name in enumerate(self.names) if name not in dropped]
        return replace(self, names=[self.names[j] for j in keep], lines=self.lines[keep])

    def frame(self, names: list[str], factors: Collection[str]) -> pd.DataFrame:
        """Some columns: sparse ones, genotypes with NaN for a missing call, or factors as text."""
        frame = self._numbers(names)
        for name in set(factors).intersection(names):
            values = pd.Series(np.asarray(frame[name]))
            frame[name] = values.map(lambda x: str(x).removesuffix(".0"), na_action="ignore")
        return frame

    def _numbers(self, names: list[str]) -> pd.DataFrame:
        columns = self.lines[[self.find(name, "the model") for name in names]]
        if isinstance(self.matrix, Genotypes):
            check_size(self.file, cells=self.matrix.shape[0] * len(names) // 3)
            return pd.DataFrame(self.matrix._named(names), columns=pd.Index(names))
        # DataFrame.sparse.from_spmatrix would take an entry that is not stored for a missing one.
        arrays = (pd.arrays.SparseArray.from_spmatrix(self.matrix[:, j : j + 1]) for j in columns)
        rows = pd.RangeIndex(self.matrix.shape[0])
        return pd.DataFrame(dict(zip(names, arrays, strict=True)), rows, copy=False)


def read_matrix(file: str) -> Sheet | None:
    """None for a file of any other format."""
    with Path(file).open("rb") as stream:
        start = stream.read(8)
    if start.startswith(b"\x6c\x1b"):
        calls = Genotypes(file)
        fam = calls._cohort.fam
        about = calls.phenotypes.assign(FID=fam["family"].to_numpy())
        sheet = _sheet(file, "PLINK", calls, calls.variants.tolist(), about)
        return replace(sheet, people=list(zip(fam["family"], fam["id"], strict=True)))
    if start != b"\x89HDF\r\n\x1a\n":
        return None
    with reading_with("h5py", "anndata", file, "AnnData") as h5py, h5py.File(file) as store:
        has_tables = all(isinstance(store.get(key), h5py.Group) for key in ("obs", "var"))
        if not (has_tables and "X" in store):
            raise InputError(
                f"{file} is HDF5, but not AnnData 0.7 or later with X, obs and var. Write it as "
                ".h5ad, or save its table as Parquet."
            )
        features = _element(store["var"][store["var"].attrs["_index"]])
        return _sheet(file, "AnnData", _element(store["X"], file), features, _element(store["obs"]))


def _sheet(
    file: str, kind: str, X: CheckedMatrix, features: Iterable[object], about: pd.DataFrame
) -> Sheet:
    rows, given = [tidy(str(name)) for name in about.index], [tidy(str(name)) for name in features]
    known = from_frame(about.reset_index(drop=True), file, kind)
    known = replace(known.rows(slice(1, None)), names=known.cells[0].strings(), row_names=rows)
    if isinstance(X, np.ndarray):
        cells = Cells.of(np.broadcast_to(np.array("", object), X.shape), X.astype(float))
        sheet = Sheet(file, kind, cells, np.arange(len(rows)) + 1)
    else:
        empty = Cells.of(np.empty((len(rows), 0), object))
        sheet = MatrixSheet(file, kind, empty, np.arange(len(given)), matrix=X)
    return replace(sheet, names=given, row_names=rows, about=known)


def _element(node: Any, file: str = "") -> Any:
    """One element of AnnData's on-disk format.

    The anndata package would hold pandas back by a major version, and read every layer.
    """
    from scipy import sparse

    kind = node.attrs.get("encoding-type")
    if kind in ("csr_matrix", "csc_matrix"):
        check_size(file, characters=6 * len(node["data"]))
        parts = tuple(node[key][()] for key in ("data", "indices", "indptr"))
        layout = sparse.csr_array if kind == "csr_matrix" else sparse.csc_array
        matrix = layout(parts, shape=tuple(node.attrs["shape"]), dtype=float)
        matrix.check_format()  # SciPy trusts the indices
        matrix.sum_duplicates()  # entries that repeat a place add up, as they do for AnnData
        return matrix.tocsc()
    if kind == "dataframe":
        columns = {name: _element(node[name]) for name in node.attrs["column-order"]}
        return pd.DataFrame(columns, index=_element(node[node.attrs["_index"]]))
    if kind == "categorical" or "categories" in node.attrs:  # the latter before AnnData 0.8
        codes = node["codes"] if kind else node
        levels = node["categories"] if kind else node.file[node.attrs["categories"]]
        is_ordered = bool((node if kind else levels).attrs["ordered"])
        return pd.Categorical.from_codes(codes[()], _element(levels), is_ordered)
    if str(kind).startswith("nullable-"):
        return np.where(node["mask"][()], np.array(None), _element(node["values"]))
    check_size(file, cells=node.size)
    return node.asstr()[()] if node.dtype.kind in "OS" else node[()]
