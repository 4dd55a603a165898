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

    From `solve_path`, every field has the grid's axis in front. Under `vmap` the mapped axis comes
    before that.

    Attributes:
        coef: The coefficients, on the data's scale: `(p,)`, or `(p, K)`.
        intercept: The intercept, or one for each of K.
        loss: The mean loss.
        objective: The mean loss plus the penalty.
        optimality: The length of the prox-gradient residual over all features. Its square is about
            the error in the objective.
        steps: How many steps the solver took.
        status: How it ended, as a code that compares with `Status`.
        converged: Whether `optimality` is within `tol`, at a finite optimum.
        lambdas: From `solve_path`, the grid's values. Otherwise None.
        estimates: The fields of the loss that were fitted too, such as "cuts".

    Examples:
        >>> data = fl.datasets.simulate_outliers(n_outliers=0)
        >>> fit = fl.solve(data.X, data.y, fl.L1(0.02))
        >>> bool(fit.converged), fit.decision_function(data.X).shape
        (True, (200,))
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
