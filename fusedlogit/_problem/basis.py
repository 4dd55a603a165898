"""An orthonormal basis for nearly collinear columns that no term touches.

The fit depends only on their span. In their own basis a residual cannot see along the flat
directions, and float32 would lose those altogether.

This is NumPy for the everyday calls and JAX for `solve`.
"""

from collections.abc import Iterable
from typing import NamedTuple, Self

import numpy as np
from jaxtyping import Bool, Float, Int

from .._parts import Numbers, is_traced, namespace
from .._penalties.arguments import Layout
from .._penalties.summed import Terms
from .._penalties.terms import Term
from .transforms import Coefficients

# Of the columns' correlation matrix. Below this a new basis would gain nothing.
_WORST_CONDITION = 1e3
_MOST_COLUMNS = 1000


def is_untouched(terms: Iterable[Term], layout: Layout) -> Bool[np.ndarray, " p"]:
    """The features on which no term depends."""
    touched = np.zeros(layout.slots, bool)
    for flags in (term.touches() for term in terms):
        touched |= True if is_traced(flags) else np.asarray(flags)
    return ~(touched & layout.penalized)[: layout.features]


def untouched_features(terms: Terms, layout: Layout, rows: int) -> Int[np.ndarray, " k"] | None:
    """Those features, if their number allows a new basis."""
    features = np.flatnonzero(is_untouched(terms.terms, layout))
    return features if 2 <= len(features) <= min(_MOST_COLUMNS, rows - 1) else None


def may_be_mixed(
    columns: Float[Numbers, "n k"], used: Bool[Numbers, " n"], centred: bool
) -> Bool[Numbers, " k"]:
    """Which columns may go into a new basis: not those of at most two values, such as indicators.

    A fold may lack a factor's level, and the solver can only see that while its column stays apart
    from the others.
    """
    xp, is_used = namespace(columns, used), used[:, None]
    lowest = xp.min(xp.where(is_used, columns, np.inf), axis=0, keepdims=True)
    highest = xp.max(xp.where(is_used, columns, -np.inf), axis=0, keepdims=True)
    # Without centring, indicators do the intercept's work, and the others need them.
    return xp.any(is_used & (lowest < columns) & (columns < highest), axis=0) | (not centred)


class Basis(NamedTuple):
    """The new columns of these features are `columns @ forward`."""

    features: Int[Numbers, " k"]
    mean: Float[Numbers, " k"]
    forward: Float[Numbers, "k k"]  # also takes the new coefficients to the old
    backward: Float[Numbers, "k k"]  # and this the old to the new

    def columns(self, stored: Float[Numbers, "n k"], shift: Numbers) -> tuple[Numbers, Numbers]:
        """The new columns as they are stored, and their shift. They are centred exactly, because
        the new basis would magnify any constant that was left in them."""
        return (stored - (self.mean - shift)[None]) @ self.forward, self.mean @ self.forward

    def inward(self, fit: Coefficients) -> Coefficients:
        return fit._replace(values=_multiplied(fit.values, self.features, self.backward))

    def outward(self, fit: Coefficients) -> Coefficients:
        if fit.columns is None:
            return fit._replace(values=_multiplied(fit.values, self.features, self.forward))
        values = np.pad(fit.values, ((0, 0), (0, 0), (0, len(self.features))))
        fit = fit._replace(values=values, columns=np.append(fit.columns, self.features)).merged()
        places = np.searchsorted(np.asarray(fit.columns), self.features)
        return fit._replace(values=_multiplied(fit.values, places, self.forward))


def _multiplied(values: Numbers, places: Numbers, matrix: Numbers) -> Numbers:
    product = values[..., places] @ matrix.T
    if not isinstance(values, np.ndarray):
        return values.at[..., places].set(product)
    values = values.astype(float)
    values[..., places] = product
    return values


class Standardized(NamedTuple):
    """Columns of weighted variance one, or zeros for those that are to stay as they are."""

    weighted: Float[Numbers, "n k"]  # each row times the root of its share
    mean: Float[Numbers, " k"]
    spread: Float[Numbers, " k"]
    rounding: Float[Numbers, " k"]  # the error in the data, relative to the spread

    @classmethod
    def of(
        cls, stored: Numbers, shift: Numbers, shares: Numbers, centred: bool, eps: float
    ) -> Self:
        """The columns are `stored + shift`, and `eps` is the precision that they came in."""
        xp, is_used = namespace(stored, shares), (shares > 0)[:, None]
        with np.errstate(over="ignore", invalid="ignore"):  # a later check tells of that
            mean = shares @ xp.where(is_used, stored, 0) * centred
            weighted = xp.where(is_used, stored - mean[None], 0) * xp.sqrt(shares)[:, None]
            spread, mean = xp.sqrt(xp.sum(weighted**2, axis=0)), mean + shift
            varies = (spread > 4 * eps * xp.abs(mean)) & xp.isfinite(spread).all()
        varies &= may_be_mixed(stored, shares > 0, centred)
        gain = xp.where(varies, 1 / xp.where(varies, spread, 1), 0)
        rounding = xp.where(varies, eps * (1 + xp.abs(xp.where(varies, mean, 0)) * gain), 0)
        mean, spread = xp.where(varies, mean, shift), xp.where(varies, spread, 0)
        return cls(xp.where(varies[None], weighted, 0) * gain[None], mean, spread, rounding)

    def is_collinear(self) -> Bool[Numbers, ""]:
        xp = namespace(self)
        constants = xp.diag(xp.where(self.spread > 0, 0.0, 1.0))
        spectrum = xp.linalg.eigvalsh(self.weighted.T @ self.weighted + constants)
        return spectrum[-1] >= _WORST_CONDITION * spectrum[0]

    def basis(self, features: Int[Numbers, " k"]) -> Basis:
        """From the singular value decomposition, which does not square the condition number."""
        xp = namespace(self)
        _, sizes, axes = xp.linalg.svd(xp.linalg.qr(self.weighted, mode="r"))
        # A direction that is only the data's rounding gets no coefficient.
        is_real = sizes > 8 * xp.linalg.norm(self.rounding)
        rotation = axes.T * (1 / xp.where(is_real, sizes, np.inf))[None]
        is_changed = self.spread > 0
        forward = rotation / xp.where(is_changed, self.spread, np.inf)[:, None]
        backward = sizes[:, None] * axes * self.spread[None]
        # The directions come largest first, and go in that order to the columns that change.
        direction, identity = xp.cumsum(is_changed) - 1, xp.eye(len(sizes), dtype=sizes.dtype)
        return Basis(
            features,
            self.mean,
            xp.where(is_changed[None], forward[:, direction], identity),
            xp.where(is_changed[:, None], backward[direction], identity),
        )
