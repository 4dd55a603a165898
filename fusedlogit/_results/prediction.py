"""From new rows and a fit's coefficients to η, and from η to classes."""

from typing import Any

import jax
import numpy as np
from jaxtyping import Bool, Float, Int

from fusedlogit._data import Schema
from fusedlogit._data.arrays import require_finite
from fusedlogit._data.messages import listing
from fusedlogit._data.tables import as_table
from fusedlogit._data.types import Features, RowValues
from fusedlogit._errors import InputError
from fusedlogit._matrices.plink import Genotypes
from fusedlogit._results.base import Fitted
from fusedlogit._results.new_rows import NewRows
from fusedlogit._results.sparse import is_selected
from fusedlogit._xla.devices import fetch
from fusedlogit._xla.settings import jax_settings

_CHUNK = 2**22


def linear_predictor(
    fit: Fitted,
    coef: np.ndarray,
    intercept: float | np.ndarray,
    X: Features,
    offset: RowValues | None,
) -> Float[np.ndarray, "n *classes"]:
    """η in float64. Only the selected columns are converted, a few rows at a time."""
    used = np.flatnonzero(is_selected(coef, per_class=coef.ndim == 2))
    schema, new_rows = fit._schema, NewRows(fit, used)
    if isinstance(X, Genotypes):
        X = schema.matched(X, used)
    reader, places = schema.needing(used, source := as_table(X) or X)
    matrix, values = reader.matrix(source), coef[used].astype(np.float64)

    def checked(block: np.ndarray) -> np.ndarray:
        new_rows.add(block)
        return filled(fit, used, block)

    if not isinstance(matrix, np.ndarray | jax.Array):
        block = matrix[:, places]
        if isinstance(block, np.ndarray):
            new_rows.add(block)
        else:
            new_rows.add_sparse(block)
        eta = block @ values
    elif isinstance(matrix, jax.Array) and not matrix.is_fully_addressable:
        with jax_settings(True):  # other processes hold some rows; only η is gathered
            eta = fetch(matrix @ coef.astype(np.float64))
    else:
        matrix, step = np.asarray(matrix), max(1, _CHUNK // max(1, len(used)))
        if schema.fills is not None and (is_needed := np.isnan(schema.fills[used])).any():
            names = [schema.feature_names[j] for j in used[is_needed]]
            require_finite(matrix[:, places[is_needed]], names)
        starts = range(0, max(1, len(matrix)), step)
        eta = np.concatenate([checked(matrix[i : i + step, places]) @ values for i in starts])
    new_rows.check()
    return eta + intercept + offset_of(schema, X, offset)


def selected_columns(
    fit: Fitted, used: Int[np.ndarray, " m"], X: Features
) -> Float[np.ndarray, "n m"]:
    """Some features of new rows, dense, with NaN where the model has a fill value for a gap."""
    schema = fit._schema
    X = schema.matched(X, used) if isinstance(X, Genotypes) else X
    reader, places = schema.needing(used, source := as_table(X) or X)
    with jax_settings(True):
        block = reader.matrix(source)[:, places]
        block = np.array(block.toarray() if hasattr(block, "toarray") else fetch(block), float)
    if schema.fills is not None and (is_needed := np.isnan(schema.fills[used])).any():
        require_finite(block[:, is_needed], [schema.feature_names[j] for j in used[is_needed]])
    return block


def filled(
    fit: Fitted, used: Int[np.ndarray, " m"], block: Float[np.ndarray, "n m"]
) -> Float[np.ndarray, "n m"]:
    fills = fit._schema.fills
    return block if fills is None else np.where(np.isnan(block), fills[used], block)


def offset_of(schema: Schema, X: Features, offset: RowValues | None) -> float | np.ndarray:
    offset = schema.offset_name if offset is None else offset
    if offset is None and schema.had_offset:
        raise InputError(
            "The model was fitted with an offset, so it needs one for these rows too. Pass "
            "offset=, or offset=0 to leave it out."
        )
    return 0.0 if (values := schema.vector(X, offset, "offset")) is None else values


def class_scores(
    eta: Float[np.ndarray, "n *classes"], classes: np.ndarray, exclude: object
) -> Float[np.ndarray, "n K"]:
    """η with a column for each class, and minus infinity for those ruled out."""
    scores = np.stack([np.zeros_like(eta), eta], axis=1) if eta.ndim == 1 else eta
    return np.where(_excluded(classes, exclude, len(eta)), -np.inf, scores)


def softmax(scores: Float[np.ndarray, "n K"]) -> Float[np.ndarray, "n K"]:
    odds = np.exp(scores - scores.max(axis=1, keepdims=True))
    return odds / odds.sum(axis=1, keepdims=True)


def _excluded(classes: np.ndarray, exclude: Any, n_rows: int) -> Bool[np.ndarray, "*n K"]:
    """From a label, several labels, a list of labels for each row, or flags by row and class."""
    if exclude is None:
        return np.zeros(len(classes), bool)
    entries = [exclude] if _is_label(exclude) else list(exclude)
    if getattr(exclude, "ndim", 0) == 2:
        flags = np.asarray(exclude)
        if flags.dtype != bool or flags.shape != (n_rows, len(classes)):
            raise InputError(
                f"As a matrix, exclude needs True or False for each row and class: shape "
                f"({n_rows}, {len(classes)}), not {flags.dtype} of shape {flags.shape}."
            )
    elif all(map(_is_label, entries)):
        flags = _named(classes, entries)
    elif len(entries) == n_rows and not any(map(_is_label, entries)):
        flags = np.stack([_named(classes, list(labels)) for labels in entries])
    else:
        raise InputError(
            f"To differ by row, exclude needs a list of labels for each of the {n_rows:,} rows; "
            "an empty list rules out nothing."
        )
    if (is_empty := flags.all(axis=-1)).any():
        where = f" in row {is_empty.argmax()}" if flags.ndim == 2 else ""
        raise InputError(f"exclude rules out every class{where}. Leave at least one.")
    return flags


def _is_label(value: object) -> bool:
    return isinstance(value, str | bytes) or not np.iterable(value)


def _named(classes: np.ndarray, labels: list[object]) -> Bool[np.ndarray, " K"]:
    known = classes.tolist()
    for label in labels:
        if label not in known:
            raise InputError(
                f"exclude names {label!r}, which is not a class. The classes are "
                f"{listing(known, 20)}."
            )
    return np.array([label in labels for label in known])
