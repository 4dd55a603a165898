"""From the text of a formula to its response and its list of terms.

formulaic does the algebra of terms, but takes seconds over thousands of names. So a plain sum never
reaches it, and otherwise one placeholder stands for each run of the columns that `.` covers.
"""

import ast
import re
from collections.abc import Iterator
from itertools import cycle, groupby, pairwise, product, takewhile
from typing import Any

from fusedlogit._data.design import WantedTerm, variables_of
from fusedlogit._data.messages import shown
from fusedlogit._data.survival import ROLES
from fusedlogit._data.syntax import Token, joined, scan, split
from fusedlogit._data.tables import Table
from fusedlogit._data.variables import Expression, Variable
from fusedlogit._errors import InputError

# An operator or a number is its text. A column or an expression is an index into a list of atoms.
Symbols = list[str | int]

_OPERATORS = {"+", "-", "*", "/", ":", "^", "**", "(", ")", "%in%", "."}
_AFTER_NESTING = {"+", "-", "*", "/", ")"}
_MOST_PRODUCTS = 200_000
_BACKTICKS = "Put a name with spaces or signs in backticks, and arithmetic in I(...)."
_ARGUMENTS = {
    "offset": "Pass offset= instead, as values or a column name.",
    "strata": "Write it on the left instead: Surv(time, event, strata=column).",
}


def split_formula(formula: str, table: Table) -> tuple[dict[str, object], str, list[Token], object]:
    """The response's variables by role, its name, the right side, and any cause."""
    sides = split(scan(formula if "~" in formula else f"{formula} ~ ."), "~")
    if len(sides) != 2 or not all(sides):
        raise InputError(
            f"The formula {shown(formula)} must have one ~, with the response on its left and "
            'terms on its right, as in "y ~ .".'
        )
    (left, right), name = sides, joined(sides[0])
    if name in table or not re.fullmatch(r"Surv\s*\(.*\)", name, re.DOTALL):
        variable = _variable(left, table)
        return {"y": variable}, variable.text, right, None
    parts, cause = {}, None
    for role, argument in zip(cycle(ROLES), split(left[2:-1], ",", depth=1)):
        if argument and argument[0].kind == "keyword":
            role, argument = argument[0].value, argument[2:]
        if role == "cause" and cause is None:
            cause = _literal(joined(argument))
            continue
        if role not in ROLES or role in parts:
            parts = {}
            break
        parts[role] = None if joined(argument) == "None" else _variable(argument, table)
    if parts.get("time") is None or parts.get("event") is None:
        form = "Surv(time, event, start=None, strata=None, cause=None)"
        raise InputError(f"Write {shown(name)} as {form}.")
    return {role: part for role, part in parts.items() if part is not None}, name, right, cause


def _literal(text: str) -> object:
    """A number, or a label with or without its quotation marks."""
    try:
        return ast.literal_eval(text)
    except (SyntaxError, ValueError):
        return text


def expand_terms(side: list[Token], table: Table, rest: list[str]) -> tuple[list[WantedTerm], bool]:
    """The terms of a right side in which `.` means `rest`, and whether it keeps the intercept."""
    text, (symbols, atoms) = joined(side), _symbols(side, table)
    for position in (i for i, symbol in enumerate(symbols) if symbol == "%in%"):
        outer = takewhile(lambda symbol: symbol not in _AFTER_NESTING, symbols[position + 1 :])
        if not {"(", "."}.isdisjoint(outer):
            raise InputError(
                f"The formula {shown(text)} has several terms on the right of %in%. Write the "
                "interaction out, as in b:a:c."
            )
        # In R, `b %in% a` is the interaction `b:a` alone. formulaic would add the term `a`.
        symbols[position] = ":"
    table.positions([atom for atom in atoms if isinstance(atom, str)], "the formula")
    return _plain_sum(symbols, atoms, rest) or _with_interactions(text, symbols, atoms, rest)


def _symbols(side: list[Token], table: Table) -> tuple[Symbols, list[WantedTerm]]:
    """The right side as symbols, and the distinct columns and expressions that they refer to."""
    symbols: Symbols = []
    found: dict[str, tuple[int, WantedTerm]] = {}
    tokens = iter(side)
    for token in tokens:
        key = atom = token.value
        if token.sign and (key in _OPERATORS or key.isdecimal()):
            symbols.append(key)
            continue
        if token.kind == "function" or token.sign == "{":
            call = _whole_call(token, tokens, side)
            variable = _variable(call, table)
            key = atom = variable.text
            if isinstance(variable, Expression):  # `log( a )` is the same term as `log(a)`
                key, atom = "".join(part.written.lstrip() for part in call), (variable,)
        elif token.kind in ("sign", "string"):
            text = shown(joined(side))
            raise InputError(f"The formula cannot have {key!r} in {text}. {_BACKTICKS}")
        symbols.append(found.setdefault(key, (len(found), atom))[0])
    return symbols, [atom for _, atom in found.values()]


