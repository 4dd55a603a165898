"""What JAX knows of a value while it traces a function."""

import contextlib
from contextlib import AbstractContextManager
from typing import TypeVar

import jax
from jax import lax

from .probing import imported

Tree = TypeVar("Tree")


def is_tracer(value: object) -> bool:
    """By the name of its class, whose module JAX does not promise."""
    return any(kind.__name__ == "Tracer" for kind in type(value).__mro__)


def varying_like(tree: Tree, *others: object) -> Tree:
    """Under `shard_map`, mark each leaf as varying over every axis that any of these varies over.
    A loop's first state needs that."""

    def axes(leaf: object) -> frozenset[str]:
        return jax.typeof(leaf).manual_axis_type.varying if is_tracer(leaf) else frozenset()

    if not jax.sharding.get_abstract_mesh().manual_axes:
        return tree
    wanted = frozenset().union(*map(axes, jax.tree.leaves((tree, others))))
    return jax.tree.map(lambda x: lax.pcast(x, tuple(wanted - axes(x)), to="varying"), tree)


def one_traceback() -> AbstractContextManager[None]:
    """With one traceback for all its operations, a program is quicker to trace and to load."""
    current, using = (
        imported(name, "jax.extend.source_info_util") for name in ("current", "user_context")
    )
    try:
        return using(current().traceback)
    except (AttributeError, TypeError):
        return contextlib.nullcontext()
