"""The Wisconsin diagnostic breast cancer table."""

from typing import TYPE_CHECKING, Any

import numpy as np

if TYPE_CHECKING:
    import pandas as pd


def load_wdbc() -> "pd.DataFrame":
    """Load 569 breast masses: ``diagnosis`` ("M" malignant, "B" benign) and 30 features.

    The features describe the shape of cell nuclei. The data are from Street, Wolberg and
    Mangasarian (1993), Proceedings of SPIE 1905, 861, in the copy that scikit-learn bundles.
    """
    import pandas as pd
    from sklearn.datasets import load_breast_cancer

    bundle: Any = load_breast_cancer()
    names = [str(name).replace(" ", "_") for name in bundle.feature_names]
    diagnosis = np.where(bundle.target_names[bundle.target] == "malignant", "M", "B")
    return pd.DataFrame({"diagnosis": diagnosis, **dict(zip(names, bundle.data.T, strict=True))})
