"""Reading a response in any of its forms, and remembering how it was coded."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from fusedlogit._data import labels, survival
from fusedlogit._data.columns import Column, label_array
from fusedlogit._data.state import labels_from_state, labels_to_state, levels_to_state
from fusedlogit._data.syntax import Token, is_formula
from fusedlogit._data.tables import (
    Table,
    as_table,
    beside,
    require_table,
)
from fusedlogit._data.types import Encoded
from fusedlogit._data.variables import Variable, variable_from_state
from fusedlogit._errors import InputError
from fusedlogit._losses import LOSSES, Cox, Loss, Surv

_NOT_SURVIVAL = "Pass y=Surv(time, event), or a formula such as 'Surv(time, event) ~ .'."


class UncodedResponse(NamedTuple):
    """A response before coding, by role: "y" alone, or the arguments of Surv."""

    parts: Mapping[str, object]  # values, or a Variable to read from the table
    name: str | None = None
    right_side: list[Token] | None = None
    cause: object = None  # among competing risks

    @property
    def variables(self) -> dict[str, Variable]:
        return {role: part for role, part in self.parts.items() if isinstance(part, Variable)}

    @property
    def outputs(self) -> tuple[str, ...]:
        """The names of the response's columns, if it is a table or `cbind` of a table's."""
        if isinstance(y := self.parts.get("y"), Variable):
            return y.columns
        return tuple(table.names) if (table := as_table(y)) is not None else ()

    def read(self, table: Table | None, n_rows: int | None) -> dict[str, Column]:
        columns = {}
        for role, part in self.parts.items():
            what = "y" if role == "y" else f"Surv's {role}"
            if isinstance(part, Variable):
                columns[role] = part.read(require_table(table, part.text, what), what)
            else:
                columns[role] = beside(table, part, n_rows, what)
        return columns


def interpret(y: Any, table: Table | None) -> UncodedResponse:
    """Tell values, a column's name, a formula and a Surv apart."""
    if y is None:
        raise InputError("y is None. Give the response as values, a column name or a formula.")
    if survival.is_structured(y):
        y = survival.from_structured(y)
    if isinstance(y, Surv):
        parts = {role: part for role in survival.ROLES if (part := getattr(y, role)) is not None}
        named = {role: Variable.named(v) for role, v in parts.items() if isinstance(v, str)}
        name = f"Surv({y.time}, {y.event})" if {"time", "event"} <= set(named) else None
        name = name if y.cause is None or name is None else f"{name[:-1]}, cause={y.cause!r})"
        return UncodedResponse(parts | named, name, cause=y.cause)
    if isinstance(y, str):
        table = require_table(table, y, "y")
        if y not in table and is_formula(y):
            from fusedlogit._data.formulas import split_formula

            return UncodedResponse(*split_formula(y, table))
        return UncodedResponse({"y": Variable.named(y)}, y)
    if table is not None and isinstance(y, int | np.integer) and table.has_integer_names:
        return UncodedResponse({"y": Variable.named(str(y))}, str(y))
    return UncodedResponse({"y": y})


