"""From the checked `X` to the `Design` that suits its size and its place."""

import jax
import numpy as np
from jax.typing import DTypeLike

from .._data import Dataset
from .._data.arrays import CheckedMatrix
from .._errors import InputError
from .._losses import Loss
from .._matrices.adjusted import Adjusted, AdjustedDesign
from .._matrices.design import DenseDesign, Design, StreamedDesign
from .._matrices.device import DeviceDesign
from .._matrices.matrix import MatrixDesign, MatrixRows
from .._matrices.plink import GenotypeDesign, Genotypes
from .._matrices.sparse import SparseDesign
from .._problem.basis import Basis, Standardized
from .._runtime.memory import refuse_if_too_large
from .._xla import devices
from .strategy import MOST_CONVERTED_BYTES, Place, is_faster_dense

_DESIGNS = {Genotypes: GenotypeDesign, Adjusted: AdjustedDesign}


def placed(X: CheckedMatrix, dtype: DTypeLike) -> tuple[CheckedMatrix, Place, type[Design]]:
    """The caller has made the device that holds the data the default one."""
    is_accelerated = devices.is_accelerator(devices.default_device().platform)
    if isinstance(X, MatrixRows):
        kinds = (kind for base, kind in _DESIGNS.items() if isinstance(X.matrix, base))
        return X, "disk", next(kinds, MatrixDesign)
    if isinstance(X, jax.Array):
        if is_accelerated or len(X.sharding.device_set) > 1:
            return X, "accelerator" if is_accelerated else "devices", DeviceDesign
        X = np.asarray(X)
    elif not isinstance(X, np.ndarray):
        if is_faster_dense(X.shape, X.nnz):  # pyright: ignore
            return X.toarray(), "memory", DenseDesign  # pyright: ignore
        return X, "sparse", SparseDesign
    size = X.size * np.dtype(dtype).itemsize
    is_large = X.itemsize < 4 and size > MOST_CONVERTED_BYTES and not is_accelerated
    if isinstance(X, np.memmap) or is_large:
        return X, "disk", StreamedDesign
    if is_accelerated:
        return jax.device_put(X), "accelerator", DeviceDesign
    refuse_if_too_large(
        X.nbytes + size,
        f"Fitting {X.shape[0]:,} x {X.shape[1]:,} values in memory",
        "Pass X as float32, or as a memory map (np.load(file, mmap_mode='r')).",
    )
    return X, "memory", DenseDesign


def row_shards(X: CheckedMatrix, loss: Loss) -> int:
    shards = len(X) // X.sharding.shard_shape(X.shape)[0] if isinstance(X, jax.Array) else 1
    if shards > 1 and not loss._by_rows:
        raise InputError(
            f"The {loss._name} loss compares rows with each other, so X cannot be sharded by "
            "rows. Put X on one device."
        )
    return shards


def is_centred(dataset: Dataset) -> bool:
    """Whether a constant can be taken off each column without changing the fit."""
    return bool(dataset.intercept) or not dataset.loss._has_intercept


def new_basis(design: Design, features: np.ndarray | None, dataset: Dataset) -> list[Basis]:
    """Change the design, if these features need that."""
    if features is None or len(features) < 2:
        return []
    eps = float(np.finfo(np.float32 if design.X.dtype == np.float32 else design.dtype).eps)
    stored, shift = design.read(features).astype(float), design.shift[features]
    shares = dataset.weights / dataset.weights.sum()
    columns = Standardized.of(stored, shift, shares, is_centred(dataset), eps)
    if not columns.is_collinear():
        return []
    basis = columns.basis(features)
    values, design.shift[features] = basis.columns(stored, shift)
    design.replace(features, np.asarray(values, design.dtype))
    return [basis]
