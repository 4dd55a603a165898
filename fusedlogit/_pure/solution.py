"""What the pure layer returns."""

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Bool, Float, Int

from .._errors import InputError
from .._matrices.products import dot
from .._parts import Numbers
from .._xla.settings import jax_settings, uses_x64
from .inputs import PureMatrix, checked_matrix
from .posing import unshifted


class Solution(eqx.Module):
    """What `solve` and `solve_path` return: a pytree of arrays.

    `loss` is the mean loss and `objective` adds the penalty. `optimality` is the length of the
    prox-gradient residual over all features, in units in which its square is about the error in
    the objective. `converged` says that it is within `tol`, at a finite optimum.

    From `solve_path`, every field has the grid's axis in front, and `lambdas` holds its values.
    `estimates` has the fields of the loss that were fitted too, such as `"cuts"`.
    """

    coef: Float[Array, "p *K"]
    intercept: Float[Array, "*K"]
    loss: Float[Array, ""]
    objective: Float[Array, ""]
    optimality: Float[Array, ""]
    steps: Int[Array, ""]
    status: Int[Array, ""]
    converged: Bool[Array, ""]
    lambdas: Float[Array, ""] | None = None
    estimates: dict[str, Array] = eqx.field(default_factory=dict)

    def decision_function(
        self, X: PureMatrix, *, offset: ArrayLike | None = None
    ) -> Float[Array, "..."]:
        """`η = Xβ + intercept + offset`, with the axes of a path or of a `vmap` in front."""
        with jax_settings(uses_x64()):
            given, (_, features), _ = checked_matrix(X)
            batch, is_vector = self.status.shape, self.intercept.ndim == self.status.ndim
            if features != (expected := self.coef.shape[len(batch)]):
                raise InputError(f"X has {features} columns, but the fit has {expected} features.")
            rows = self.coef[..., None, :] if is_vector else jnp.swapaxes(self.coef, -1, -2)
            flat = rows.reshape(-1, features)
            if isinstance(given, jax.Array | np.ndarray):
                eta = dot(flat, jnp.asarray(given, flat.dtype).T)
            else:
                eta = unshifted(given, flat.dtype).combine(jnp.pad(flat, ((0, 0), (0, 2))))
            eta = eta.reshape(*rows.shape[:-1], -1) + self.intercept.reshape(*rows.shape[:-1], 1)
            eta += 0 if offset is None else _by_class(jnp.asarray(offset), eta.shape[-2:])
            return eta[..., 0, :] if is_vector else jnp.swapaxes(eta, -1, -2)


def _by_class(offset: Numbers, shape: tuple[int, ...]) -> Numbers:
    if offset.shape not in ((), shape[1:], shape[::-1]):
        raise InputError(f"offset has shape {offset.shape}, but X has {shape[1]} rows.")
    return offset.T
