"""The one scanner of formulas, and what can be read from their tokens without any data."""

import ast
import keyword
import re
from collections.abc import Callable, Container
from typing import NamedTuple

from fusedlogit._data.messages import shown
from fusedlogit._errors import InputError

# The name of each group is a kind of token. `Q("name")` is another way to write backticks.
_TOKEN = re.compile(
    r"""\s*(?:`(?P<quoted>[^`]+)` | Q\(\s*["'](?P<Q>[^"']+)["']\s*\)
    | (?P<string>"(?:\\.|[^"\\])*" | '(?:\\.|[^'\\])*')
    | (?P<sign>\*\* | %in% | [^\w.\s] | (?:\.|\d+)(?![\w.]))
    | (?P<word>[\w.]++)(?!\s*(?:\(|=(?!=)))
    | (?P<function>[\w.]++)(?=\s*\() | (?P<keyword>[\w.]+))""",
    re.VERBOSE,
)
_PYTHON_WORDS = {"and", "or", "not", "in", "True", "False", "None"}


class Token(NamedTuple):
    """A piece of a formula. The dot and whole numbers count as signs, as they name no column."""

    kind: str
    value: str  # without the quotation marks of a name
    written: str  # with them, and with the spaces before it
    depth: int  # the number of brackets around it
    sign: str | None  # its value, if it is a sign

    @property
    def is_name(self) -> bool:
        """Whether it may be the name of a column."""
        return self.kind in ("quoted", "Q", "word")


class Mentions(NamedTuple):
    """The names in a formula that may be columns."""

    left: list[str]
    used: list[str]  # on either side
    removed: list[str]  # those that are only taken away, as in "y ~ . - name"
    has_dot: bool


def is_formula(text: str) -> bool:
    return "~" in text or text.lstrip().startswith("Surv(")


def scan(text: str) -> list[Token]:
    tokens, depth = [], 0
    for match in _TOKEN.finditer(text.strip()):
        kind = str(match.lastgroup)
        depth -= (sign := match["sign"]) in (")", "]", "}")
        tokens.append(Token(kind, match[kind], match[0], depth, sign))
        depth += sign in ("(", "[", "{")
    return tokens


def joined(tokens: list[Token]) -> str:
    return "".join(token.written for token in tokens).strip()


def split(tokens: list[Token], separator: str, depth: int = 0) -> list[list[Token]]:
    """Cut at each `separator` that has no more than `depth` brackets around it."""
    cuts = [i for i, token in enumerate(tokens) if token.sign == separator and token.depth <= depth]
    return [tokens[a + 1 : b] for a, b in zip([-1, *cuts], [*cuts, len(tokens)], strict=True)]


def mentions(formula: str) -> Mentions:
    """What the command line must know of a formula before it reads any file."""
    left, *others = split(scan(formula), "~")
    right = [token for side in others for token in side]
    outcome = [token.value for token in left if token.is_name]
    used, removed, signs = outcome.copy(), [], [None, *(token.sign for token in right), "+"]
    for before, token, after in zip(signs, right, signs[2:], strict=False):
        if token.is_name:
            is_taken_away = before == "-" and after in ("+", "-") and not token.depth
            (removed if is_taken_away else used).append(token.value)
    removed = [name for name in removed if name not in used]
    return Mentions(outcome, used, removed, "." in signs or not others)


def renamed(formula: str, rename: Callable[[str], str]) -> str:
    """The formula with its columns respelled. Functions, keywords and strings stay as they are."""
    tokens = scan(formula)
    for i, token in enumerate(tokens):
        if token.is_name and token.written.lstrip() not in _PYTHON_WORDS:
            before, name, after = token.written.rpartition(token.value)
            tokens[i] = token._replace(written=before + rename(name) + after)
    return joined(tokens)


def parse(text: str, columns: Container[str]) -> tuple[ast.expr, dict[str, str]]:
    """An expression's syntax tree, and the column behind each name in it that stands for one."""
    aliases: dict[str, str] = {}

    def as_python(token: Token) -> str:
        name, attributes = token.value, ""
        if token.kind not in ("quoted", "Q"):
            head, dot, tail = name.partition(".")
            if not re.match(r"[^\W\d]", name) or name in _PYTHON_WORDS:
                return token.written
            if not (token.is_name and name in columns):
                if not dot or head not in columns or head == "np":
                    return token.written
                name, attributes = head, dot + tail  # as in age.round()
        return " " + aliases.setdefault(name, f"_column_{len(aliases)}") + attributes

    try:
        tree = ast.parse("".join(map(as_python, scan(text))).strip(), mode="eval").body
    except (SyntaxError, ValueError, RecursionError, MemoryError):
        reserved = any(keyword.iskeyword(token.value) for token in scan(text))
        raise InputError(
            f"The formula's expression {shown(text)} cannot be read. Put a name with spaces or "
            f"signs{', or one that Python reserves,' if reserved else ''} in backticks."
        ) from None
    return tree, {alias: name for name, alias in aliases.items()}