@dataclass(frozen=True, eq=False)
class ResponseCoding:
    """How the training response was read and coded."""

    # A loss's `ResponseKind`, or "proportion".
    kind: str
    classes: np.ndarray | None = None
    events: np.ndarray | None = None
    strata: np.ndarray | None = None
    name: str | None = None
    variables: dict[str, Variable] = field(default_factory=dict)
    all_from_table: bool = False
    n_outputs: int | None = None  # the columns of η, if it is a matrix
    follow_up: np.ndarray | None = None  # the latest survival time of each stratum
    outputs: tuple[str, ...] | None = None  # the names of several numeric responses
    competing: str | None = None  # as for `Cox`, if the response has a cause; `events` holds that

    def encode(self, columns: dict[str, Column]) -> Encoded:
        if (self.events is None) != ("y" in columns):
            raise InputError(
                "y is a Surv, but this is not a Cox model. Give y as it was in training."
                if self.events is None
                else f"A Cox model needs times and events. {_NOT_SURVIVAL}"
            )
        if self.events is not None:
            return survival.encode_survival(columns, self.events, self.strata, self.competing)
        if self.classes is None:
            y = labels.encode_numbers(columns["y"], self.kind)
            shape = (len(y), self.n_outputs) if self.n_outputs else (len(y),)
            if y.shape != shape and self.kind != "any":
                raise InputError(f"y has shape {y.shape}, but the model needs {shape}.")
            return y
        codes = labels.from_one_hot(columns["y"]).codes(self.classes, "label")
        return labels.encode_classes(codes, self.kind, len(self.classes))

    def to_state(self) -> dict[str, object]:
        return {
            "kind": self.kind,
            "classes": labels_to_state(self.classes),
            "events": levels_to_state(self.events),
            "strata": levels_to_state(self.strata),
            "name": self.name,
            "variables": {role: variable.to_state() for role, variable in self.variables.items()},
            "all_from_table": self.all_from_table,
            "n_outputs": self.n_outputs,
            "follow_up": self.follow_up,
            **({"outputs": list(self.outputs)} if self.outputs else {}),
            **({"competing": self.competing} if self.competing else {}),
        }

    @staticmethod
    def from_state(state: dict[str, Any]) -> "ResponseCoding":
        # Not every file of format 1 has n_outputs and follow_up.
        by_class = len(state["classes"]) if state["kind"] == "classes" else None
        return ResponseCoding(
            kind=state["kind"],
            classes=labels_from_state(state["classes"]),
            events=labels_from_state(state["events"]),
            strata=labels_from_state(state["strata"]),
            name=state["name"],
            variables={role: variable_from_state(v) for role, v in state["variables"].items()},
            all_from_table=bool(state["all_from_table"]),
            n_outputs=state.get("n_outputs", by_class),
            follow_up=state.get("follow_up"),
            outputs=tuple(map(str, state.get("outputs", ()))) or None,
            competing=state.get("competing"),
        )


def learn_response(
    given: UncodedResponse,
    table: Table | None,
    weights: np.ndarray,
    loss: Loss | str | None,
    positive: object,
) -> tuple[ResponseCoding, Loss, Encoded, np.ndarray | Surv]:
    """The coding, the loss, the encoded response, and the response in the user's own labels."""
    used = None if weights.all() else weights > 0
    if table is not None:
        learnt = {role: variable.learn(table, used) for role, variable in given.variables.items()}
        given = given._replace(parts={**given.parts, **learnt})
    columns = given.read(table, len(weights))
    origin: dict[str, Any] = {
        "name": given.name,
        "variables": given.variables,
        "all_from_table": len(given.variables) == len(given.parts),
    }
    if "y" in columns:
        loss = labels.infer_loss(columns["y"], used) if loss is None else labels.as_loss(loss)
        if loss._response == "survival":
            raise InputError(f"The {loss._name} loss needs times and events. {_NOT_SURVIVAL}")
        kind, classes, y = labels.learn_labels(columns["y"], loss, positive, weights, used)
        count = y.shape[1] if y.ndim > 1 else None
        names = given.outputs if classes is None and len(given.outputs) == count else None
        coding = ResponseCoding(kind, classes, **origin, n_outputs=count, outputs=names)
        return coding, loss._for_response(y), y, _own_labels(columns["y"])

    loss = LOSSES["cox"]() if loss is None else labels.as_loss(loss)
    if loss._response not in ("survival", "any"):
        raise InputError(
            f'y is a Surv, which the {loss._name} loss cannot fit. Pass loss="cox", or give y as '
            "one value per row."
        )
    events, strata, y = survival.learn_survival(columns, positive, given.cause, used)
    own = Surv(**{role: _own_labels(column) for role, column in columns.items()}, cause=given.cause)
    competing = None
    if given.cause is not None:
        if not isinstance(loss, Cox):
            raise InputError(f"Surv's cause needs the Cox loss, not {loss._name}.")
        y, competing = loss._coded(y), loss.competing
    follow_up = survival.last_follow_up(y, used)
    coding = ResponseCoding(
        "survival", None, events, strata, **origin, follow_up=follow_up, competing=competing
    )
    return coding, loss, y, own


def _own_labels(column: Column) -> np.ndarray:
    values = column.values
    return label_array(values.tolist()) if values.dtype.kind == "O" else values
