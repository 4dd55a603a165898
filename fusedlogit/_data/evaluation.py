"""An expression's syntax tree: whether it is safe to save and load, and its value.

The tree is rewritten so that its operators act on whole columns, and formulaic evaluates it with
`eval`. The text that it gets is made anew from the tree that `is_safe` judges. All constants are
replaced by names, because formulaic's search for backticks can alter a string.
"""

import ast
import operator
from collections.abc import Callable, Container
from functools import partial, reduce
from itertools import pairwise

import numpy as np

from fusedlogit._data import transforms
from fusedlogit._data.columns import NUMBER_KINDS, is_number

Learned = dict[str, object]

_ARITHMETIC = (ast.Add, ast.Sub, ast.Mult, ast.Div, ast.FloorDiv, ast.Mod, ast.Pow)
_LOGIC = (ast.BitAnd, ast.BitOr)
_UNCHANGED = (
    *(ast.Name, ast.List, ast.Tuple, ast.Dict, ast.Attribute, ast.Subscript, ast.Slice),
    *(ast.keyword, ast.Load),
)
_SAFE_NODES = (
    *(ast.BinOp, ast.UnaryOp, ast.BoolOp, ast.Compare, ast.Constant, ast.List, ast.Tuple),
    *(ast.operator, ast.unaryop, ast.boolop, ast.cmpop, ast.expr_context),
)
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


def is_safe(node: ast.AST, values: Container[str]) -> bool:
    """Whether the tree keeps to arithmetic, elementwise functions and built-in transforms."""
    if isinstance(node, ast.Name):
        return node.id in values
    if isinstance(node, ast.Attribute):
        return _numpy_attribute(node) in ("pi", "e", "inf")
    if isinstance(node, ast.Call):
        known = getattr(node.func, "id", None) in transforms.FUNCTIONS
        return (
            (known or transforms.is_elementwise(_numpy_attribute(node.func)))
            and all(k.arg and k.arg != "out" and k.arg[0] != "_" for k in node.keywords)
            and all(is_safe(a, values) for a in [*node.args, *(k.value for k in node.keywords)])
        )
    children = ast.iter_child_nodes(node)
    return isinstance(node, _SAFE_NODES) and all(is_safe(child, values) for child in children)


def _numpy_attribute(node: ast.AST) -> str:
    """The name after `np.`, or empty text for any other node."""
    if isinstance(node, ast.Attribute) and getattr(node.value, "id", "") in transforms.NUMPY_NAMES:
        return node.attr
    return ""


def evaluate(tree: ast.expr, values: dict[str, object], states: list[Learned]) -> object:
    """The value of the expression. Any `states` that are missing are learnt and appended.

    There is one state for each call of a built-in transform, innermost first, and a last one if
    the user's own functions keep any.
    """
    from formulaic.utils.stateful_transforms import stateful_eval

    rewriter = _ForColumns(states)
    text, own = ast.unparse(rewriter.visit(tree)), rewriter.next_state()
    names = dict.fromkeys(transforms.NUMPY_NAMES, np) | values | rewriter.names
    result = stateful_eval(text, names, None, own, None)
    if not own:
        states.pop()
    return result


