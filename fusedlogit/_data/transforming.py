"""Preparing data whose values `preprocess=` makes anew, and deciding who fills their gaps."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from fusedlogit._data.dataset import Dataset
from fusedlogit._data.messages import listing
from fusedlogit._data.preprocessing import Transformer, takes_gaps
from fusedlogit._errors import InputError
from fusedlogit._runtime.memory import refuse_if_too_large


def transformed(
    prepare: Callable[[str], Dataset], steps: tuple[Transformer, ...], missing: str
) -> Dataset:
    """`prepare(missing)` gives the data as they came. Steps that can fill gaps get to see them."""
    may_see_gaps = missing in ("refuse", "impute") and takes_gaps(steps)
    raw = _in_memory(prepare("impute" if may_see_gaps else missing))
    require_columns(raw)
    if not may_see_gaps or raw.schema.fills is None:
        return _applied(raw, steps)
    if missing == "refuse":
        _refuse_other_gaps(raw)
    keeps_fill = ~raw.is_filtered & (missing == "impute")
    schema = replace(raw.schema, fills=np.where(keeps_fill, raw.schema.fills, np.nan))
    try:
        return _applied(replace(raw, schema=schema), steps)
    except InputError:
        if missing == "refuse":
            raise
    return _applied(raw, steps)  # they only pass gaps on, as a scaler does


def require_columns(dataset: Dataset) -> None:
    if not dataset.is_filtered.any():
        raise InputError(
            "preprocess sees the numeric columns that are not unpenalized, but there are none. "
            "Leave it out."
        )


def _applied(raw: Dataset, steps: tuple[Transformer, ...]) -> Dataset:
    return replace(raw, untransformed=(raw, steps), fill_weights=None, _whole_X=None).imputed()


def _in_memory(dataset: Dataset) -> Dataset:
    if type(dataset.X) is np.ndarray or hasattr(dataset.X, "tocsr"):
        return dataset
    n, p = dataset.X.shape
    cure = "Use a selector, such as fl.TopFeatures, which needs no copy."
    refuse_if_too_large(32.0 * n * p, f"Transforming {n:,} x {p:,} values", cure)
    return replace(dataset, X=dataset.block(np.arange(n), np.arange(p)))


def _refuse_other_gaps(raw: Dataset) -> None:
    has_gaps = np.array(["(missing)]" in name for name in raw.schema.feature_names])
    has_gaps |= False if raw.holes is None else raw.holes[raw.weights > 0].any(axis=0)
    if names := dict.fromkeys(np.array(raw.schema.sources)[has_gaps & ~raw.is_filtered].tolist()):
        raise InputError(
            f"There are missing values in {listing(names)}, which preprocess does not see: it gets "
            'only the penalized numeric columns. Add missing="impute" or missing="drop".'
        )
