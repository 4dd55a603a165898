"""Simulated biopsies, in which a tumour is mixed with the tissue around it.

A classifier trained on pure tumours fails on such biopsies. `Contamination` turns the pure
rows into mixed ones to train on, following Vincent, Perell, Nielsen, Daugaard and Hansen (2014),
"Modeling tissue contamination to improve molecular identification of the primary tumor site of
metastases".
"""

from __future__ import annotations

import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import KW_ONLY, dataclass, field, replace
from typing import Any, Literal, Self, TypeVar

import numpy as np
from jaxtyping import Float, Shaped
from numpy.typing import ArrayLike

from fusedlogit._data.messages import listing
from fusedlogit._data.sampling import generator
from fusedlogit._data.tables import as_table
from fusedlogit._errors import InputError, checked_count, warn

__all__ = ["Contamination", "mix", "normalize_rows"]

_Rows = tuple[Float[np.ndarray, "m p"], Shaped[np.ndarray, " m"], Float[np.ndarray, " m"]]
_Setting = TypeVar("_Setting")

# Cycles of qPCR per e-fold of concentration, at an amplification efficiency of 0.8.
_QPCR_C = 1 / math.log(1.8)


def mix(
    tumour: ArrayLike,
    contaminant: ArrayLike,
    share: ArrayLike,
    *,
    scale: Literal["linear", "qpcr"] = "linear",
    c: float = _QPCR_C,
) -> Float[np.ndarray, "n p"]:
    """Mix tumours with the tissue around them.

        f(share·f⁻¹(tumour) + (1 − share)·f⁻¹(contaminant))

    Args:
        tumour (array): The pure rows, `(n, p)`.
        contaminant (array): One row for all, or one for each.
        share (float or array): The tumour's part of each mixture, from 0 to 1: one number, or one
            for each row.
        scale: "linear" takes f as the identity. "qpcr" is for cycle counts, with f(δ) = −c·log δ.
        c: 1/log(1 + efficiency), for an efficiency of 0.8 by default. The paper's text implies the
            reciprocal, but this is the cycle count's own scale.

    Returns:
        The mixtures, `(n, p)`.

    Examples:
        >>> fl.contamination.mix([[10.0, 0.0]], [[0.0, 10.0]], share=0.7).round(2)
        array([[7., 3.]])
    """
    _check_scale(scale, c)
    x, z = _rows(tumour, "tumour"), _rows(contaminant, "contaminant")
    if z.shape not in (x.shape, (1, x.shape[1])):
        raise InputError(
            f"contaminant has shape {z.shape}, but tumour {x.shape}. Give it the same columns, "
            "and either one row or as many rows."
        )
    alpha = _rows(share, "share").reshape(-1, 1)
    if len(alpha) not in (1, len(x)) or ((alpha < 0) | (alpha > 1)).any():
        raise InputError(f"share must be one number from 0 to 1, or {len(x)} of them.")
    if scale == "linear":
        return alpha * x + (1 - alpha) * z
    with np.errstate(divide="ignore"):  # log 0 is exact here: that part is absent
        return -c * np.logaddexp(np.log(alpha) - x / c, np.log1p(-alpha) - z / c)


def normalize_rows(X: ArrayLike) -> Float[np.ndarray, "n p"]:
    """Shift and scale each row to mean 0 and variance 1, with the divisor p.

    Args:
        X (array or table): The rows, `(n, p)`.

    Returns:
        The normalized rows.

    Examples:
        >>> fl.contamination.normalize_rows([[1.0, 3.0], [50.0, 10.0]])
        array([[-1.,  1.],
               [ 1., -1.]])
    """
    rows = _rows(X, "X")
    if (flat := np.flatnonzero(np.ptp(rows, axis=1) == 0)).size:
        raise InputError(f"Row {flat[0]} of X is constant, so it cannot be normalized. Drop it.")
    return (rows - rows.mean(axis=1, keepdims=True)) / rows.std(axis=1, keepdims=True)