class _ForColumns(ast.NodeTransformer):
    def __init__(self, states: list[Learned]) -> None:
        self.names: dict[str, object] = {}
        self._states, self._calls = states, 0

    def next_state(self) -> Learned:
        """formulaic keeps states by a call's text, and so loses one if a call is repeated."""
        if self._calls == len(self._states):
            self._states.append({})
        self._calls += 1
        return self._states[self._calls - 1]

    def generic_visit(self, node: ast.AST) -> ast.AST:
        if not isinstance(node, _UNCHANGED):
            raise ValueError(f"a formula cannot hold Python's {type(node).__name__}")
        return super().generic_visit(node)

    def visit_Constant(self, node: ast.Constant) -> ast.expr:
        return self._named(node.value)

    def visit_UnaryOp(self, node: ast.UnaryOp) -> ast.expr:
        if isinstance(node.op, ast.Invert | ast.Not):
            return ast.UnaryOp(ast.Invert(), self._operand(node.operand, _LOGIC))
        constant = node.operand.value if isinstance(node.operand, ast.Constant) else None
        if isinstance(node.op, ast.USub) and isinstance(constant, int | float):
            return self._named(-constant)
        return ast.UnaryOp(node.op, self._operand(node.operand, _ARITHMETIC))

    def visit_BinOp(self, node: ast.BinOp) -> ast.expr:
        family = _LOGIC if isinstance(node.op, _LOGIC) else _ARITHMETIC
        if not isinstance(node.op, family):
            raise ValueError("the operators are + - * / // % & | and, for a power, **")
        left, right = self._operand(node.left, family), self._operand(node.right, family)
        return ast.BinOp(left, node.op, right)

    def visit_BoolOp(self, node: ast.BoolOp) -> ast.expr:
        sign = ast.BitAnd() if isinstance(node.op, ast.And) else ast.BitOr()
        operands = [self._operand(value, _LOGIC) for value in node.values]
        return reduce(lambda left, right: ast.BinOp(left, sign, right), operands)

    def visit_Compare(self, node: ast.Compare) -> ast.expr:
        sides = (node.left, *node.comparators)
        if any(isinstance(getattr(side, "op", None), _LOGIC) for side in sides):
            raise ValueError("& and | act before comparisons here, so write (a > 1) & (b < 2)")
        if any(type(op) not in _COMPARISONS for op in node.ops):
            raise ValueError("the comparisons are == != < <= > >= in and not in")
        function = partial(_compare, [_COMPARISONS[type(op)] for op in node.ops])
        return ast.Call(self._named(function), [self.visit(side) for side in sides], [])

    def visit_Call(self, node: ast.Call) -> ast.expr:
        name, in_numpy = getattr(node.func, "id", ""), _numpy_attribute(node.func)
        if name == "C" and len(node.args) > 1:
            raise ValueError("C takes no contrasts; C(x, levels=[...]) sets the first level")
        args, keywords = list(map(self.visit, node.args)), list(map(self.visit, node.keywords))
        if name in transforms.STATEFUL:
            function = partial(transforms.stateful, name, self.next_state())
        elif name in transforms.PLAIN:
            function = transforms.PLAIN[name]
        elif name in transforms.ELEMENTWISE or transforms.is_elementwise(in_numpy):
            function = partial(transforms.elementwise, name or in_numpy)
        else:
            return ast.Call(self.visit(node.func), args, keywords)
        return ast.Call(self._named(function), args, keywords)

    def _operand(self, node: ast.expr, family: tuple[type, ...]) -> ast.expr:
        """As floats or as flags. A long sum stays flat, since Python limits nested brackets."""
        if isinstance(node, ast.BinOp) and isinstance(node.op, family):
            return self.visit_BinOp(node)
        convert = _as_flags if family is _LOGIC else transforms.as_float
        return ast.Call(self._named(convert), [self.visit(node)], [])

    def _named(self, value: object) -> ast.Name:
        self.names[name := f"_value_{len(self.names)}"] = value
        return ast.Name(name, ast.Load())


def _as_flags(value: object) -> np.ndarray:
    return transforms.as_float(value) != 0


def _compare(comparisons: list[Callable[..., object]], *sides: object) -> np.ndarray:
    for left, right in pairwise(map(_kinds, sides)):
        if left and right and left.isdisjoint(right):
            raise TypeError("it compares text with numbers, which are never equal")
    results = [compare(*pair) for compare, pair in zip(comparisons, pairwise(sides), strict=True)]
    return reduce(np.logical_and, map(np.asarray, results))


def _kinds(value: object) -> set[str]:
    """Which of text and numbers the value holds. A date is neither."""
    cells = np.asarray(value, object if isinstance(value, list | tuple) else None).ravel()
    if cells.dtype.kind not in "OU":
        return {"number"} if cells.dtype.kind in NUMBER_KINDS else set()
    examples = {type(cell): cell for cell in cells.tolist()}.values()
    return {
        "number" if is_number(c) else "text" for c in examples if is_number(c) or isinstance(c, str)
    }
