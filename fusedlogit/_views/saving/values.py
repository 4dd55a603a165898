"""Values as JSON. Whatever JSON cannot say becomes an object whose "$" names one of the `KINDS`.

A name in a file is only ever looked up there, never imported, so loading runs no code from it.
"""

import dataclasses
import math
from collections.abc import Callable, Mapping
from functools import partial
from types import UnionType
from typing import Any, Literal, NamedTuple, NoReturn, Union, get_args, get_origin

import jax
import numpy as np

from fusedlogit._data import Folds, Schema
from fusedlogit._errors import InputError
from fusedlogit._grid import Grid
from fusedlogit._losses import LOSSES, Loss
from fusedlogit._parts import Part
from fusedlogit._penalties import Penalty, Sum
from fusedlogit._penalties.arguments import Frozen
from fusedlogit._penalties.catalogue import PENALTIES
from fusedlogit._solvers import Status
from fusedlogit._views.saving import older
from fusedlogit._views.saving.records import RECORDS, check

Fields = dict[str, Any]


class Codec(NamedTuple):
    """The class of some values, a value's `fields`, and how to `build` it from them."""

    cls: Any
    fields: Callable[[Any], Fields]
    build: Callable[[Fields], object]


@dataclasses.dataclass(frozen=True)
class LostFunction:
    """Takes the place of a function that gave a penalty's weights. A file holds only its name."""

    name: str

    @classmethod
    def of(cls, function: Callable[..., object]) -> "LostFunction":
        name = getattr(function, "__name__", type(function).__name__)
        return function if isinstance(function, cls) else cls(name)

    @property
    def __name__(self) -> str:
        return self.name

    def __call__(self, *_: object) -> NoReturn:
        raise InputError(f"the function {self.name} was not saved. Pass it as weights= again.")


def encode(value: Any, where: str, arrays: dict[str, np.ndarray]) -> object:
    """The value as JSON. Its arrays go into `arrays`, named by where they occur."""

    def each(fields: Fields) -> Fields:
        prefix = f"{where}." if where else ""
        return {key: encode(item, prefix + key, arrays) for key, item in fields.items()}

    match value:
        case None | int() | str() if not isinstance(value, Status):
            return value
        case np.generic() if value.dtype.kind in "biuf":
            return encode(value.item(), where, arrays)
        case float() if math.isfinite(value):
            return value
        case np.ndarray() | jax.Array() if value.dtype.kind not in "OT":  # NumPy would pickle those
            arrays[where] = np.asarray(value)
            return {"$": "array", "name": where}
        case list():
            return [encode(item, f"{where}.{i}", arrays) for i, item in enumerate(value)]
        case dict() if all(type(key) is str and key.isidentifier() for key in value):
            return each(value)
        case _ if name := _kind_name(value):
            return {"$": name} | each(KINDS[name].fields(value))
    raise InputError(
        f"{where} is a {type(value).__name__}, which cannot be saved: a file holds only "
        "numbers, text and arrays. Change it and fit again, or use pickle."
    )


def decode(value: object, arrays: dict[str, np.ndarray], own: Mapping[str, type]) -> Any:
    """The inverse of `encode`. It builds only the `KINDS`, and the user's `own` classes."""
    if isinstance(value, list):
        return [decode(item, arrays, own) for item in value]
    if not isinstance(value, dict):
        return value
    fields = {key: decode(item, arrays, own) for key, item in value.items() if key != "$"}
    if "$" not in value:
        return fields
    if (name := value["$"]) == "array":
        return arrays[fields["name"]]
    if name not in KINDS:
        raise ValueError(f"there is no kind {name!r}")
    # Only the kind "own" needs more than its fields: the classes that the user has passed.
    return KINDS[name].build(fields | {"classes": own} if name == "own" else fields)


def _kind_name(value: object) -> str | None:
    if getattr(value, "format", None) == "csr":  # known without importing SciPy
        return "csr"
    others = (name for name, kind in _VALUES.items() if isinstance(value, kind.cls))
    return _NAMES.get(type(value)) or next(others, None)


def _record_fields(record: Any) -> Fields:
    """A field that is private in the class has no underscore in the file."""
    return {f.name.lstrip("_"): getattr(record, f.name) for f in dataclasses.fields(record)}


def _build_record(cls: type, saved: Fields) -> object:
    fields = {field.name.lstrip("_"): field for field in dataclasses.fields(cls)}
    for name, field in fields.items():
        value = saved.get(name, field.default)
        if value is dataclasses.MISSING or not _is_of_type(value, field.type):
            raise ValueError(f"{cls.__name__} has no valid {name}")
    record = cls(**{fields[name].name: value for name, value in saved.items()})
    check(record)
    return record if saved.keys() == fields.keys() else older.upgraded(record)


