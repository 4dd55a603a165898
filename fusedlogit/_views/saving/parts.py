"""Losses and penalties by name. A name is only ever looked up in a table, never imported."""

import dataclasses
from collections.abc import Iterable

from fusedlogit._errors import InputError
from fusedlogit._losses import LOSSES, Loss
from fusedlogit._parts import Part
from fusedlogit._penalties import PENALTIES, Penalty
from fusedlogit._penalties.arguments import Frozen

BUILT_IN: dict[str, type] = {**LOSSES, **PENALTIES}
BUILT_IN_NAMES = {kind: name for name, kind in BUILT_IN.items()}


def fields_of(part: Part) -> dict[str, object]:
    """The state of a user's instance, which may be more than its built-in parent's arguments."""
    fields = Part._arguments(part).items()
    return {name: x.values if isinstance(x, Frozen) else x for name, x in fields}


class OwnClasses:
    """The user's own losses and penalties that a file may name."""

    def __init__(self, classes: type | Iterable[type]):
        self.by_name: dict[str, type] = {}
        for kind in classes if isinstance(classes, Iterable) else [classes]:
            if not (isinstance(kind, type) and issubclass(kind, Loss | Penalty)):
                raise InputError(f"classes must hold subclasses of Loss or Penalty, not {kind!r}.")
            if self.by_name.setdefault(kind.__name__, kind) is not kind:
                raise InputError(f"classes has two named {kind.__name__}. Pass only one of them.")

    def build(self, name: str, arguments: dict[str, object]) -> object:
        """An instance with these fields. Its constructor, which may differ, is not run."""
        if name not in self.by_name:
            raise InputError(
                f"It uses a user's own class, {name!r}. Pass that class, as in "
                "load(file, classes=[...])."
            )
        kind = self.by_name[name]
        names = {field.name for field in dataclasses.fields(kind)}
        # A built-in parent may have gained fields since the file was written.
        fields = {
            field.name: field.default
            for parent in BUILT_IN_NAMES.keys() & kind.__mro__
            for field in dataclasses.fields(parent)
            if field.default is not dataclasses.MISSING
        }
        for key, value in arguments.items():
            is_frozen = value is not None and key.lstrip("_") in getattr(kind, "_labelled", ())
            fields[key if key in names else f"_{key}"] = Frozen(value) if is_frozen else value
        if fields.keys() != names:
            raise InputError(
                f"{name} was saved with the fields {sorted(arguments)}, but the class passed has "
                f"{sorted(names)}. Pass the class as it was then."
            )
        return Part._replace(object.__new__(kind), **fields)
