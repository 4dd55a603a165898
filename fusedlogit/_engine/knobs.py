"""The values that `tune` moves: the logarithms of a penalty's strengths and weights."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple, Self

import numpy as np

from .._errors import InputError
from .._parts import Numbers, namespace
from .._penalties import Penalty
from .._penalties.arguments import is_learned
from .axes import term_keys

_FIELDS = ("strength", "weights", "group_weights")


class Knobs(NamedTuple):
    """A point is a dict of log-factors by which the starting values are multiplied."""

    penalty: Penalty

    @classmethod
    def of(cls, penalty: Penalty) -> Self:
        knobs = cls(penalty)
        if not any(np.any(value > 0) for value in knobs._values().values()):
            raise InputError(
                f"{penalty!r} has no positive strength to tune. Give one, or leave it out."
            )
        return knobs

    def _values(self) -> dict[str, np.ndarray]:
        return {
            f"{key}.{field}": np.asarray(value, float)
            for key, term in zip(term_keys(self.penalty), self.penalty._terms, strict=True)
            for field in _FIELDS
            if (value := term._arguments().get(field)) is not None and not is_learned(value)
        }

    def start(self) -> dict[str, np.ndarray]:
        return {name: np.zeros_like(value) for name, value in self._values().items()}

    def penalty_at(self, point: Mapping[str, Numbers]) -> Penalty:
        terms = []
        for key, term in zip(term_keys(self.penalty), self.penalty._terms, strict=True):
            changes = {
                field: term._arguments()[field] * namespace(factor).exp(factor)
                for field in _FIELDS
                if (factor := point.get(f"{key}.{field}")) is not None
            }
            terms.append(term._replace(**changes))
        return self.penalty._with_terms(terms)

    def strengths(self, points: Sequence[Mapping[str, Numbers]]) -> dict[str, np.ndarray]:
        """Each strength along a list of points."""
        return {
            name: value * np.exp([point[name] for point in points])
            for name, value in self._values().items()
            if name.endswith(".strength")
        }
