"""What losses and penalties share: their constructor arguments, and NumPy-or-JAX arithmetic."""

import dataclasses
from collections.abc import Callable, Hashable
from types import ModuleType
from typing import TYPE_CHECKING, Generic, Self, TypeVar

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax.typing import DTypeLike
from jaxtyping import PyTree

from ._xla.tracing import is_tracer

Tree = TypeVar("Tree")
Whole = TypeVar("Whole", covariant=True)

# An array of NumPy on the host, or of JAX in a program. Code that takes both asks `namespace`.
Numbers = np.ndarray | jax.Array
Either = TypeVar("Either", np.ndarray, jax.Array)


class Part(eqx.Module):
    """An immutable piece of a model."""

    if not TYPE_CHECKING:

        def __getattribute__(self, name: str) -> object:
            """Equinox makes a module of each method that is looked up, which takes 0.1 ms. Only a
            public method, which a user may hand to JAX, needs that."""
            owner = object if name[0] == "_" else eqx.Module
            return owner.__getattribute__(self, name)

    def _arguments(self) -> dict[str, PyTree]:
        """The keywords that would build this part again."""
        return {field.name: getattr(self, field.name) for field in dataclasses.fields(self)}

    def _replace(self, **changes: object) -> Self:
        """A copy with some fields changed. The constructor, which may be a user's, is not run."""
        return _rebuilt(type(self), vars(self) | changes)

    def _is_overridden(self, method: str) -> bool:
        """Whether a user's class defines this method."""
        users = (k for k in type(self).__mro__[:-1] if not k.__module__.startswith("fusedlogit."))
        return any(method in vars(kind) for kind in users)

    def __reduce__(self) -> tuple[object, ...]:
        return _rebuilt, (type(self), vars(self))

    def _describe(self) -> str:
        """The call that builds this part, with arrays abbreviated."""
        shown = (f"{k}={_brief(v)}" for k, v in self._arguments().items() if v is not None)
        return f"{type(self).__name__}({', '.join(shown)})"


class InnerPart(Part):
    """One that users never see, so that none of its methods is public."""

    __getattribute__ = object.__getattribute__


def _rebuilt(kind: type[Tree], fields: dict[str, object]) -> Tree:
    """Equinox's `__new__` keeps an instance alive, and mutable, until its constructor has run."""
    part = object.__new__(kind)
    vars(part).update(fields)
    return part


def _brief(value: object) -> str:
    if isinstance(value, dict):
        return f"<{len(value)} names>"
    if getattr(value, "ndim", 0):
        return f"<{' x '.join(map(str, np.shape(value)))} values>"  # pyright: ignore
    if isinstance(value, float | np.floating):
        return f"{value:.6g}"
    return repr(value)


def namespace(*trees: object) -> ModuleType:
    """`jax.numpy` if any leaf is a JAX array, else NumPy, which compiles nothing."""
    others = [tree for tree in trees if type(tree) is not np.ndarray]
    return jnp if others and any(isinstance(x, jax.Array) for x in _leaves(others)) else np


def is_traced(*trees: object) -> bool:
    """Whether the values are unknown, so that they cannot be checked."""
    return any(map(is_tracer, _leaves(trees)))


def is_mapping(value: object) -> bool:
    """JAX would sort a mapping's keys, which fails if they are names of mixed types."""
    return isinstance(value, dict)


def _leaves(trees: object) -> list[object]:
    leaves = []
    for leaf in jax.tree.leaves(trees, is_leaf=is_mapping):
        leaves += _leaves(list(leaf.values())) if is_mapping(leaf) else [leaf]
    return leaves


def cast_floats(tree: Tree, dtype: DTypeLike) -> Tree:
    """Give every floating-point array one precision."""

    def cast(leaf: Numbers) -> Numbers:
        return leaf.astype(dtype) if eqx.is_inexact_array(leaf) and leaf.dtype != dtype else leaf

    return jax.tree.map(cast, tree)


def by_rows(function: Callable[..., Tree], *arrays: Numbers) -> Tree:
    """Map over a short leading axis, in NumPy or in JAX."""
    results = [function(*(x[i] for x in arrays)) for i in range(len(arrays[0]))]
    return jax.tree.map(lambda *parts: namespace(*parts).stack(parts), *results)


def either(condition: jax.Array, first: Tree, second: Tree) -> Tree:
    """`jnp.where` for pytrees."""
    return jax.tree.map(lambda a, b: jnp.where(condition, a, b), first, second)


@jax.tree_util.register_dataclass
@dataclasses.dataclass(frozen=True)
class Packed(Generic[Whole]):
    """Any module as a pytree of arrays alone, so that plain `jax.jit` can take a user's class."""

    arrays: tuple[Numbers | None, ...]
    rest: tuple[PyTree, tuple[Hashable, ...]] = dataclasses.field(metadata={"static": True})

    @staticmethod
    def of(tree: Tree) -> "Packed[Tree]":
        leaves, structure = jax.tree.flatten(tree)
        arrays = tuple(leaf if eqx.is_array(leaf) else None for leaf in leaves)
        return Packed(arrays, (structure, tuple(None if eqx.is_array(x) else x for x in leaves)))

    def unpack(self) -> Whole:
        structure, others = self.rest
        pairs = zip(self.arrays, others, strict=True)
        return structure.unflatten([other if array is None else array for array, other in pairs])
