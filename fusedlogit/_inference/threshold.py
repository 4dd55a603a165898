"""The smallest strength at which a term has done all that it can: λmax, or full fusion."""

from collections.abc import Callable
from types import ModuleType
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import PyTree

from .._errors import InputError
from .._grid import Grid
from .._losses.base import Scalar
from .._parts import Numbers
from .._penalties import Penalty
from .._penalties.summed import Terms
from .._penalties.terms import KinkedTerm, Theta
from .._xla.tracing import varying_like

# A strength that stands for infinity, and whose square still fits in float32.
INFINITE = 1e18


class Ray(NamedTuple):
    """The terms' strengths as `base + λ·slope`."""

    base: Numbers
    slope: Numbers

    @classmethod
    def of(cls, penalty: Penalty, position: int, xp: ModuleType = np, others: float = 0.0) -> "Ray":
        """Vary one summand's strength, with the strengths that are still open at `others`."""

        def strengths(value: float) -> Numbers:
            summands = [
                term._replace(strength=value if i == position else others)
                if i == position or _is_open(term)
                else term
                for i, term in enumerate(penalty._terms)
            ]
            return xp.stack(
                [xp.asarray(s) * 1.0 for s in penalty._with_terms(summands)._strengths()]
            )

        base = strengths(0.0)
        return cls(base, strengths(1.0) - base)

    def of_proximal(self, terms: Terms) -> "Ray":
        """Only the terms with a prox keep their slope."""
        has_prox = np.array(
            [isinstance(term, KinkedTerm) for term in terms.weighted], self.base.dtype
        )
        return self._replace(slope=self.slope * has_prox)

    def at(self, strength: float | Scalar) -> Numbers:
        return self.base + strength * self.slope


def _is_open(term: Penalty) -> bool:
    strength = term._axes().get("strength", 0.0)
    return strength is None or isinstance(strength, Grid)


def selecting_position(penalty: Penalty | None) -> int:
    """The summand whose λmax is meant: the first that selects, open ones before fixed ones."""
    terms = penalty._terms if penalty is not None else ()
    found = [
        i for i, t in enumerate(terms) if "strength" in t._axes() and t._grid_start == "selected"
    ]
    if not found:
        raise InputError(
            f"lambda_max needs a term that selects (such as L1, Group or MCP), and "
            f"{penalty!r} has none."
        )
    return min(found, key=lambda i: not _is_open(terms[i]))


def threshold(terms: Terms, ray: Ray, theta: Theta, loss_gradient: Theta) -> Scalar:
    """The least λ at which `theta`, the fit at λ = ∞, stays put. Zero or infinite if none does."""
    step = jnp.ones_like(theta[0])
    gradient = terms.with_strengths(ray.base).add_gradient(loss_gradient, theta)

    def excess(strength: Scalar, hint: PyTree) -> tuple[Scalar, PyTree]:
        """How much the varying terms grow in one prox-gradient step."""
        moved, hint = terms.with_strengths(ray.at(strength)).hinted_prox(
            theta - gradient, step, hint
        )
        varying = terms.with_strengths(ray.slope).kinked
        growth = sum(term.convex_value(moved) - term.convex_value(theta) for term in varying)
        return growth + 0 * strength, hint

    def halve(_: Scalar, bracket: tuple[Scalar, Scalar]) -> tuple[Scalar, Scalar]:
        low, high = bracket
        middle = jnp.sqrt(low) * jnp.sqrt(high)
        stays = lax.stop_gradient(excess(middle, hint)[0]) <= 0
        return jnp.where(stays, low, middle), jnp.where(stays, middle, high)

    # A joint prox is searched for, and the search is slowest right at the threshold.
    eps = max(float(jnp.finfo(theta.dtype).eps), 1e-9 * terms.is_joint)
    hint = terms.with_strengths(ray.base).hint(theta)
    widest = (jnp.asarray(1 / INFINITE, theta.dtype), jnp.asarray(INFINITE, theta.dtype))
    _, high = lax.fori_loop(0, 8 - int(np.log2(eps)), halve, varying_like(widest, gradient, ray))
    # The margin keeps another route's rounding from selecting something at this very strength.
    found = jnp.where(high < 2 / INFINITE, 0, high * (1 + max(64 * eps, 1e-12)))
    found = jnp.where(high > INFINITE / 2, jnp.inf, found)
    return _with_slope(found, lambda strength: excess(strength, hint)[0], high * (1 - eps**0.5))


def _with_slope(root: Scalar, excess: Callable[[Scalar], Scalar], just_below: Scalar) -> Scalar:
    """Give a root found by bisection the derivative that the implicit function theorem implies."""
    value, slope = jax.jvp(excess, (just_below,), (jnp.ones_like(just_below),))
    slope = lax.stop_gradient(jnp.where(slope < 0, slope, -jnp.inf))
    return root - (value - lax.stop_gradient(value)) / slope