@dataclass(frozen=True, eq=False)
class Contamination:
    """Replace pure training rows by simulated biopsies, which hold other tissue too.

    Pass it as `cross_validate(..., augment=)`, which calls it on each fold's training rows, or call
    it yourself. For each class, `per_class` tumours and as many contaminant rows are drawn with
    replacement, in proportion to their weights, and mixed by `mix`. The mixtures share the class's
    total weight equally. Rows of the unmixed classes are kept as they are.

    Args:
        contaminant (label, array or dict): The label of the surrounding tissue, whose class stays
            unmixed. Or a matrix of such rows, which must not be among those that are held out. Or a
            mapping from each tumour's class to either.
        unmixed (list): The labels of other benign classes.
        share: The two parameters of the Beta distribution of the tumour's share, or a mapping from
            each tumour's class to them.
        per_class: The number of mixtures for each class.
        scale: "linear" or "qpcr", as for `mix`.
        c: The constant of the qPCR scale, as for `mix`.
        raw (array): For a model on normalized rows, the rows as measured; `X` is then
            `normalize_rows(raw)`. The measured form of each training row is what gets mixed, and
            the mixtures are normalized afterwards.
        pure (tuple): `(X, y)` of pure samples, if the training rows are real biopsies. The mixtures
            are then made from these, and join the training rows, which stay as they are. So a
            cross-validation scores real biopsies alone. `raw` must hold these rows.

    Examples:
        >>> simulate = fl.contamination.Contamination("liver", per_class=4)
        >>> X, y, weights = simulate([[1.0, 0.0], [0.0, 1.0]], ["colon", "liver"])
        >>> sorted(zip(y.tolist(), weights.tolist(), strict=True))
        [('colon', 0.25), ('colon', 0.25), ('colon', 0.25), ('colon', 0.25), ('liver', 1.0)]
    """

    contaminant: Any
    _: KW_ONLY
    unmixed: Any = ()
    share: tuple[float, float] | Mapping[Any, tuple[float, float]] = (2.0, 2.0)
    per_class: int = 750
    scale: Literal["linear", "qpcr"] = "linear"
    c: float = _QPCR_C
    raw: ArrayLike | None = field(default=None, repr=False)
    pure: tuple[ArrayLike, ArrayLike] | None = field(default=None, repr=False)

    def __post_init__(self) -> None:
        _check_scale(self.scale, self.c)
        for given in _each(self.share):
            if (share := _rows(given, "share")).shape != (1, 2) or (share <= 0).any():
                raise InputError(
                    f"share must be the two positive parameters of a Beta distribution, such as "
                    f"(2, 2), not {given!r}."
                )
        if self.pure is not None and not (isinstance(self.pure, tuple) and len(self.pure) == 2):
            raise InputError("pure must be a pair: (X, y) of the pure samples.")
        checked_count(self.per_class, "per_class")

    @property
    def classes(self) -> Shaped[np.ndarray, " classes"] | None:
        """Those of `pure`, which a model learns even if no real biopsy has them."""
        return None if self.pure is None else np.unique(_weighted_rows(*self.pure, None, "pure")[1])

    def __call__(
        self, X: ArrayLike, y: ArrayLike, weights: ArrayLike | None = None, seed: int = 0
    ) -> _Rows:
        """Return the rows to train on, their labels and their weights."""
        given = _weighted_rows(X, y, weights)
        own = self if (table := as_table(X)) is None else self._for_columns(table.names)
        if own.pure is None:
            return own._simulated(*given, seed)
        pure = _weighted_rows(*own.pure, None, "pure")
        if pure[0].shape[1] != given[0].shape[1]:
            raise InputError(f"pure has {pure[0].shape[1]} columns, but X has {given[0].shape[1]}.")
        return _joined([own._simulated(*pure, seed), given])

    def _for_columns(self, names: Sequence[str]) -> Self:
        """A copy in which the tables of `contaminant` and `pure` have these columns, in order."""

        def matched(rows: _Setting, what: str) -> _Setting | np.ndarray:
            if (table := as_table(rows)) is None:
                return rows
            if absent := [name for name in names if name not in table]:
                warn(f"{what} has no column {listing(absent)}, so it is matched by position.")
            return rows if absent else table.numbers(names, allow_nan=True)

        given = self.contaminant
        if isinstance(given, Mapping):
            contaminant = {label: matched(rows, "contaminant") for label, rows in given.items()}
        else:
            contaminant = matched(given, "contaminant")
        pure = self.pure and (matched(self.pure[0], "pure"), self.pure[1])
        return replace(self, contaminant=contaminant, pure=pure)

    def _simulated(self, X: np.ndarray, y: np.ndarray, weights: np.ndarray, seed: int) -> _Rows:
        if self.raw is not None:
            X = _as_measured(X, _rows(self.raw, "raw"))
        several = isinstance(self.unmixed, Iterable) and not isinstance(self.unmixed, str)
        kept = np.zeros(len(y), dtype=bool)
        for label in self.unmixed if several else [self.unmixed]:
            kept |= _members(y, label, "unmixed")
        for contaminant in _each(self.contaminant):
            if np.ndim(contaminant) == 0:
                kept |= _members(y, contaminant, "contaminant")

        rng, count = generator(seed), self.per_class
        parts = [(X[kept], y[kept], weights[kept])]
        for label in np.unique(y[~kept]).tolist():
            own, contaminant = weights * (y == label), _of(self.contaminant, label, "contaminant")
            if np.ndim(contaminant) == 0:
                pool, pool_weights = X[y == contaminant], weights[y == contaminant]
            else:
                pool = _rows(contaminant, "contaminant")
                pool_weights = np.ones(len(pool))
            tumours = rng.choice(len(y), count, p=own / own.sum())
            tissue = rng.choice(len(pool), count, p=pool_weights / pool_weights.sum())
            shares = rng.beta(*_of(self.share, label, "share"), size=count)
            mixed = mix(X[tumours], pool[tissue], shares, scale=self.scale, c=self.c)
            parts.append((mixed, y[tumours], np.full(count, own.sum() / count)))
        X, y, weights = _joined(parts)
        return X if self.raw is None else normalize_rows(X), y, weights


