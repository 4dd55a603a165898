"""What a model remembers of its training data, so that new data is read in the same way."""

from collections.abc import Sequence
from dataclasses import dataclass, fields, replace
from functools import cached_property
from typing import Any

import numpy as np
from jaxtyping import Bool, Float, Int

from fusedlogit._data.arrays import CheckedMatrix, checked_matrix, require_finite
from fusedlogit._data.design import ModelTerms, label_of
from fusedlogit._data.messages import listing
from fusedlogit._data.names import NameIndex
from fusedlogit._data.preprocessing import Transformation
from fusedlogit._data.response import ResponseCoding, UncodedResponse, interpret
from fusedlogit._data.tables import (
    Table,
    as_table,
    beside,
    require_table,
)
from fusedlogit._data.types import FeatureKeys
from fusedlogit._data.vectors import read_offset, read_weights
from fusedlogit._errors import InputError
from fusedlogit._matrices.adjusted import Adjusted
from fusedlogit._matrices.matrix import MatrixRows
from fusedlogit._matrices.plink import Genotypes
from fusedlogit._matrices.variants import UNKNOWN_ALLELE
from fusedlogit._penalties.arguments import Covered


@dataclass(frozen=True, eq=False, repr=False)
class Schema:
    """Names, levels, transforms and classes. It holds no rows."""

    n_features: int
    design: ModelTerms | None  # None when X was an array
    coding: ResponseCoding
    weights_name: str | None = None
    offset_name: str | None = None
    had_offset: bool = False
    integer_names: bool = False  # the table's columns were labelled by integers
    fills: Float[np.ndarray, " p"] | None = None  # for missing cells; NaN where there is none
    n_filled: int = 0  # cells of the training rows' features
    n_dropped: int = 0  # rows
    filled_with: str = "median"
    # How many standard deviations from its mean a selected feature's farthest training row lies.
    reach: Float[np.ndarray, " p"] | None = None
    # The allele that is not counted, by the name of the variant.
    other_alleles: dict[str, str] | None = None
    # The ID, the chromosome and the position of each variant, by its name.
    loci: dict[str, list[str | int]] | None = None
    # If `preprocess=` made these features: how the data are read before that, and its steps.
    transformed: "tuple[Schema, Transformation] | None" = None

    def __repr__(self) -> str:
        return f"Schema({self.n_features} features, {self.coding.kind} response)"

    @cached_property
    def terms(self) -> ModelTerms:
        """The design or, for an array, plain columns named x0, x1 and so on."""
        return self.design or ModelTerms(array_names(self.n_features))

    @property
    def feature_names(self) -> tuple[str, ...]:
        return self.terms.feature_names

    @property
    def sources(self) -> tuple[str, ...]:
        """The column that each feature comes from; for an interaction, the term."""
        return self.terms.sources

    @property
    def classes(self) -> np.ndarray | None:
        return self.coding.classes

    @property
    def n_classes(self) -> int:
        """Zero for a response that has no classes."""
        return 0 if self.classes is None else len(self.classes)

    @property
    def has_proportions(self) -> bool:
        """Whether the response is successes out of trials, which has no classes."""
        return self.coding.kind == "proportion"

    @property
    def n_outputs(self) -> int | None:
        return self.coding.n_outputs

    @property
    def strata(self) -> np.ndarray | None:
        return self.coding.strata

    def needed_columns(self, features: Int[np.ndarray, " m"]) -> list[str]:
        """The columns of a table from which these features are made."""
        if self.transformed is not None:
            return self.transformed[0].terms.columns
        return self.terms.needing(features)[0].columns

    def of_fits(
        self, selected: Int[np.ndarray, " m"], reach: Float[np.ndarray, " p"], X: CheckedMatrix
    ) -> "Schema":
        """The schema to keep with fits to `X` that select only these features."""
        matrix = X.matrix if isinstance(X, MatrixRows) else None
        genotypes = matrix.genotypes if isinstance(matrix, Adjusted) else matrix
        if not isinstance(genotypes, Genotypes):
            return replace(self, reach=reach)
        alleles, loci = genotypes._described(self.needed_columns(selected))
        return replace(self, reach=reach, other_alleles=alleles, loci=loci)

    def matched(self, X: Genotypes, features: Int[np.ndarray, " m"]) -> Genotypes:
        """The variants that these features need, named and counted as they were in training."""
        if self.design is None:
            return X
        # A model that was fitted to a table, or saved in format 2, knows only the counted alleles.
        unknown = dict.fromkeys(self.needed_columns(features), UNKNOWN_ALLELE)
        known = unknown if self.other_alleles is None else self.other_alleles
        return X._matched({name: known[name] for name in unknown if name in known})

    def needing(self, features: Int[np.ndarray, " m"], X: object) -> "tuple[Schema, np.ndarray]":
        """A schema that reads no more of a table than these features need, and their places."""
        if self.transformed is not None:
            return self, features
        if (table := as_table(X)) is None and not self._matches_variants(X):
            return self, features
        design, places = self.terms.needing(features)
        if self.design is None and table is not None:
            by_position = len(table.names) == self.n_features
            needed = self.feature_names if by_position else design.columns
            if not all(name in table for name in needed):
                return self, features
        return replace(self, design=design, n_features=int(design.widths.sum())), places

    def _matches_variants(self, X: object) -> bool:
        return isinstance(X, Genotypes) and self.design is not None and not self.design.coded

    def matrix(self, X: Any) -> CheckedMatrix:
        """The checked features of new rows: by name from tables and genotypes, else by position.

        It may hold NaN only if there are `fills`.
        """
        if self.transformed is not None:
            before, transformation = self.transformed
            matrix, every = before.matrix(X), np.arange(before.n_features)
            matrix = matrix if hasattr(matrix, "tocsr") else np.asarray(matrix[:, every])
            if before.fills is not None and isinstance(matrix, np.ndarray):
                matrix = np.where(np.isnan(matrix), before.fills, matrix)
            return require_complete(transformation.apply(matrix), self.feature_names)
        table, allow_nan = as_table(X), self.fills is not None
        if table is None and self._matches_variants(X):
            calls = X._named(self.feature_names)
            require_finite(calls, self.feature_names, allow_nan)
            return calls
        if self.design is not None and table is not None:
            return self.design.matrix(table, allow_nan=allow_nan)
        if self.design is not None and self.design.coded:
            terms = [label_of(term.variables) for term in self.design.coded.values()]
            raise InputError(
                f"X is not a table, but the model has factors or transforms ({listing(terms)}). "
                "Pass a table with the columns used in training."
            )
        if table is None:
            X = checked_matrix(X, allow_nan)
        elif all(name in table for name in self.feature_names):
            return table.numbers(self.feature_names, allow_nan)
        else:
            X = table.numbers(table.names, allow_nan)
        if X.shape[1] != self.n_features:
            raise InputError(
                f"X has {X.shape[1]:,} columns, but the model has {self.n_features:,} features. "
                "Give the columns used in training, in the same order."
            )
        return X

    def response(self, X: object, y: object = None) -> Any:
        """A new response, encoded like the training one. None reads the same columns of X."""
        table = as_table(X)
        if y is None and (table is None or not self.coding.all_from_table):
            raise InputError("y is needed, because it cannot be read from X. Give its values.")
        given = None if y is None else interpret(y, table)
        if given is None or (isinstance(y, str) and given.name == self.coding.name):
            # These variables remember what their transforms learnt in training.
            given = UncodedResponse(self.coding.variables)
        events = self.coding.events
        if given.cause is not None and not (self.coding.competing and given.cause in events):  # pyright: ignore
            raise InputError(f"y has cause={given.cause!r}, which the model was not fitted for.")
        stratum = self.coding.variables.get("strata")
        if "time" in given.parts and stratum is not None and table is not None:
            given = UncodedResponse({"strata": stratum, **given.parts})
        if (names := self.coding.outputs) and not given.variables and given.outputs:
            given = UncodedResponse({"y": as_table(y).numbers(names)})  # pyright: ignore
        columns = given.read(table, _count_rows(table or X))
        return self.coding.encode(columns)

    def vector(self, X: object, value: object, what: str) -> np.ndarray | None:
        """The "weights" or the "offset" of new rows, from values or a column name; None stays."""
        if value is None:
            return None
        X = as_table(X) or X
        if what != "offset":
            return read_weights(X, value, _count_rows(X))
        return read_offset(X, value, _count_rows(X), self.coding.n_outputs)

    def stratum_codes(self, X: object, strata: object = None) -> Int[np.ndarray, " n"]:
        """Each new row's index into `strata`; zeros for a model without strata."""
        table = as_table(X)
        n_rows = _count_rows(table or X)
        if self.strata is None:
            if strata is not None:
                raise InputError("strata was given, but the model has none. Leave it out.")
            return np.zeros(n_rows or 0, dtype=np.intp)
        if isinstance(strata, str):
            column = require_table(table, strata, "strata").column(strata, "strata")
        elif strata is not None:
            column = beside(table, strata, n_rows, "strata")
        elif table is not None and "strata" in self.coding.variables:
            column = self.coding.variables["strata"].read(table, "a stratified model")
        else:
            raise InputError(
                f"The model has strata ({listing(self.strata)}). Pass strata=, with one per row."
            )
        return column.codes(self.strata, "stratum")

    def indices(self, names_or_indices: FeatureKeys, what: str) -> Int[np.ndarray, " m"]:
        """Feature indices. A source column stands for all its features."""
        return self._index().indices(names_or_indices, what)

    def is_plain(self) -> Bool[np.ndarray, " p"]:
        """Which features are numeric columns as they came, and no factor, transform or product."""
        if self.design is None:
            return np.ones(self.n_features, bool)
        return np.repeat([type(term) is str for term in self.design.terms], self.design.widths) > 0

    def covered(self, on: Covered) -> Bool[np.ndarray, " p"]:
        """The features that a term with this `on` covers."""
        return np.ones(self.n_features, bool) if on is None else self._index().covered(on)

    def per_feature(
        self,
        given: object,
        what: str,
        default: object = None,
        optional: Bool[np.ndarray, " p"] | None = None,
    ) -> np.ndarray:
        """One entry per feature, from a mapping by name, or a sequence by feature or by column.

        With no `default`, a mapping must name every feature that `optional` does not mark;
        those it leaves out get an arbitrary one of its values.
        """
        return self._index().spread(given, what, default, optional)

    def factor_groups(self) -> Int[np.ndarray, " p"]:
        """A label per feature, shared by the columns of one factor, spline or interaction."""
        if self.design is None:
            return np.arange(self.n_features)
        return np.repeat(np.arange(len(self.design.terms)), self.design.widths)

    def _index(self) -> NameIndex:
        return NameIndex([self.sources, self.terms.labels, self.feature_names], self.integer_names)

    def to_state(self) -> dict[str, object]:
        """JSON values and NumPy arrays. Refuses a formula that could not be loaded safely."""
        state = {field.name: getattr(self, field.name) for field in fields(self)}
        if state.pop("transformed") is not None:
            raise InputError(
                "A result whose preprocess makes new values cannot be saved: a transformer is "
                "code, and loading must run none. Use pickle. A selector can be saved."
            )
        state["design"] = self.design and self.design.to_state()
        state["response"] = state.pop("coding").to_state()
        return state

    @staticmethod
    def from_state(state: dict[str, Any]) -> "Schema":
        """The inverse of `to_state`. It runs nothing, and refuses a formula beyond `is_safe`."""
        try:
            schema = Schema(
                n_features=int(state["n_features"]),
                design=None if state["design"] is None else ModelTerms.from_state(state["design"]),
                coding=ResponseCoding.from_state(state["response"]),
                weights_name=state["weights_name"],
                offset_name=state["offset_name"],
                had_offset=bool(state["had_offset"]),
                integer_names=bool(state["integer_names"]),
                fills=state.get("fills"),
                n_filled=int(state.get("n_filled", 0)),
                n_dropped=int(state.get("n_dropped", 0)),
                filled_with=str(state.get("filled_with", "median")),
                reach=state.get("reach"),
                other_alleles=state.get("other_alleles") and dict(state["other_alleles"]),
                loci=state.get("loci") and dict(state["loci"]),
            )
            for what, values in (("fill values", schema.fills), ("ranges", schema.reach)):
                if values is not None and values.shape != (schema.n_features,):
                    raise ValueError(f"its {what} do not match its features")
            if schema.design is not None and schema.design.widths.sum() != schema.n_features:
                raise ValueError("its terms do not match its features")
        except InputError:
            raise
        except (KeyError, TypeError, ValueError, AttributeError, OverflowError) as error:
            raise InputError(
                f"The saved description of the data is damaged ({error!r}). Save the model again."
            ) from None
        return schema


def require_complete(X: CheckedMatrix, names: Sequence[str]) -> CheckedMatrix:
    """What a `Transformation` made, after checking that no gap is left."""
    if isinstance(X, np.ndarray):
        cure = 'preprocess has not filled it in. Begin with an imputer, or pass missing="impute".'
        require_finite(X, names, cure=cure)
    return X


def array_names(n_features: int) -> tuple[str, ...]:
    return tuple([f"x{j}" for j in range(n_features)])


def column_names(X: CheckedMatrix) -> tuple[str, ...]:
    """Of an `X` that is no table."""
    if isinstance(X, MatrixRows) and isinstance(X.matrix, Genotypes):
        return tuple(X.matrix.variants.tolist())
    return array_names(X.shape[1])


def _count_rows(X: Any) -> int | None:
    if X is None:
        return None
    if isinstance(X, Table):
        return X.n_rows
    return X.shape[0] if hasattr(X, "shape") else len(X)