def _is_of_type(value: object, annotation: Any) -> bool:
    """Whether a value is of the annotated class. Its items and its shape are not examined."""
    origin, members = get_origin(annotation), get_args(annotation)
    if origin in (Union, UnionType):
        return any(_is_of_type(value, member) for member in members)
    if origin is Literal:
        return value in members
    cls = origin or getattr(annotation, "array_type", annotation)  # of jaxtyping's Float[...]
    return cls is Any or isinstance(value, int | float if cls is float else cls)


def _part_fields(part: Part) -> Fields:
    """A built-in loss or penalty is saved as its constructor's arguments."""
    names = getattr(part, "_column_names", None)
    fields = {k: LostFunction.of(v) if callable(v) else v for k, v in part._arguments().items()}
    return fields | ({"column_names": list(names)} if names else {})


def _build_part(cls: type, saved: Fields) -> object:
    names = saved.pop("column_names", None)
    return cls(**saved) if names is None else cls(**saved)._for_columns(names)


def _own_fields(part: Part) -> Fields:
    """The state of a user's instance, which may be more than its built-in parent's arguments."""
    fields = {k: x.values if isinstance(x, Frozen) else x for k, x in Part._arguments(part).items()}
    return {"name": type(part).__name__, "fields": fields}


def _build_own(saved: Fields) -> object:
    """An instance of one of the user's `classes`. Its constructor, which may differ, is not run."""
    if (cls := saved["classes"].get(name := saved["name"])) is None:
        raise InputError(
            f"It uses a user's own class, {name!r}. Pass that class, as in "
            "load(file, classes=[...])."
        )
    fields = older.upgraded_own_fields(cls, saved["fields"])
    if fields.keys() != (names := {field.name for field in dataclasses.fields(cls)}):
        raise InputError(
            f"{name} was saved with the fields {sorted(saved['fields'])}, but the class passed has "
            f"{sorted(names)}. Pass the class as it was then."
        )
    for key, value in fields.items():
        if value is not None and key.lstrip("_") in getattr(cls, "_labelled", ()):
            fields[key] = Frozen(value)
    return Part._replace(object.__new__(cls), **fields)


def _grid_fields(grid: Grid) -> Fields:
    values = None if grid.values is None else np.array(grid.values)
    return {"values": values, "size": grid.size, "min_ratio": grid.min_ratio}


def _build_grid(saved: Fields) -> Grid:
    if saved["values"] is None:
        return Grid(saved["size"], saved["min_ratio"])
    return Grid._table(saved["values"], saved["size"])


def _csr_fields(matrix: Any) -> Fields:
    return {"parts": [matrix.data, matrix.indices, matrix.indptr], "shape": list(matrix.shape)}


def _build_csr(saved: Fields) -> object:
    from scipy.sparse import csr_array

    matrix = csr_array(tuple(saved["parts"]), shape=tuple(saved["shape"]))
    matrix.check_format()
    return matrix


# These kinds take subclasses too, and the first that fits is used.
_VALUES = {
    "status": Codec(Status, lambda x: {"name": x.name}, lambda saved: Status[saved["name"]]),
    "float": Codec(float, lambda x: {"value": str(x)}, lambda saved: float(saved["value"])),
    "tuple": Codec(tuple, lambda x: {"items": list(x)}, lambda saved: tuple(saved["items"])),
    "mapping": Codec(
        dict,
        lambda x: {"keys": list(x), "values": list(x.values())},
        lambda saved: dict(zip(saved["keys"], saved["values"], strict=True)),
    ),
    "objects": Codec(
        np.ndarray,
        lambda x: {"shape": list(x.shape), "items": x.ravel().tolist()},
        lambda saved: np.fromiter(saved["items"], object).reshape(saved["shape"]),
    ),
    "function": Codec(LostFunction, dataclasses.asdict, lambda saved: LostFunction(saved["name"])),
    "grid": Codec(Grid, _grid_fields, _build_grid),
    "schema": Codec(Schema, Schema.to_state, Schema.from_state),
    "folds": Codec(Folds, Folds.to_state, Folds.from_state),
    "sum": Codec(Sum, lambda x: {"terms": list(x._terms)}, lambda saved: Sum(*saved["terms"])),
    "own": Codec(Loss | Penalty, _own_fields, _build_own),
}
_BUILT_IN = {**LOSSES, **PENALTIES}
_NAMES = {cls: name for name, cls in (RECORDS | _BUILT_IN).items()}
KINDS = {
    **_VALUES,
    "csr": Codec(None, _csr_fields, _build_csr),
    **{k: Codec(cls, _record_fields, partial(_build_record, cls)) for k, cls in RECORDS.items()},
    **{k: Codec(cls, _part_fields, partial(_build_part, cls)) for k, cls in _BUILT_IN.items()},
}
