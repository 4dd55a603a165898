"""What information criteria must add when the features are many beside the rows."""

import math


def search_cost(chosen: float, offered: float) -> float:
    """`2·log C(p, k)`, which is about what the best `k` of `p` useless features gain in deviance.

    It is the extra term of Chen and Chen (2008), "Extended Bayesian information criteria for model
    selection with large model spaces". It is held at its peak beyond `k = p/2`, so that no larger
    model costs less than a smaller one.
    """
    k = min(max(chosen, 0), offered / 2)
    return 2 * (math.lgamma(offered + 1) - math.lgamma(k + 1) - math.lgamma(offered - k + 1))


def small_sample_factor(df: float, n: float) -> float:
    """`n/(n − df − 2)`, by which a linear model's cost grows because it estimates its variance.

    Hurvich and Tsai (1989), "Regression and time series model selection in small samples". Here
    the divisor is at least 1.
    """
    return n / max(n - df - 2, 1)
