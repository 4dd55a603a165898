"""From the user's arguments to checked arrays."""

import functools
from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import compress
from typing import TYPE_CHECKING, Any, NamedTuple

import jax
import numpy as np
from jaxtyping import Bool, Float, Int

from fusedlogit._data.aliases import find_aliased
from fusedlogit._data.arrays import CheckedMatrix, checked_matrix
from fusedlogit._data.blanking import blanked
from fusedlogit._data.design import (
    ModelTerms,
    WantedTerm,
    columns_of,
    label_of,
    learn_design,
    source_of,
)
from fusedlogit._data.labels import decode_classes
from fusedlogit._data.leaks import as_own_column, copies_of_response, recoded_columns
from fusedlogit._data.messages import listing
from fusedlogit._data.missing import (
    CHOICES,
    medians,
    refilled,
    with_calls_filled,
    without_incomplete,
)
from fusedlogit._data.names import NameIndex
from fusedlogit._data.preprocessing import Transformation, Transformer, response_for_steps
from fusedlogit._data.response import UncodedResponse, interpret, learn_response
from fusedlogit._data.schema import Schema, column_names, require_complete
from fusedlogit._data.tables import Table, as_table, pandas_index
from fusedlogit._data.types import FeatureKeys
from fusedlogit._data.vectors import read_groups, read_offset, read_weights
from fusedlogit._errors import InputError, warn
from fusedlogit._losses import Loss, Surv
from fusedlogit._xla.devices import fetch
from fusedlogit._xla.settings import jax_settings

from .arrays import submatrix

if TYPE_CHECKING:
    import pandas as pd

_CHUNK = 2**21


class Moments(NamedTuple):
    """Weighted statistics of the training columns."""

    mean: Float[np.ndarray, " p"]
    spread: Float[np.ndarray, " p"]  # the standard deviation
    reach: Float[np.ndarray, " p"]  # of the farthest row from the mean, in standard deviations


