"""A fitted model's view of some labelled rows, for the assessments that take a model."""

import numpy as np
from jaxtyping import Float

from fusedlogit._data.messages import listing, suggestion
from fusedlogit._data.tables import as_table
from fusedlogit._data.types import Features
from fusedlogit._errors import InputError
from fusedlogit._matrices.plink import Genotypes
from fusedlogit._results import Model


def require_model(model: object, name: str = "model") -> None:
    if not isinstance(model, Model):
        raise InputError(
            f"{name} must be a Model, not {type(model).__name__}. Pass what fit or best() gives."
        )


def require_features(model: Model, X: Features) -> None:
    schema, used = model._schema, model._support()
    if isinstance(X, Genotypes) and schema.design is not None:
        X = schema.matched(X, used)
    table = as_table(X)
    present = table.names if table else X.variants.tolist() if isinstance(X, Genotypes) else None
    if schema.design is not None and present is not None:
        refuse_absent(schema.needed_columns(used), set(present), "This cohort", present)


def refuse_absent(needed: list[str], present: set[str], cohort: str, names: list[str]) -> None:
    if absent := [name for name in needed if name not in present]:
        hint = suggestion(absent[0], set(names).difference(needed))
        raise InputError(
            f"{cohort} lacks {len(absent):,} of the {len(needed):,} columns that the model uses: "
            f"{listing(absent, 20)}.{f' {hint}' * hint.endswith('?')} Without them it would be "
            "another model. Train again on the columns that both cohorts share; on the command "
            "line, --columns-of FILE does that."
        )


def row_weights(model: Model, X: Features, n_rows: int) -> Float[np.ndarray, " n"]:
    """From the column that gave the training rows theirs, if `X` has it."""
    name, table = model._schema.weights_name, as_table(X)
    if model._schema.has_proportions and name is not None and name not in (table or ()):
        raise InputError(f"The response is a proportion, so X needs its trials, {name!r}, too.")
    weights = model._schema.vector(X, name if table and name in table else None, "weights")
    return np.ones(n_rows) if weights is None else weights
