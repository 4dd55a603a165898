"""What a term or a response is computed from: a column, or an expression in columns."""

from dataclasses import dataclass, field

import numpy as np

from fusedlogit._data.columns import Column
from fusedlogit._data.tables import Table


@dataclass(frozen=True, eq=False)
class Variable:
    """A column of the table. `Expression` is the other kind."""

    text: str
    columns: tuple[str, ...] = field(default=())

    @staticmethod
    def named(name: str) -> "Variable":
        return Variable(name, (name,))

    def learn(self, table: Table, used: np.ndarray | None) -> "Variable":
        """This variable, with whatever it must remember of the `used` training rows."""
        return self

    def read(self, table: Table, what: str = "the model") -> Column:
        return table.column(self.text, what)

    def to_state(self) -> str | dict[str, object]:
        return self.text
