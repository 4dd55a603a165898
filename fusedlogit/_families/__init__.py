"""What a loss means statistically: expected values, likelihoods, residuals and intervals.

A `Loss` holds only what a solver needs. All that is said of a finished fit goes through its
`Family`, which works in NumPy and so compiles nothing for the built-in losses.
"""

from .._losses import L2E, Cox, Loss, NegativeBinomial, Ordinal
from .._losses.rows import RowLoss
from .base import Estimates, Family
from .profiled import L2EFamily, NegativeBinomialFamily, OrdinalFamily
from .rows import RowFamily, ScaledFamily
from .survival import CoxFamily, baseline_of

__all__ = ["Estimates", "Family", "baseline_of", "family_of"]


def family_of(loss: Loss) -> Family[Loss]:
    match loss:
        case Cox():
            return CoxFamily(loss)
        case L2E():
            return L2EFamily(loss)
        case Ordinal():
            return OrdinalFamily(loss)
        case NegativeBinomial():
            return NegativeBinomialFamily(loss)
        case RowLoss():
            return ScaledFamily(loss) if loss._has_scale else RowFamily(loss)
    return Family(loss)
