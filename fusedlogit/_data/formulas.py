"""From the text of a formula to its response and its list of terms.

formulaic does the algebra of terms, but takes seconds over thousands of names. So a plain sum never
reaches it, and otherwise one placeholder stands for each run of the columns that `.` covers.
"""

import re
from collections.abc import Iterator
from itertools import groupby, pairwise, product, takewhile
from typing import Any

from fusedlogit._data.design import WantedTerm, variables_of
from fusedlogit._data.expressions import Expression
from fusedlogit._data.messages import shown
from fusedlogit._data.survival import ROLES
from fusedlogit._data.syntax import QUOTED
from fusedlogit._data.tables import Table
from fusedlogit._data.variables import Variable
from fusedlogit._errors import InputError

_TOKEN = re.compile(r"`[^`]+`|[\w.]+(?:\s*\()?|\*\*|%in%|\S")
_PUNCTUATION = re.compile(rf"{QUOTED}|[()\[\]{{}},~]")
_OPERATORS = {"+", "-", "*", "/", ":", "^", "**", "(", ")", "%in%", "."}
_AFTER_NESTING = {"+", "-", "*", "/", ")"}
_MOST_PRODUCTS = 200_000
_BACKTICKS = "Put a name with spaces or signs in backticks, and arithmetic in I(...)."
_ARGUMENTS = {
    "offset": "Pass offset= instead, as values or a column name.",
    "strata": "Write it on the left instead: Surv(time, event, strata=column).",
}


def split_formula(formula: str, table: Table) -> tuple[dict[str, object], str, str]:
    """The response's variables by role, its name, and the text of the right side."""
    sides = [side.strip() for side in _split(formula, "~")]
    if len(sides) == 1 and "~" not in formula:
        sides.append(".")
    if len(sides) != 2 or not all(sides):
        raise InputError(
            f"The formula {shown(formula)} must have one ~, with the response on its left and "
            'terms on its right, as in "y ~ .".'
        )
    left, right = sides
    call = re.fullmatch(r"Surv\s*\((.*)\)", left, re.DOTALL)
    if call is None or left in table:
        variable = _variable(left, table)
        return {"y": variable}, variable.text, right
    parts = {}
    for i, argument in enumerate(_split(call[1], ",")):
        keyword = re.fullmatch(r"\s*(\w+)\s*=(?!=)(.*)", argument, re.DOTALL)
        role, text = keyword.groups() if keyword else (ROLES[i % len(ROLES)], argument)
        if role not in ROLES or role in parts:
            parts = {}
            break
        parts[role] = None if text.strip() == "None" else _variable(text.strip(), table)
    if parts.get("time") is None or parts.get("event") is None:
        raise InputError(f"Write {shown(left)} as Surv(time, event, start=None, strata=None).")
    return {role: part for role, part in parts.items() if part is not None}, left, right


def expand_terms(text: str, table: Table, rest: list[str]) -> tuple[list[WantedTerm], bool]:
    """The terms of a right side in which `.` means `rest`, and whether it keeps the intercept."""
    tokens, atoms = _tokenize(text, table)
    tokens = _without_nesting(text, tokens)
    table.positions([atom for atom in atoms if isinstance(atom, str)], "the formula")
    return _plain_sum(tokens, atoms, rest) or _with_interactions(text, tokens, atoms, rest)


def _tokenize(text: str, table: Table) -> tuple[list[str | int], list[WantedTerm]]:
    """Operators and numbers as text; columns and expressions as indices into the second list."""
    tokens: list[str | int] = []
    index: dict[str, int] = {}
    atoms: list[WantedTerm] = []
    position = 0
    while match := _TOKEN.search(text, position):
        token, position = match[0], match.end()
        if token in _OPERATORS or token.isdecimal():
            tokens.append(token)
            continue
        atom: WantedTerm
        if token == "{" or (token[-1] == "(" and token[0] != "`"):
            position = _closing(text, position - 1)
            call = text[match.start() : position]
            if cure := _ARGUMENTS.get(token[:-1].strip()):
                raise InputError(f"The formula has {shown(call)}, which is not a feature. {cure}")
            variable = _variable(f"I({call[1:-1]})" if token == "{" else call, table)
            atom = token = variable.text
            if isinstance(variable, Expression):  # `log( a )` is the same term as `log(a)`
                atom, token = (variable,), re.sub(rf"({QUOTED})|\s+", r"\1", token)
        elif len(token) > 1 or token.isalpha() or token == "_":
            atom = token = token.strip("`")
        else:
            raise InputError(f"The formula cannot have {token!r} in {shown(text)}. {_BACKTICKS}")
        if token not in index:
            index[token] = len(atoms)
            atoms.append(atom)
        tokens.append(index[token])
    return tokens, atoms


def _without_nesting(text: str, tokens: list[str | int]) -> list[str | int]:
    """In R, `b %in% a` is the interaction `b:a` alone. formulaic would add the term `a`."""
    for position in (i for i, token in enumerate(tokens) if token == "%in%"):
        outer = takewhile(lambda token: token not in _AFTER_NESTING, tokens[position + 1 :])
        if not {"(", "."}.isdisjoint(outer):
            raise InputError(
                f"The formula {shown(text)} has several terms on the right of %in%. Write the "
                "interaction out, as in b:a:c."
            )
    return [":" if token == "%in%" else token for token in tokens]


