"""JAX's settings while our code runs. They are local to the thread, and nothing global changes."""

import contextlib
from collections.abc import Generator

import jax


@contextlib.contextmanager
def jax_settings(x64: bool) -> Generator[None]:
    """The checks and debugging aids that users turn on are meant for their code, not ours."""
    with (
        jax.enable_x64(x64),
        jax.numpy_rank_promotion("allow"),
        jax.numpy_dtype_promotion("standard"),
        jax.disable_jit(False),
        jax.transfer_guard("allow"),
    ):
        yield


def uses_x64() -> bool:
    return jax.dtypes.canonicalize_dtype(float).itemsize == 8
