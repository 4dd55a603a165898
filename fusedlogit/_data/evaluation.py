"""Computing an expression by walking its tree, so that no text ever reaches `eval`."""

import ast
import operator
from collections.abc import Callable
from functools import reduce
from itertools import pairwise

import numpy as np

from fusedlogit._data import transforms
from fusedlogit._data.columns import NUMBER_KINDS, is_number
from fusedlogit._data.syntax import numpy_attribute

_ON_NUMBERS: dict[type, np.ufunc] = {
    ast.Add: np.add,
    ast.Sub: np.subtract,
    ast.Mult: np.multiply,
    ast.Div: np.divide,
    ast.FloorDiv: np.floor_divide,
    ast.Mod: np.mod,
    ast.Pow: np.power,
    ast.UAdd: np.positive,
    ast.USub: np.negative,
    ast.BitAnd: np.logical_and,
    ast.And: np.logical_and,
    ast.BitOr: np.logical_or,
    ast.Or: np.logical_or,
    ast.Invert: np.logical_not,
    ast.Not: np.logical_not,
}
_COMPARISONS: dict[type, Callable[..., object]] = {
    ast.Eq: operator.eq,
    ast.NotEq: operator.ne,
    ast.Lt: operator.lt,
    ast.LtE: operator.le,
    ast.Gt: operator.gt,
    ast.GtE: operator.ge,
    ast.In: np.isin,
    ast.NotIn: lambda values, members: ~np.isin(values, members),
}


class Evaluator(ast.NodeVisitor):
    """`states` has an entry per stateful call, in the order reached; missing ones are learnt."""

    def __init__(self, values: dict[str, object], states: list[dict[str, object]]) -> None:
        self.values = dict.fromkeys(transforms.NUMPY_NAMES, np) | values
        self.states = states
        self.calls = 0

    def generic_visit(self, node: ast.AST) -> object:
        raise ValueError(f"a formula cannot hold Python's {type(node).__name__}")

    def visit_Constant(self, node: ast.Constant) -> object:
        return node.value

    def visit_Name(self, node: ast.Name) -> object:
        return self.values[node.id]

    def visit_List(self, node: ast.List | ast.Tuple) -> list[object]:
        return [self.visit(item) for item in node.elts]

    def visit_Tuple(self, node: ast.Tuple) -> tuple[object, ...]:
        return tuple(self.visit_List(node))

    def visit_Dict(self, node: ast.Dict) -> dict[object, object]:
        pairs = zip(node.keys, node.values, strict=True)
        return {self.visit(key or node): self.visit(value) for key, value in pairs}

    def visit_Attribute(self, node: ast.Attribute) -> object:
        return getattr(self.visit(node.value), node.attr)

    def visit_Subscript(self, node: ast.Subscript) -> object:
        return self.visit(node.value)[self.visit(node.slice)]

    def visit_Slice(self, node: ast.Slice) -> slice:
        return slice(*(end and self.visit(end) for end in (node.lower, node.upper, node.step)))

    def visit_UnaryOp(self, node: ast.UnaryOp) -> float | np.ndarray:
        constant = node.operand.value if isinstance(node.operand, ast.Constant) else None
        if isinstance(node.op, ast.USub) and isinstance(constant, int | float):
            return -constant
        return _ON_NUMBERS[type(node.op)](self._number(node.operand))

    def visit_BinOp(self, node: ast.BinOp) -> np.ndarray:
        if type(node.op) not in _ON_NUMBERS:
            raise ValueError("the operators are + - * / // % & | and, for a power, **")
        return _ON_NUMBERS[type(node.op)](self._number(node.left), self._number(node.right))

    def visit_BoolOp(self, node: ast.BoolOp) -> np.ndarray:
        return reduce(_ON_NUMBERS[type(node.op)], map(self._number, node.values))

    def visit_Compare(self, node: ast.Compare) -> np.ndarray:
        operands = (node.left, *node.comparators)
        if any(isinstance(getattr(side, "op", None), ast.BitAnd | ast.BitOr) for side in operands):
            raise ValueError("& and | act before comparisons here, so write (a > 1) & (b < 2)")
        sides = [self.visit(side) for side in operands]
        for left, right in pairwise(map(_kinds, sides)):
            if left and right and left.isdisjoint(right):
                raise TypeError("it compares text with numbers, which are never equal")
        results = [_COMPARISONS[type(op)](*sides[i : i + 2]) for i, op in enumerate(node.ops)]
        return reduce(np.logical_and, map(np.asarray, results))

    def visit_Call(self, node: ast.Call) -> object:
        name = getattr(node.func, "id", None)
        if name == "C" and len(node.args) > 1:
            raise ValueError("C takes no contrasts; C(x, levels=[...]) sets the first level")
        args = [self.visit(arg) for arg in node.args]
        keywords = {str(keyword.arg): self.visit(keyword.value) for keyword in node.keywords}
        if name == "I":
            (value,) = args
            return value
        if name == "cbind":
            return np.column_stack([*map(transforms.as_float, args)], **keywords)
        if name == "C":
            return transforms.categorical(*args, **keywords)
        if name in transforms.STATEFUL:
            if self.calls == len(self.states):
                self.states.append({})
            self.calls += 1
            return transforms.stateful(name, args, keywords, self.states[self.calls - 1])
        name = name if name in transforms.ELEMENTWISE else numpy_attribute(node.func)
        if transforms.is_elementwise(name):
            return transforms.elementwise(name, args, keywords)
        return self.visit(node.func)(*args, **keywords)

    def _number(self, node: ast.expr) -> np.ndarray:
        return transforms.as_float(self.visit(node))


def _kinds(value: object) -> set[str]:
    """Which of text and numbers the value holds. A date is neither."""
    cells = np.asarray(value, object if isinstance(value, list | tuple) else None).ravel()
    if cells.dtype.kind not in "OU":
        return {"number"} if cells.dtype.kind in NUMBER_KINDS else set()
    examples = {type(cell): cell for cell in cells.tolist()}.values()
    return {
        "number" if is_number(c) else "text" for c in examples if is_number(c) or isinstance(c, str)
    }