def _plain_sum(
    tokens: list[str | int], atoms: list[WantedTerm], rest: list[str]
) -> tuple[list[WantedTerm], bool] | None:
    """The result for a formula with nothing but + and -, or else None."""
    if tokens[0] not in ("+", "-"):
        tokens = ["+", *tokens]
    if len(tokens) % 2 or not set(tokens[::2]) <= {"+", "-"}:
        return None
    terms: dict[WantedTerm, None] = {}
    intercept = True
    for sign, operand in zip(tokens[::2], tokens[1::2], strict=True):
        if operand in ("0", "1"):
            intercept = (operand == "1") == (sign == "+")
            continue
        if isinstance(operand, str) and operand != ".":
            return None
        meant = rest if isinstance(operand, str) else [atoms[operand]]
        if sign == "+":
            terms.update(dict.fromkeys(meant))
        else:
            for term in meant:
                terms.pop(term, None)
    return list(terms), intercept


def _with_interactions(
    text: str, tokens: list[str | int], atoms: list[WantedTerm], rest: list[str]
) -> tuple[list[WantedTerm], bool]:
    named = {atom: i for i, atom in enumerate(atoms) if isinstance(atom, str)}

    def solve(runs: list[list[str]]) -> tuple[list[list[list[WantedTerm]]], bool]:
        meanings: list[Any] = [[atom] for atom in atoms] + runs
        dot = [named.get(run[0], len(atoms) + i) for i, run in enumerate(runs)]
        terms, intercept = _algebra(text, tokens, dot)
        return [[meanings[i] for i in term] for term in terms], intercept

    # A run's first column stays apart, to reveal products of `.` with itself.
    runs: list[list[str]] = []
    for is_named, group in groupby(rest if "." in tokens else [], named.__contains__):
        names = list(group)
        runs += [[name] for name in names] if is_named else [names[:1], names[1:]]
    terms, intercept = solve([run for run in runs if run])
    if any(sum(_is_unnamed(run[0], named) for run in term) > 1 for term in terms):
        terms, intercept = solve([[name] for name in rest])

    requests: list[WantedTerm] = []
    for term in sorted(terms, key=len):
        if len(term) == 1:
            requests += term[0]
        else:
            variables = [[variables_of(atom)[0] for atom in run] for run in term]
            requests += product(*variables)
    return requests, intercept


def _is_unnamed(atom: WantedTerm, named: dict[str, int]) -> bool:
    return isinstance(atom, str) and atom not in named


def _algebra(text: str, tokens: list[str | int], dot: list[int]) -> tuple[list[list[int]], bool]:
    from formulaic.errors import FormulaicError
    from formulaic.parser import DefaultFormulaParser

    size = len({token for token in tokens if isinstance(token, int)}.union(dot))
    power = tokens.count(".")
    for operator, operand in pairwise(tokens):
        if operator in ("^", "**") and isinstance(operand, str) and operand.isdecimal():
            power = max(power, int(operand[:3]))
    if size**power > _MOST_PRODUCTS and power > 1:
        raise InputError(
            f"The formula {shown(text)} multiplies {size:,} columns with each other, which gives "
            "too many terms. Name the interactions that you want."
        )
    everything = f"({' + '.join(f'v{i}' for i in dot)})" if dot else "(v0 - v0)"
    words = [f"v{t}" if isinstance(t, int) else everything if t == "." else t for t in tokens]
    try:
        parsed: Any = DefaultFormulaParser().get_terms(" ".join(words))
        terms = [[factor.expr for factor in term.factors] for term in parsed.root]
        found = [[int(name.partition("v")[2]) for name in t] for t in terms if t != ["1"]]
    except (FormulaicError, ValueError, TypeError, AttributeError):
        raise InputError(
            f"The formula's right side, {shown(text)}, cannot be read. Join terms with + - : * / "
            f"or ^, and close every bracket. {_BACKTICKS}"
        ) from None
    return found, ["1"] in terms


def _variable(text: str, table: Table) -> Variable:
    if text in table:
        return Variable.named(text)
    if name := re.fullmatch(r"""`([^`]+)`|([\w.]+)|Q\(\s*["']([^"']+)["']\s*\)""", text):
        return Variable.named(name[name.lastindex or 0])
    return Expression.written(text, table)


def _outer_punctuation(text: str, start: int = 0) -> Iterator[re.Match[str]]:
    """Commas, tildes and closing brackets that are outside all brackets and quotes."""
    depth = 0
    for match in _PUNCTUATION.finditer(text, start):
        depth += (match[0] in "([{") - (match[0] in ")]}")
        if depth <= 0:
            yield match


def _split(text: str, separator: str) -> list[str]:
    cuts = [match.start() for match in _outer_punctuation(text) if match[0] == separator]
    return [text[a + 1 : b] for a, b in zip([-1, *cuts], [*cuts, len(text)], strict=True)]


def _closing(text: str, opening: int) -> int:
    for match in _outer_punctuation(text, opening):
        return match.end()
    raise InputError(f"The formula has an unclosed bracket in {shown(text)}. Close it.")