@dataclass(frozen=True, eq=False)
class Dataset:
    """Checked training data. `y` is encoded for the loss; `labels` is y as the user gave it."""

    X: CheckedMatrix
    y: Any
    weights: Float[np.ndarray, " n"]
    offset: Float[np.ndarray, "n ..."] | None
    loss: Loss
    unpenalized: Bool[np.ndarray, " p"]
    schema: Schema
    labels: Any
    # Columns that are left out, as combinations of earlier ones or as copies of the response.
    # `X` holds zeros in their place.
    aliased: Bool[np.ndarray, " p"]
    intercept: bool = True  # False if the caller or the formula ("- 1") leaves it out
    index: "pd.Index | None" = None  # of a pandas table, to notice fold labels in another order
    holes: Bool[np.ndarray, "n p"] | None = None  # the cells of `X` that were filled in
    fill_weights: Float[np.ndarray, " n"] | None = None  # from which the medians were computed
    # A number for each row's group, such as its patient. The rows of a group are held out, drawn
    # and permuted together.
    groups: Int[np.ndarray, " n"] | None = None
    # The factor by which weights="balanced" multiplied each row's own weight.
    balancing: Float[np.ndarray, " n"] | None = None
    dropped: Bool[np.ndarray, " n"] | None = None  # by missing="drop"; they hold stand-in values
    _whole_X: CheckedMatrix | None = None  # as it was before any column was left out
    # If `preprocess=` makes new values: the data before that, and the steps, which are not fitted.
    untransformed: "tuple[Dataset, tuple[Transformer, ...]] | None" = None

    @property
    def varies_by_rows(self) -> bool:
        """Whether `X` holds values that were worked out from the training rows."""
        return self.holes is not None or self.untransformed is not None

    @functools.cached_property
    def is_filtered(self) -> Bool[np.ndarray, " p"]:
        """The features that `preprocess=` sees: the penalized numeric columns."""
        return self.schema.is_plain() & ~self.unpenalized

    def refilled(self, weights: Float[np.ndarray, " n"]) -> "Dataset":
        """With the values that these training rows give, and no record of how they came about."""
        if self.untransformed is not None:
            return replace(self._transformed(weights), untransformed=None)
        if self.holes is None:
            return self
        return replace(self, X=refilled(self.X, self.holes, weights), holes=None)

    def imputed(self) -> "Dataset":
        """With its holes filled, and the fill values in its schema, from its rows with weight."""
        if self.fill_weights is self.weights:
            return self
        if self.untransformed is not None:
            return replace(self._transformed(self.weights), fill_weights=self.weights)
        X, filled = self.X, 0
        if self.holes is not None:
            X, filled = X.copy("K"), np.count_nonzero(self.holes[self.weights > 0])
            X[self.holes] = np.nan
        fills = medians(X, self.weights)
        if self.holes is not None:
            np.copyto(X, fills, where=self.holes)
        schema = replace(self.schema, fills=fills, n_filled=int(filled))
        return replace(self, X=X, schema=schema, fill_weights=self.weights)

    def _transformed(self, weights: Float[np.ndarray, " n"]) -> "Dataset":
        assert self.untransformed is not None
        (raw, steps), rows = self.untransformed, np.flatnonzero(weights)
        X, before, seen = raw.X, raw.schema, raw.is_filtered
        if raw.holes is not None:
            filled = replace(raw, weights=weights, fill_weights=None).imputed()
            X, before = filled.X, filled.schema
        if raw.schema.fills is not None and before.fills is not None:
            # A feature without a fill value keeps its gaps for the steps.
            before = replace(
                before, fills=np.where(np.isnan(raw.schema.fills), np.nan, before.fills)
            )
            X = X if raw.holes is None else np.where(raw.holes, before.fills, X)
        y, is_table = response_for_steps(self, rows), before.design is not None
        made = Transformation.fit(steps, X[rows], y, seen, before.feature_names, is_table)
        design = before.design
        if made.names is not None:
            others = before.terms.needing(np.flatnonzero(~seen))[0]
            design = ModelTerms((*others.terms, *made.names))
        X, free = made.apply(X), made.placed(raw.unpenalized)
        schema = replace(
            self.schema, n_features=len(free), design=design, fills=None, transformed=(before, made)
        )
        aliased = self.aliased if len(self.aliased) == len(free) else made.placed(raw.aliased)
        X = blanked(require_complete(X, schema.feature_names), aliased)
        return replace(self, X=X, unpenalized=free, schema=schema, aliased=aliased, holes=None)

    def without_aliases(self, untouched: Bool[np.ndarray, " p"]) -> "Dataset":
        """Leave out each column that no penalty touches and that earlier such columns determine.

        Nothing would decide how they share an effect, so each coefficient would be arbitrary.
        """
        rows, features = np.flatnonzero(self.weights), np.flatnonzero(untouched & ~self.aliased)
        strata = self.y.strata if isinstance(self.y, Surv) else None
        if strata is None and (self.intercept or not self.loss._has_intercept):
            strata = np.zeros(len(self.weights), int)
        precision = float(np.finfo(np.float32 if self.X.dtype == np.float32 else float).eps)
        aliased = np.zeros_like(untouched)
        aliased[features] = find_aliased(self.block, rows, features, strata, precision)
        if not aliased.any():
            return self
        names = [self.schema.feature_names[j] for j in np.flatnonzero(aliased).tolist()]
        constant = "constant" if self.schema.strata is None else "constant within each stratum"
        cause = (
            f"each is {constant}, or a linear combination of earlier columns without a penalty"
            if len(features) < len(rows)
            else f"{len(rows):,} rows cannot determine {len(features):,} columns without a "
            "penalty. The others can match any response; give a penalty, such as L1() or L2()"
        )
        warn(f"Left out {listing(names, 20)} as aliased, with a coefficient of 0: {cause}.")
        return self._without(aliased)

    def without_copies(self) -> "Dataset":
        """Leave out each column of a table that holds the values of the response."""
        design, coding = self.schema.design, self.schema.coding
        if design is None or coding.all_from_table or not isinstance(self.X, np.ndarray):
            return self
        copies = copies_of_response(self.X, self.y, self.labels, coding.classes is not None)
        if not copies:
            return self
        warn(
            f"The response is also a feature, {listing(design.feature_names[j] for j in copies)}, "
            "which would predict itself and so was left out. Drop that column from X or, for one "
            "response, give its name as y."
        )
        # The other levels of the same factor would give the response away too.
        terms = self.schema.factor_groups()
        return self._without(np.isin(terms, terms[copies]))

    def with_all_columns(self) -> "Dataset":
        """Undo the leaving out, which depends on the response."""
        if self._whole_X is None:
            return self
        return replace(self, X=self._whole_X, aliased=np.zeros_like(self.aliased), _whole_X=None)

    def _without(self, features: Bool[np.ndarray, " p"]) -> "Dataset":
        whole = self.X if self._whole_X is None else self._whole_X
        X = blanked(self.X, features)
        return replace(self, X=X, aliased=self.aliased | features, _whole_X=whole)

    def with_response(self, y: object, loss: Loss | str | None, positive: object) -> "Dataset":
        """The same rows and features, for the values of another response."""
        given = interpret(y, None)
        coding, loss, encoded, labels = learn_response(given, None, self.weights, loss, positive)
        schema = replace(self.schema, coding=coding)
        return replace(self, y=encoded, loss=loss, labels=labels, schema=schema)

    @property
    def outcomes(self) -> Int[np.ndarray, " n"]:
        """Each row's class or event, or zeros for a numeric response."""
        if isinstance(self.y, Surv):
            return self.y.event.astype(np.intp)
        if self.schema.classes is None:
            return np.zeros(len(self.y), dtype=np.intp)
        return decode_classes(self.y)

    def block(self, rows: Int[np.ndarray, " r"], features: Int[np.ndarray, " m"]) -> np.ndarray:
        """Some of `X`, dense and on the host, whatever kind of matrix it is."""
        if isinstance(self.X, np.ndarray) and 2 * len(rows) < len(self.X):
            return submatrix(np.asarray(self.X), rows, features)
        with jax_settings(True):
            block = self.X[:, features]
            is_dense = isinstance(block, np.ndarray | jax.Array)
            return (fetch(block) if is_dense else block.toarray())[rows]

    @functools.cached_property
    def means(self) -> Float[np.ndarray, " p"]:
        """Of every feature, under the weights."""
        used, features = np.flatnonzero(self.weights), np.arange(self.X.shape[1])
        parts = np.array_split(used, -(-len(used) * len(features) // _CHUNK))
        totals = sum(self.weights[rows] @ self.block(rows, features) for rows in parts)
        return totals / self.weights.sum()

    def moments(self, features: Int[np.ndarray, " m"]) -> Moments:
        """The statistics of some features, and zeros for the others."""
        found, rows = Moments(*np.zeros((3, self.X.shape[1]))), np.flatnonzero(self.weights)
        shares, width = self.weights[rows] / self.weights.sum(), max(_CHUNK // len(self.weights), 1)
        for part in (features[i : i + width] for i in range(0, len(features), width)):
            # NumPy is slow to reduce over the rows of a narrow array that is in row order.
            block = np.asfortranarray(self.block(rows, part))
            with np.errstate(over="ignore", invalid="ignore"):
                mean = shares @ block
                spread = np.sqrt(shares @ (block - mean) ** 2)
                farthest = np.maximum(block.max(axis=0) - mean, mean - block.min(axis=0))
                reach = farthest / np.where(spread > 0, spread, np.inf)
            found.mean[part], found.spread[part] = mean, spread
            # Rounded up, so that a saved model does not hold one row's exact value.
            found.reach[part] = np.ceil(10 * reach) / 10
        return found

    def rows(self, index: np.ndarray | list[int] | slice) -> "Dataset":
        """The same problem on some of the rows, given as indices, a mask or a slice."""
        index = np.arange(len(self.weights))[index]
        with jax_settings(True):
            X = self.X[index]
        names = ("y", "weights", "labels", "offset", "groups", "balancing", "dropped", "holes")
        taken = {name: v[index] for name in names if (v := getattr(self, name)) is not None}
        if not np.any(taken.get("holes")):
            taken["holes"] = None
        X = np.asarray(X) if isinstance(X, np.memmap) else X
        return replace(self, X=X, index=None, _whole_X=None, untransformed=None, **taken)


def prepare(
    X: Any,
    y: object,
    *,
    loss: Loss | str | None = None,
    positive: object = None,
    weights: object = None,
    offset: object = None,
    unpenalized: FeatureKeys = (),
    intercept: bool = True,
    penalized: bool = True,
    missing: str = "refuse",
    missing_response: str = "refuse",
    groups: object = None,
) -> Dataset:
    """Check and encode the arguments of a fit.

    `penalized=False` says that the fit has no penalty, so every factor drops its first level.
    """
    table = as_table(X)
    if not isinstance(missing_response, str) or missing_response not in ("refuse", "drop"):
        raise InputError(f'missing_response must be "refuse" or "drop", not {missing_response!r}.')
    if not isinstance(missing, str) or missing not in CHOICES:
        raise InputError(f"missing must be one of {listing(CHOICES)}, not {missing!r}.")
    if table is None:
        X = checked_matrix(X, allow_nan=missing != "refuse")
    n_rows = X.shape[0] if table is None else table.n_rows
    if n_rows == 0:
        raise InputError("X has no rows. Check the filter or the file that it came from.")
    if table is not None:
        y = as_own_column(y, table)
        weights, offset, groups = (_as_name(v, table) for v in (weights, offset, groups))

    is_word = isinstance(weights, str) and weights not in (table or ())
    is_balanced = is_word and weights == "balanced"
    weights, given = None if is_balanced else weights, interpret(y, table)
    weights_name, offset_name = (v if isinstance(v, str) else None for v in (weights, offset))
    requests, keeps_intercept = [], True
    if table is not None:
        taken = {name for name in (weights, offset, groups) if isinstance(name, str)}
        requests, keeps_intercept = _requests(given, table, taken.union(recoded_columns(y, table)))
    dropped = np.zeros(n_rows, bool)
    if "drop" in (missing, missing_response):
        parts = {**given.parts, "weights": weights, "offset": offset, "groups": groups}
        features = columns_of(requests) if missing == "drop" else None
        X, parts, dropped = without_incomplete(table or X, features, parts, n_rows)
        weights, offset, groups = (parts.pop(role) for role in ("weights", "offset", "groups"))
        given = given._replace(parts=parts)
        table = table and X

    row_weights = np.ones(n_rows) if weights is None else read_weights(table, weights, n_rows)
    if not (row_weights := row_weights * ~dropped).any():
        raise InputError('No complete row has a positive weight. Try missing="impute".')
    coding, loss, encoded, labels = learn_response(given, table, row_weights, loss, positive)
    row_offset = None if offset is None else read_offset(table, offset, n_rows, coding.n_outputs)
    balancing = _balancing(encoded, coding.classes, row_weights) if is_balanced else None
    row_weights = row_weights if balancing is None else row_weights * balancing

    if table is None:
        design, free = None, np.zeros(X.shape[1], dtype=bool)
        if not _is_empty(unpenalized):
            free[NameIndex([column_names(X)]).indices(unpenalized, "unpenalized")] = True
    else:
        intercept = intercept and keeps_intercept
        free = _free_requests(requests, unpenalized, table)
        baseline = keeps_intercept or not loss._has_intercept
        used = None if row_weights.all() else row_weights > 0
        is_free, allow_nan = free | (not penalized), missing == "impute"
        design, X = learn_design(table, requests, is_free, used, baseline, allow_nan)
        free = np.repeat(free, design.widths)
    schema = Schema(
        n_features=X.shape[1],
        design=design,
        coding=coding,
        weights_name=weights_name,
        offset_name=offset_name,
        had_offset=offset is not None,
        integer_names=table is not None and table.has_integer_names,
        n_dropped=int(dropped.sum()),
    )
    X, schema = with_calls_filled(X, schema, row_weights, missing == "impute")
    dataset = Dataset(
        X,
        encoded,
        row_weights,
        row_offset,
        loss,
        free,
        schema,
        labels,
        np.zeros(X.shape[1], bool),
        intercept,
        pandas_index(table),
        groups=None if groups is None else read_groups(table, groups, n_rows),
        balancing=balancing,
        dropped=dropped if dropped.any() else None,
    )
    if missing == "impute" and type(X) is np.ndarray:
        holes = np.isnan(X)
        dataset = replace(dataset, holes=holes if holes.any() else None).imputed()
    return dataset.without_copies()


def _balancing(y: Any, classes: np.ndarray | None, weights: np.ndarray) -> np.ndarray:
    """The factor for each row that shares the same total weight equally among the classes."""
    if classes is None:
        raise InputError('weights="balanced" needs a response with classes.')
    codes = decode_classes(y)
    totals = np.bincount(codes, weights)
    return weights.sum() / np.count_nonzero(totals) / np.where(totals > 0, totals, 1)[codes]


def _requests(
    given: UncodedResponse, table: Table, taken: set[str]
) -> tuple[Sequence[WantedTerm], bool]:
    """The terms to fit, and whether the formula keeps the intercept. `.` omits `taken`."""
    taken = taken.union(*(variable.columns for variable in given.variables.values()))
    rest = [name for name in table.names if name not in taken]
    if given.right_side is None:
        return rest, True
    from fusedlogit._data.formulas import expand_terms

    requests, intercept = expand_terms(given.right_side, table, rest)
    if given.name in table and given.name in requests:
        raise InputError(
            f"The formula has the response {given.name!r} on both sides. Remove it from the right."
        )
    return requests, intercept


def _free_requests(
    requests: Sequence[WantedTerm], unpenalized: FeatureKeys, table: Table
) -> np.ndarray:
    """Which terms are unpenalized: those named, and those made only of columns named."""
    free = np.zeros(len(requests), dtype=bool)
    if _is_empty(unpenalized) or not requests:
        return free
    sources, labels = list(map(source_of, requests)), list(map(label_of, requests))
    index = NameIndex([sources, labels], table.has_integer_names)
    free[index.indices(unpenalized, "unpenalized")] = True
    free_columns = set(compress(sources, free)).difference(compress(sources, ~free))
    for i, request in enumerate(requests):
        if not isinstance(request, str):
            free[i] |= free_columns.issuperset(columns_of([request]))
    return free


def _is_empty(names: object) -> bool:
    return names is None or (isinstance(names, tuple | list) and not names)


def _as_name(value: object, table: Table) -> object:
    """An integer means the column with that label, if there is one."""
    is_label = type(value) is int and table.has_integer_names and str(value) in table
    return str(value) if is_label else value
