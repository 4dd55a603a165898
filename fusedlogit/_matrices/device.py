"""A matrix on an accelerator, or sharded by rows over devices. All the work on it is done there."""

import functools

import jax
import jax.numpy as jnp
import numpy as np
from jax.sharding import AxisType, Mesh, NamedSharding, Sharding
from jax.typing import DTypeLike
from jaxtyping import Array

from .._parts import Numbers
from .._xla.devices import fetch
from .design import HUGE, Design, SlotLists
from .products import dot_rows, moments
from .stores import Dense, Store


class DeviceDesign(Design[Array]):
    def __post_init__(self) -> None:
        self.X, shape = with_automatic_axes(self.X), (self.slots, self.rows)
        super().__post_init__()
        sharding = self.X.sharding
        if isinstance(sharding, NamedSharding):
            by_rows = sharding.spec[0] if len(sharding.spec) else None
            sharding = NamedSharding(sharding.mesh, jax.P(None, by_rows))
        limit = np.where(self.used, np.inf, HUGE).astype(self.dtype)
        self._matrix = _transpose(self.X, self.shift[: self.p], limit, shape, sharding)

    def _read_rows(self, rows: np.ndarray) -> np.ndarray:
        return fetch(_take(self.X, rows)).astype(self.dtype)

    def read(self, features: np.ndarray) -> np.ndarray:
        # Padded, so that few sizes are compiled.
        padded = np.resize(features, 1 << (len(features) - 1).bit_length())
        return fetch(_take(self._matrix, padded))[: len(features), : self.n].T

    def replace(self, features: np.ndarray, values: np.ndarray) -> None:
        self._matrix = self._matrix.at[features, : self.n].set(values.T.astype(self.dtype))

    def moments(self, shares: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        mean, mean_square = _moments(self._matrix, shares.astype(self.dtype))
        return fetch(mean), fetch(mean_square)

    def product(self, residuals: Numbers, threads: int = 1, size: int = 0) -> Numbers:
        return _product(residuals, self._matrix)

    def store(self, index: SlotLists | None, dtype: DTypeLike, listed: bool) -> Store:
        return Dense(self._matrix)


def with_automatic_axes(X: Array) -> Array:
    """The same shards. On `jax.make_mesh`'s explicit axes, each product would need a placement."""
    sharding = X.sharding
    if not isinstance(sharding, NamedSharding) or not sharding.mesh.explicit_axes:
        return X
    names = sharding.mesh.axis_names
    mesh = Mesh(np.asarray(sharding.mesh.devices), names, (AxisType.Auto,) * len(names))
    return jax.device_put(X, NamedSharding(mesh, sharding.spec))


_moments = jax.jit(moments)


@jax.jit
def _take(matrix: Array, index: Array) -> Array:
    return matrix[index]


@jax.jit
def _product(residuals: Array, matrix: Array) -> Array:
    return dot_rows(residuals.astype(matrix.dtype), matrix)


@functools.partial(jax.jit, static_argnums=(3, 4))
def _transpose(
    X: Array, shift: Array, limit: Array, shape: tuple[int, int], sharding: Sharding
) -> Array:
    block = jnp.clip((X.astype(shift.dtype) - shift[None]).T, -limit[None], limit[None])
    block = jnp.pad(
        block, [(0, full - part) for full, part in zip(shape, block.shape, strict=True)]
    )
    return jax.lax.with_sharding_constraint(block.at[-1].set(1), sharding)