def _each(setting: _Setting | Mapping[Any, _Setting]) -> list[_Setting]:
    """The values of a setting that is given once for all classes, or by class."""
    return list(setting.values()) if isinstance(setting, Mapping) else [setting]


def _of(setting: _Setting | Mapping[Any, _Setting], label: object, name: str) -> _Setting:
    """One class's value of such a setting."""
    if not isinstance(setting, Mapping):
        return setting
    if label not in setting:
        raise InputError(f"{name} has no entry for {label!r}. Add one, or list it in unmixed.")
    return setting[label]


def _joined(parts: list[_Rows]) -> _Rows:
    X, y, weights = (np.concatenate(part) for part in zip(*parts, strict=True))
    return X, y, weights


def _check_scale(scale: str, c: float) -> None:
    if scale not in ("linear", "qpcr"):
        raise InputError(f'scale must be "linear" or "qpcr", not {scale!r}.')
    if not 0 < c < math.inf:
        raise InputError(f"c must be a positive number, such as 1 / log(1.8), not {c!r}.")


def _rows(values: ArrayLike, name: str) -> Float[np.ndarray, "n p"]:
    """The values as a finite matrix. A vector is one row."""
    try:
        rows = np.atleast_2d(np.asarray(values, dtype=float))
    except (TypeError, ValueError) as error:
        raise InputError(f"{name} must be dense and hold numbers only ({error}).") from None
    if rows.ndim != 2 or not rows.size:
        raise InputError(f"{name} must be a matrix with entries, but has shape {rows.shape}.")
    if not np.isfinite(rows).all():
        row, column = np.argwhere(~np.isfinite(rows))[0]
        where = f"row {row}, column {column}" if np.ndim(values) == 2 else f"entry {column}"
        raise InputError(f"{name} is missing or infinite at {where}. Drop or replace it.")
    return rows


def _weighted_rows(
    X: ArrayLike, y: ArrayLike, weights: ArrayLike | None, what: str = "X"
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The checked rows whose weight is not zero."""
    import pandas as pd

    X, y = _rows(X, what), np.asarray(y)
    weights = np.ones(len(X)) if weights is None else _rows(weights, "weights").ravel()
    for name, values in (("y", y), ("weights", weights)):
        if values.shape != (len(X),):
            raise InputError(f"{name} must have one value for each of the {len(X)} rows of {what}.")
    if pd.isna(y).any():
        raise InputError(f"y is missing in row {pd.isna(y).argmax()}. Drop that row.")
    if (weights < 0).any() or not weights.any():
        raise InputError("weights must not be negative, and not all zero.")
    return X[weights > 0], y[weights > 0], weights[weights > 0]


def _members(y: np.ndarray, label: object, name: str) -> np.ndarray:
    members = np.asarray(y == label)
    if not members.any():
        raise InputError(
            f"{name} names the class {label!r}, but the training rows have only "
            f"{np.unique(y).tolist()}. Check the label, and that every training set has the class."
        )
    return members


def _as_measured(X: np.ndarray, raw: np.ndarray) -> np.ndarray:
    """For each normalized row of X, the row of `raw` that it was made from."""
    normalized = normalize_rows(raw)
    if normalized.shape[1] == X.shape[1]:
        # Normalized rows have equal lengths, so a row's largest product is with itself.
        source = (X @ normalized.T).argmax(axis=1)
        if np.allclose(normalized[source], X, atol=1e-5):
            return raw[source]
    raise InputError(
        "With raw=, X must be normalize_rows(raw), so that held-out rows are on the scale of the "
        "training rows."
    )
