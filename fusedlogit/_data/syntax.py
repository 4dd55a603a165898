"""The syntax of an expression in a formula, and which expressions are safe to save and load."""

import ast
import keyword
import re
from collections.abc import Container

from fusedlogit._data.messages import shown
from fusedlogit._data.transforms import FUNCTIONS, NUMPY_NAMES, is_elementwise
from fusedlogit._errors import InputError

QUOTED = r"""`[^`]+`|"(?:\\.|[^"\\])*"|'(?:\\.|[^'\\])*'"""

_NAME = re.compile(rf"""\bQ\(\s*["']([^"']+)["']\s*\)|{QUOTED}|(?<![\w.])[^\W\d][\w.]*""")
_NOT_A_VALUE = re.compile(r"\s*(\(|=(?!=))")
_SYNTAX_WORDS = {"and", "or", "not", "in", "True", "False", "None"}
_ARITHMETIC = (
    *(ast.BinOp, ast.UnaryOp, ast.BoolOp, ast.Compare, ast.Constant, ast.List, ast.Tuple),
    *(ast.operator, ast.unaryop, ast.boolop, ast.cmpop, ast.expr_context),
)


def parse(text: str, columns: Container[str]) -> tuple[ast.expr, dict[str, str]]:
    """The syntax tree, and the column behind each name in it that stands for one."""
    aliases: dict[str, str] = {}

    def rename(match: re.Match[str]) -> str:
        word, rest = match[0], ""
        if match[1] or word[0] == "`":
            name = match[1] or word[1:-1]
        elif word[0] in "\"'" or word in _SYNTAX_WORDS:
            return word
        elif word in columns and not _NOT_A_VALUE.match(text, match.end()):
            name = word
        elif "." in word and (head := word.partition(".")[0]) in columns and head != "np":
            name, rest = head, word[len(head) :]
        else:
            return word
        return aliases.setdefault(name, f"_column_{len(aliases)}") + rest

    try:
        tree = ast.parse(_NAME.sub(rename, text).strip(), mode="eval").body
    except (SyntaxError, ValueError, RecursionError, MemoryError):
        reserved = any(map(keyword.iskeyword, re.findall(r"\w+", text)))
        raise InputError(
            f"The formula's expression {shown(text)} cannot be read. Put a name with spaces or "
            f"signs{', or one that Python reserves,' if reserved else ''} in backticks."
        ) from None
    return tree, {alias: name for name, alias in aliases.items()}


def free_names(tree: ast.expr, aliases: Container[str]) -> list[str]:
    """Names that are neither columns nor built in."""
    built_in = {
        id(node.func)
        for node in ast.walk(tree)
        if isinstance(node, ast.Call) and getattr(node.func, "id", None) in FUNCTIONS
    }
    return [
        node.id
        for node in ast.walk(tree)
        if isinstance(node, ast.Name)
        and not (id(node) in built_in or node.id in aliases or node.id in NUMPY_NAMES)
    ]


def is_safe(node: ast.AST, values: Container[str]) -> bool:
    """Whether the tree keeps to arithmetic, elementwise functions and built-in transforms."""
    if isinstance(node, ast.Name):
        return node.id in values
    if isinstance(node, ast.Attribute):
        return numpy_attribute(node) in ("pi", "e", "inf")
    if isinstance(node, ast.Call):
        known = getattr(node.func, "id", None) in FUNCTIONS
        return (
            (known or is_elementwise(numpy_attribute(node.func)))
            and all(k.arg and k.arg != "out" and k.arg[0] != "_" for k in node.keywords)
            and all(is_safe(a, values) for a in [*node.args, *(k.value for k in node.keywords)])
        )
    children = ast.iter_child_nodes(node)
    return isinstance(node, _ARITHMETIC) and all(is_safe(child, values) for child in children)


def numpy_attribute(node: ast.AST) -> str:
    """The name after `np.`, or empty text for any other node."""
    if isinstance(node, ast.Attribute) and getattr(node.value, "id", None) in NUMPY_NAMES:
        return node.attr
    return ""
