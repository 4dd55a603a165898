"""Values as JSON. Whatever JSON cannot say becomes an object whose "$" names its kind."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import jax
import numpy as np

from fusedlogit._data import Folds, Schema
from fusedlogit._errors import InputError
from fusedlogit._grid import Grid
from fusedlogit._losses import Loss
from fusedlogit._penalties import Penalty, Sum
from fusedlogit._solvers import Status
from fusedlogit._views.saving.parts import BUILT_IN, BUILT_IN_NAMES, OwnClasses, fields_of
from fusedlogit._views.saving.records import RECORD_NAMES, RECORDS


@dataclass
class Encoder:
    """Turns a value into JSON, and collects its arrays, named by where they occur."""

    arrays: dict[str, np.ndarray] = field(default_factory=dict)

    def encode(self, value: Any, where: str) -> object:
        def tagged(tag: str, **fields: object) -> dict[str, object]:
            return {"$": tag} | self._fields(fields, where)

        if name := RECORD_NAMES.get(type(value)):
            return tagged(name, **RECORDS[name].contents(value))
        match value:
            case Status():
                return tagged("status", name=value.name)
            case None | bool() | int() | str():
                return value
            case float():
                return value if math.isfinite(value) else tagged("float", value=str(value))
            case np.generic() if value.dtype.kind in "biuf":
                return self.encode(value.item(), where)
            case np.ndarray() if value.dtype.kind in "OT":  # NumPy would pickle these
                return tagged("objects", shape=list(value.shape), items=value.ravel().tolist())
            case np.ndarray() | jax.Array():
                self.arrays[where] = np.asarray(value)
                return {"$": "array", "name": where}
            case list():
                return [self.encode(item, f"{where}.{i}") for i, item in enumerate(value)]
            case tuple():
                return tagged("tuple", items=list(value))
            case dict() if all(type(key) is str and key.isidentifier() for key in value):
                return self._fields(value, where)
            case dict():
                return tagged("mapping", keys=list(value), values=list(value.values()))
            case _ if getattr(value, "format", None) == "csr":
                parts = [value.data, value.indices, value.indptr]
                return tagged("csr", parts=parts, shape=list(value.shape))
            case Grid():
                values = None if value.values is None else np.array(value.values)
                return tagged("grid", values=values, size=value.size, min_ratio=value.min_ratio)
            case Schema():
                return tagged("schema", **value.to_state())
            case Folds():
                return tagged("folds", **value.to_state())
            case Sum():
                return tagged("sum", terms=list(value._terms))
            case Loss() | Penalty() if type(value) in BUILT_IN_NAMES:
                fields = value._arguments()
                if names := getattr(value, "_column_names", None):
                    fields["column_names"] = list(names)
                return tagged(BUILT_IN_NAMES[type(value)], **fields)
            case Loss() | Penalty():
                return tagged("own", name=type(value).__name__, fields=fields_of(value))
        raise InputError(
            f"{where} is a {type(value).__name__}, which cannot be saved: a file holds only "
            "numbers, text and arrays. Change it and fit again, or use pickle."
        )

    def _fields(self, fields: Mapping[str, object], where: str) -> dict[str, object]:
        prefix = f"{where}." if where else ""
        return {key: self.encode(item, prefix + key) for key, item in fields.items()}


@dataclass
class Decoder:
    """The inverse of `Encoder`. It builds only the kinds listed here."""

    arrays: dict[str, np.ndarray]
    own: OwnClasses

    def decode(self, value: object) -> Any:
        if isinstance(value, list):
            return [self.decode(item) for item in value]
        if not isinstance(value, dict):
            return value
        fields = {key: self.decode(item) for key, item in value.items() if key != "$"}
        return self._build(value["$"], fields) if "$" in value else fields

    def _build(self, tag: str, fields: dict[str, Any]) -> object:
        if tag in RECORDS:
            return RECORDS[tag].build(fields)
        if tag in BUILT_IN:
            names = fields.pop("column_names", None)
            part = BUILT_IN[tag](**fields)
            return part if names is None else part._for_columns(names)
        match tag:
            case "status":
                return Status[fields["name"]]
            case "float":
                return float(fields["value"])
            case "objects":
                return np.fromiter(fields["items"], object).reshape(fields["shape"])
            case "array":
                return self.arrays[fields["name"]]
            case "tuple":
                return tuple(fields["items"])
            case "mapping":
                return dict(zip(fields["keys"], fields["values"], strict=True))
            case "grid" if fields["values"] is None:
                return Grid(fields["size"], fields["min_ratio"])
            case "grid":
                return Grid._table(fields["values"], fields["size"])
            case "csr":
                from scipy.sparse import csr_array

                matrix = csr_array(tuple(fields["parts"]), shape=tuple(fields["shape"]))
                matrix.check_format()
                return matrix
            case "schema":
                return Schema.from_state(fields)
            case "folds":
                return Folds.from_state(fields)
            case "sum":
                return Sum(*fields["terms"])
            case "own":
                return self.own.build(fields["name"], fields["fields"])
        raise ValueError(f"there is no kind {tag!r}")