def _whole_call(first: Token, following: Iterator[Token], side: list[Token]) -> list[Token]:
    """Take the tokens up to the closing bracket. `{a + b}` stands for the call `I(a + b)`."""
    call = [first]
    for token in following:
        call.append(token)
        if token.depth == first.depth and token.sign in (")", "]", "}"):
            text = joined(call)
            if cure := _ARGUMENTS.get(first.value):
                raise InputError(f"The formula has {shown(text)}, which is not a feature. {cure}")
            return scan(f"I({text[1:-1]})") if first.sign else call
    raise InputError(f"The formula has an unclosed bracket in {shown(joined(side))}. Close it.")


def _plain_sum(
    symbols: Symbols, atoms: list[WantedTerm], rest: list[str]
) -> tuple[list[WantedTerm], bool] | None:
    """The result for a formula with nothing but + and -, or else None."""
    if symbols[0] not in ("+", "-"):
        symbols = ["+", *symbols]
    if len(symbols) % 2 or not set(symbols[::2]) <= {"+", "-"}:
        return None
    terms: dict[WantedTerm, None] = {}
    intercept = True
    for sign, operand in zip(symbols[::2], symbols[1::2], strict=True):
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
    text: str, symbols: Symbols, atoms: list[WantedTerm], rest: list[str]
) -> tuple[list[WantedTerm], bool]:
    """The result for any formula. Each run of the columns in `rest` is one name to formulaic."""
    named = {atom: i for i, atom in enumerate(atoms) if isinstance(atom, str)}

    def solve(runs: list[list[str]]) -> tuple[list[list[list[WantedTerm]]], bool]:
        meanings: list[Any] = [[atom] for atom in atoms] + runs
        dot = [named.get(run[0], len(atoms) + i) for i, run in enumerate(runs)]
        terms, intercept = _algebra(text, symbols, dot)
        return [[meanings[i] for i in term] for term in terms], intercept

    # The first column of each run gets a placeholder of its own. If two placeholders then meet in
    # a term, `.` is multiplied by itself, and every column needs its own.
    runs: list[list[str]] = []
    for is_named, group in groupby(rest if "." in symbols else [], named.__contains__):
        names = list(group)
        runs += [[name] for name in names] if is_named else [names[:1], names[1:]]
    terms, intercept = solve([run for run in runs if run])
    unnamed = set(rest).difference(named)
    if any(sum(run[0] in unnamed for run in term) > 1 for term in terms):
        terms, intercept = solve([[name] for name in rest])

    requests: list[WantedTerm] = []
    for term in sorted(terms, key=len):
        variables = ([variables_of(atom)[0] for atom in run] for run in term)
        requests += term[0] if len(term) == 1 else product(*variables)
    return requests, intercept


def _algebra(text: str, symbols: Symbols, dot: list[int]) -> tuple[list[list[int]], bool]:
    """Each term as indices, where `.` is the sum of `dot`, and whether there is an intercept."""
    from formulaic.errors import FormulaicError
    from formulaic.parser import DefaultFormulaParser

    size = len({symbol for symbol in symbols if isinstance(symbol, int)}.union(dot))
    power = symbols.count(".")
    for operator, operand in pairwise(symbols):
        if operator in ("^", "**") and isinstance(operand, str) and operand.isdecimal():
            power = max(power, int(operand[:3]))
    if size**power > _MOST_PRODUCTS and power > 1:
        raise InputError(
            f"The formula {shown(text)} multiplies {size:,} columns with each other, which gives "
            "too many terms. Name the interactions that you want."
        )
    everything = f"({' + '.join(f'v{i}' for i in dot)})" if dot else "(v0 - v0)"
    words = [f"v{t}" if isinstance(t, int) else everything if t == "." else t for t in symbols]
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


def _variable(tokens: list[Token], table: Table) -> Variable:
    if (text := joined(tokens)) in table:
        return Variable.named(text)
    if len(tokens) == 1 and (tokens[0].is_name or text.isdecimal()):
        return Variable.named(tokens[0].value)
    return Expression.written(text, table)
