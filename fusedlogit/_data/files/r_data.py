"""R's .rds files, with the classes of columns that rdata does not convert itself."""

import re
import warnings
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from fusedlogit._data.files.extras import reading_with
from fusedlogit._data.files.layout import check_distinct
from fusedlogit._errors import InputError

Attributes = Mapping[str, Any]
Labels = dict[object, str]


class _Labelled(NamedTuple):
    values: pd.Series
    labels: Labels


def is_rds(content: bytes) -> bool:
    return bool(re.match(rb"X\n\0\0\0|A\r?\n[23]\r?\n\d{6}\r?\n\d{6}\r?\n", content))


def read_rds(content: bytes, file: str) -> tuple[pd.DataFrame, dict[str, Labels]]:
    """The table, and the value labels of its columns."""
    labels: dict[str, Labels] = {}

    def data_frame(columns: dict[str, Any], attributes: Attributes) -> pd.DataFrame:
        check_distinct(list(map(str, attributes["names"])), file, "column", can_drop=False)
        for name, column in columns.items():
            if isinstance(column, _Labelled):
                columns[name], labels[name] = column.values.to_numpy(), column.labels
            elif getattr(column, "ndim", 1) == 2 and column.shape[1] == 1:  # as from scale()
                columns[name] = np.ma.filled(column * 1.0, np.nan).ravel()
            elif getattr(column, "ndim", 0) != 1:
                raise InputError(
                    f"{file}: {str(name)!r} is a matrix, a list or a Surv object. In R, make plain "
                    "columns of it, and save the table again."
                )
        return rdata.conversion.dataframe_constructor(columns, attributes)

    with reading_with("rdata", "rds", file, "R data") as rdata, warnings.catch_warnings():
        warnings.simplefilter("ignore")  # of classes that add nothing to their base, as a tibble's
        classes = {
            "data.frame": data_frame,
            "factor": _factor,
            "ordered": _factor,
            "haven_labelled": _labelled,
            "Date": lambda days, _: pd.to_datetime(np.ma.filled(days * 1.0, np.nan), unit="D"),
            "POSIXct": lambda time, _: pd.to_datetime(np.ma.filled(time * 1.0, np.nan), unit="s"),
        }
        found: Any = rdata.conversion.convert(
            rdata.parser.parse_data(content, extension=".rds"),
            constructor_dict={**rdata.conversion.DEFAULT_CLASS_MAP, **classes},
            default_encoding="utf-8",
        )
    if getattr(found, "ndim", 0) != 2:
        raise InputError(
            f"{file} holds neither a data frame nor a matrix. In R, take the table out of the "
            "object, and write it with saveRDS(as.data.frame(...))."
        )
    if isinstance(found, np.ndarray):  # a matrix without names
        found = pd.DataFrame(found).rename(columns=lambda j: f"V{j + 1}")
    return found if isinstance(found, pd.DataFrame) else found.to_pandas(), labels


def _factor(codes: np.ndarray, attributes: Attributes) -> pd.Categorical:
    """The level that `addNA` makes is missing, like any other NA."""
    levels = np.array([None, *attributes["levels"].tolist()], object)
    known = [level for level in levels if level is not None]
    return pd.Categorical(levels[np.ma.filled(codes, 0)], known, "ordered" in attributes["class"])


def _labelled(codes: np.ndarray, attributes: Attributes) -> _Labelled:
    """haven's class, which also lists the codes that SPSS counts as missing."""
    values = pd.Series(codes)
    is_missing = values.isin(np.asarray(attributes.get("na_values", [])))
    if "na_range" in attributes:
        is_missing |= values.between(*attributes["na_range"])
    named = attributes.get("labels")
    pairs = () if named is None else named.to_pandas().items()
    return _Labelled(values.mask(is_missing), {code: str(label) for label, code in pairs})
