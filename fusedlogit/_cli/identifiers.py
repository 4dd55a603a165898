"""Names and row numbers are not features, though a model would gladly fit them."""

import re

import numpy as np
import pandas as pd

from fusedlogit._cli.console import Console
from fusedlogit._errors import InputError

_IDENTIFIER = re.compile(r"(?i:(^|[\W_])id|^(sample|patient|subject))$|[a-z]I[Dd]$")


def without_identifiers(
    table: pd.DataFrame, named: set[str], file: str, console: Console
) -> pd.DataFrame:
    """The columns that a flag or the formula has `named` stay, whatever they look like."""
    for name in table.select_dtypes(exclude=["number", "bool", "category"]):
        if name not in named and len(table) > 2 and table[name].is_unique:
            raise InputError(
                f"{file}: {name!r} has a different text in every row, so it is an "
                f"identifier. Make it the rows' names with --id {name!r}, or use --drop {name!r}."
            )
    identifiers = []
    for j, name in enumerate(table.columns):
        has_such_name = _IDENTIFIER.search(name)
        if name in named or not (has_such_name or j < 3) or len(table) <= 5:
            continue
        values = table[name].to_numpy()
        if values.dtype != float or (values % 1).any() or len(set(values)) < len(values):
            continue
        if has_such_name or (values[0] in (0, 1) and (np.diff(values) == 1).all()):
            identifiers.append(name)
            sign = "has its own whole number in each row" if has_such_name else "counts the rows"
            console.warn(
                f"{name!r} {sign}, so it is left out. Make it the rows' names with --id {name!r} "
                "or, if it is a feature, name it in a formula."
            )
        elif (np.diff(values) == 1).all():  # as years do, too
            console.warn(
                f"{name!r} counts the rows but is used as a feature. If it is an identifier, say "
                f"so with --id {name!r}."
            )
    return table.drop(columns=identifiers) if identifiers else table
