"""The latent group norm and its prox, through one multiplier `η_g ≥ 0` for each set.

With `ζⱼ` the sum of the multipliers of the sets that hold slot j, minimise

    ½·Σⱼ aⱼ/(c + ζⱼ) + ½·Σ_g η_g·t_g²

For `a = β²`, `c = 0` and the weights `t`, the minimum is the norm. For `a = v²`, `c = 1` and the
thresholds `t`, the prox is `v·ζ/(1 + ζ)`. Obozinski, Jacob and Vert (2011), "Group lasso with
overlaps: the latent group lasso approach"; Villa, Rosasco, Mosci and Verri (2014), "Proximal
methods for the latent group lasso penalty", who also take projected Newton steps.
"""

from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Float, Int, PyTree

from .._numerics.krylov import conjugate_gradients, least_norm_solve
from .._parts import Numbers
from .._runtime.indexing import take
from .._xla.tracing import varying_like
from .terms import PerSlot

PerSet = Float[Array, " sets"]

_MOST_STEPS = 1000


class Memberships(NamedTuple):
    slot: Int[Numbers, " entries"]
    set: Int[Numbers, " entries"]

    def to_slots(self, values: PerSet, like: PerSlot) -> PerSlot:
        return _added(like, self.slot, take(values, self.set))

    def to_sets(self, values: PerSlot, like: PerSet) -> PerSet:
        return _added(like, self.set, take(values, self.slot))


def _added(like: Array, index: Numbers, values: Array) -> Array:
    return jnp.zeros(like.shape, values.dtype).at[index].add(values, mode="promise_in_bounds")


class Balance(NamedTuple):
    members: Memberships
    squares: PerSlot  # a
    offset: Float[Array, ""]  # c
    limits: PerSet  # t

    def spread(self, eta: PerSet) -> PerSlot:
        return self.members.to_slots(eta, self.squares)

    def sums(self, eta: PerSet, power: int) -> tuple[PerSlot, PerSet]:
        """`a/(c + ζ)^power`, in each slot and over each set."""
        base = self.offset + self.spread(eta)
        each = self.squares / jnp.where(self.squares > 0, base, 1) ** 2
        each = each / jnp.where(self.squares > 0, base, 1) ** (power - 2)
        return each, self.members.to_sets(each, eta)

    def excess(self, eta: PerSet) -> PerSet:
        """Twice the descent direction. It is zero for a selected set, and negative for others."""
        return self.sums(eta, 2)[1] - self.limits**2

    def newton_system(self, eta: PerSet, is_free: Array) -> tuple[Callable[[Array], Array], PerSet]:
        """The Hessian on the free sets, scaled by `root` to a unit diagonal, and that `root`."""
        each, diagonal = self.sums(eta, 3)
        is_free &= diagonal > 0
        root = lax.stop_gradient(jnp.where(is_free, lax.rsqrt(jnp.where(is_free, diagonal, 1)), 0))
        return lambda z: root * self.members.to_sets(each * self.spread(root * z), z), root


@jax.custom_jvp
def multipliers(balance: Balance, start: PerSet) -> PerSet:
    """Damped Newton steps on `1/‖v_g/(c + ζ)‖ = 1/t_g`, which for a set alone is linear (Hebden,
    1973). NaN if they do not converge."""
    eps, limits = float(jnp.finfo(start.dtype).eps), balance.limits

    def residual(eta: PerSet) -> tuple[PerSet, PerSet]:
        norms = jnp.sqrt(balance.sums(eta, 2)[1])
        gaps = (norms - limits) / jnp.where(limits > 0, limits, 1)
        return norms, jnp.where((eta > 0) | (gaps > 0), gaps, 0)

    def improve(loop: tuple[Array, ...]) -> tuple[Array, ...]:
        eta, norms, gaps, damping, count = loop
        # A set that would reach zero even alone goes there, whatever the others do.
        diagonal = balance.sums(eta, 3)[1]
        leaves = (gaps < 0) & (eta * diagonal * (1 + 10 * damping) <= -gaps * norms**2 / 10)
        system, root = balance.newton_system(eta, ((eta > 0) | (gaps > 0)) & ~leaves)
        rhs, forcing = root * norms**2 * gaps, jnp.clip(jnp.max(jnp.abs(gaps)), 1e-4, 0.1)
        found = conjugate_gradients(
            lambda z: system(z) + damping * z, rhs, lambda z: z, forcing, 200
        )
        trial = jnp.where(leaves, 0, jnp.maximum(eta + root * found.solution, 0))

        # The gain has its own formula: subtracting two values would round the small sets away.
        old, new = (balance.offset + balance.spread(x) for x in (eta, trial))
        between = jnp.where(balance.squares > 0, balance.squares / old / new, 0)
        slopes = balance.members.to_sets(between, eta) - limits**2
        gain, noise = jnp.sum((trial - eta) * slopes), jnp.sum(jnp.abs(trial - eta) * norms**2)
        is_better = gain >= -16 * eps * noise
        eta = jnp.where(is_better, trial, eta)
        damping = jnp.where(is_better, jnp.maximum(damping / 5, eps**0.6), damping * 10)
        return eta, *residual(eta), damping, count + 1

    def is_off(loop: tuple[Array, ...]) -> Array:
        return jnp.max(jnp.abs(loop[2])) > eps**0.87 * (1 + loop[4] / 10) ** 2

    first = (start, *residual(start), jnp.asarray(1e-3, start.dtype), jnp.int32(0))
    last = lax.while_loop(lambda s: is_off(s) & (s[4] < _MOST_STEPS), improve, varying_like(first))
    return jnp.where(is_off(last), jnp.nan, last[0])


@multipliers.defjvp
def _multipliers_jvp(primals: PyTree, tangents: PyTree) -> tuple[PerSet, PerSet]:
    balance, eta = primals[0], multipliers(*primals)
    system, root = balance.newton_system(eta, eta > 0)
    change = jax.jvp(lambda balance: balance.excess(eta), (balance,), (tangents[0],))[1]
    found = lax.custom_linear_solve(system, root * change / 2, least_norm_solve, symmetric=True)
    return eta, root * found
