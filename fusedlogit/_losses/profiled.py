"""Losses with parameters of their own, such as cut-points or a dispersion.

The solvers see the profile `min_φ loss(η, φ)`, a function of η alone. By the envelope theorem its
gradient is that at the best φ, and its Hessian is `H_ηη − H_ηφ·H_φφ⁻¹·H_φη`. Murphy and van der
Vaart (2000), "On profile likelihood".
"""

import abc
from collections.abc import Callable
from typing import NamedTuple, Self

import jax
import jax.numpy as jnp
from jax import lax
from jax.flatten_util import ravel_pytree
from jaxtyping import Array, ArrayLike, Float

from .._errors import InputError
from .._parts import Packed
from .._xla.tracing import varying_like
from .base import Eta, Expansion, Loss, Predictor, Scalar, Target, Weights, checked_inputs
from .few_unknowns import (
    Slopes,
    Square,
    Unknowns,
    derivatives,
    identity,
    inverse_of,
    minimum,
    times,
)

Unravel = Callable[[Unknowns], dict[str, Array]]


class _Profile(NamedTuple):
    fields: dict[str, Array]
    # `H_φη` and `H_φφ⁻¹`. None unless the loss is convex: they could make its Hessian indefinite.
    cross: Float[Array, "m K n"] | None = None
    inverse: Square | None = None


class ProfiledLoss(Loss):
    """The base class of losses that have parameters of their own, such as a scale.

    A subclass needs `__call__`, which reads those fields as it does any other, and `start`, which
    names them. They are fitted with the coefficients, and never penalized. Their fitted values are
    in `model.loss`, or in `Solution.estimates`.

    Examples:
        >>> import jax.numpy as jnp
        >>> class Normal(fl.ProfiledLoss):
        ...     log_sd: float = 0.0
        ...
        ...     def start(self, eta, y, weights):
        ...         return {"log_sd": jnp.log(jnp.average((y - eta) ** 2, weights=weights)) / 2}
        ...
        ...     def __call__(self, eta, y, weights=None):
        ...         squares = ((y - eta) * jnp.exp(-self.log_sd)) ** 2
        ...         return jnp.average(squares / 2 + self.log_sd, weights=weights)
        >>> model = fl.fit([[0], [0], [1], [1]], [0.0, 1.0, 2.0, 3.0], loss=Normal())
        >>> print(jnp.exp(model.loss.log_sd).round(2))
        0.5
    """

    @abc.abstractmethod
    def start(self, eta: Eta, y: Target, weights: Weights) -> dict[str, ArrayLike]:
        """The fields to fit, by name, with values from which Newton's method can find the best."""

    def _fields(self, found: dict[str, Array]) -> dict[str, Array]:
        """From the unknowns that `start` names to the fields, if the two differ."""
        return found

    @property
    def _is_profiled(self) -> bool:
        return True

    def _at(self, own: Unknowns, unravel: Unravel) -> Self:
        return self._replace(**self._fields(unravel(own)))

    def _slopes(
        self, own: Unknowns, unravel: Unravel, eta: Eta, y: Target, weights: Weights
    ) -> Slopes:
        """By differentiating the value. Built-in losses have formulas, which compile faster."""
        value, gradient, hessian = derivatives(
            lambda own: self._at(own, unravel)(eta, y, weights), own
        )
        return Slopes(gradient + 0 * value, hessian, jnp.abs(value))

    def _best(self, eta: Eta, y: Target, weights: Weights) -> tuple[Unknowns, Unravel]:
        """The unknowns that minimise the loss, as one vector, and the way back to their names."""
        named = self.start(*lax.stop_gradient((eta, y, weights)))
        if not (isinstance(named, dict) and named):
            raise InputError(f"{self._name}.start must return a dict of the fields to fit.")
        if unknown := self._fields(named).keys() - self._arguments().keys():  # pyright: ignore
            raise InputError(f"{self._name}.start names {min(unknown)!r}, which is no field.")
        first, unravel = ravel_pytree({k: jnp.asarray(v, eta.dtype) for k, v in named.items()})
        first = varying_like(lax.stop_gradient(first), eta, y, weights)
        return minimum(lambda own: self._slopes(own, unravel, eta, y, weights), first), unravel

    def _profile(self, eta: Eta, y: Target, weights: Weights) -> _Profile:
        # A program expands its loss in many places, and `jit` traces the search only once. A user's
        # loss goes without, as it may close over a traced value.
        profile = _traced_once if self._has_formulas else _profile
        return profile(Packed.of(self), self._masked(eta, weights), y, weights)

    def _estimate(self, eta: Eta, y: Target, weights: Weights) -> dict[str, Array]:
        return self._profile(eta, y, weights).fields if self._is_profiled else {}

    def _at_best(self, eta: Eta, y: Target, weights: Weights | None) -> Scalar:
        """The profile, for a loss that is called before it has been fitted."""
        y = jnp.asarray(self._prepare(y))
        eta, weights = checked_inputs(eta, weights, y.shape)
        return self._replace(**self._estimate(eta, y, weights))(eta, y, weights)

    def _expand(self, eta: Predictor, y: Target, weights: Weights) -> Expansion:
        if not self._is_profiled:
            return super()._expand(eta, y, weights)
        outward = eta[0] if len(y.shape) == 1 else eta.T
        fields, cross, inverse = self._profile(outward, y, weights)
        fixed = self._replace(**fields)._expand_at_fields(eta, y, weights)
        if cross is None or inverse is None:
            return fixed

        def hessian(direction: Predictor) -> Predictor:
            pull = jnp.sum(cross * self._masked(direction.T, weights).T[None], axis=(1, 2))
            shift = times(inverse, pull)[:, None, None]
            return fixed.hessian(direction) - jnp.sum(shift * cross, axis=0)

        return fixed._replace(hessian=hessian, is_bound=True)

    def _expand_at_fields(self, eta: Predictor, y: Target, weights: Weights) -> Expansion:
        return super()._expand(eta, y, weights)


def _profile(packed: Packed[ProfiledLoss], eta: Eta, y: Target, weights: Weights) -> _Profile:
    loss = packed.unpack()
    own, unravel = loss._best(eta, y, weights)
    if not loss._is_convex:
        return _Profile(loss._fields(unravel(own)))

    def gradient(own: Unknowns) -> Predictor:
        return loss._at(own, unravel)._expand_at_fields(jnp.atleast_2d(eta.T), y, weights).gradient

    cross = jax.vmap(lambda unit: jax.jvp(gradient, (own,), (unit,))[1])(identity(own))
    hessian = loss._slopes(own, unravel, eta, y, weights).hessian
    return _Profile(loss._fields(unravel(own)), cross, inverse_of(hessian))


_traced_once = jax.jit(_profile)
