"""The options with which XLA compiles our own programs. It refuses any that it does not know."""

import os

import jax
import numpy as np

from .devices import host
from .probing import probe

CompilerOptions = dict[str, str | int | bool]

_LEVEL = "xla_backend_optimization_level"
# Sums that are split into trees, or handed to a library, cannot be part of one kernel.
PLAIN_SUMS: CompilerOptions = {"xla_disable_hlo_passes": "tree_reduction_rewriter"}
# A processor with 512-bit vectors reads long columns up to 1.6 times as fast with them.
FOR_SPEED: CompilerOptions = {_LEVEL: 1, "xla_cpu_prefer_vector_width": 512}
if jax.__version_info__ < (0, 11):
    PLAIN_SUMS["xla_cpu_experimental_ynn_fusion_type"] = "LIBRARY_FUSION_TYPE_INDIVIDUAL_DOT"
    FOR_SPEED["xla_cpu_use_fusion_emitters"] = False  # the older code generator takes half the time


def compiler_options(optimise: bool) -> CompilerOptions:
    """Those that this XLA knows. A level in the user's `XLA_FLAGS` takes the place of ours."""
    options = PLAIN_SUMS | FOR_SPEED
    if not _accepts(*options.items()):
        options = dict(option for option in options.items() if _accepts(option))
    if _LEVEL in os.environ.get("XLA_FLAGS", ""):
        options.pop(_LEVEL, None)
    return options if optimise or _LEVEL not in options else options | {_LEVEL: 0}


@probe
def _accepts(*options: tuple[str, str | int | bool]) -> bool:
    with jax.default_device(host()):
        jax.jit(lambda x: x).lower(np.float32(0)).compile(dict(options))  # pyright: ignore
    return True
