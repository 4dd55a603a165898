"""What each training set works out for itself before its fits, while all of them share one `X`.

A filter leaves features out, which the solver then sees as columns of zeros. Adaptive weights take
the place of a term's own. Neither changes a shape, so such folds are still solved together.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Float

FoldWeights = Float[np.ndarray, "G n"]


class FoldSteps(NamedTuple):
    kept: Bool[np.ndarray, "G p"]
    penalty_weights: tuple[np.ndarray | None, ...] = ()  # as in `Fold`


class Steps(NamedTuple):
    learn: Callable[[FoldWeights], FoldSteps]
    is_reweighted: tuple[bool, ...] = ()  # for each term, whether `learn` gives it weights
