"""Losses and penalties by name. A name is only ever looked up in a table, never imported."""

import dataclasses
from collections.abc import Iterable

from fusedlogit._errors import InputError
from fusedlogit._losses import LOSSES, Loss
from fusedlogit._penalties import PENALTIES, Penalty

BUILT_IN: dict[str, type] = {**LOSSES, **PENALTIES}
BUILT_IN_NAMES = {kind: name for name, kind in BUILT_IN.items()}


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
        fields = sorted(field.name.lstrip("_") for field in dataclasses.fields(kind))
        if fields != sorted(argument.lstrip("_") for argument in arguments):
            raise InputError(
                f"{name} was saved with the fields {sorted(arguments)}, but the class passed has "
                f"{fields}. Pass the class as it was then."
            )
        return object.__new__(kind)._replace(**arguments)
