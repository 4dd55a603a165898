"""The everyday calls. They only wire the data, the engine and the results together."""

from .cross_validation import cross_validate
from .each import cross_validate_each
from .fitting import fit, path
from .selection import select
from .tuning import tune

__all__ = ["cross_validate", "cross_validate_each", "fit", "path", "select", "tune"]
