"""The columns that a formula mentions, found before any file is read."""

import re
from collections.abc import Callable

_NAME = r"`[^`]+`|[^\W\d][\w.]*"
_TOKEN = re.compile(rf"""{_NAME}|"[^"]*"|'[^']*'|\d[\w.]*|\.\d+|\.""")
_REMOVED = re.compile(rf"-\s*({_NAME})\s*(?=[-+]|$)")
_CALL_OR_KEYWORD = re.compile(r"\s*(\(|=(?!=))")


def is_formula(response: str) -> bool:
    return "~" in response or response.startswith("Surv(")


def scan_formula(formula: str) -> tuple[list[str], list[str], bool]:
    """The words that may be columns in use, those only taken away, and whether it has a dot."""
    left, tilde, right = formula.partition("~")
    removed = []

    def take_away(match: re.Match[str]) -> str:
        before = re.sub("`[^`]*`", "", right[: match.start()])
        if "`" in before or before.count("(") != before.count(")"):
            return match[0]
        removed.append(match[1].strip("`"))
        return ""

    right = _REMOVED.sub(take_away, right)
    words = [token.strip("`\"'") for token in _TOKEN.findall(f"{left} {right}")]
    return words, [name for name in removed if name not in words], "." in words or not tilde


def with_columns_renamed(formula: str, rename: Callable[[str], str]) -> str:
    """Functions, keywords, constants and text in quotation marks are left as they are."""

    def renamed(token: re.Match[str]) -> str:
        is_name = re.fullmatch(_NAME, token[0]) and token[0] not in ("True", "False", "None")
        if not is_name or _CALL_OR_KEYWORD.match(formula, token.end()):
            return token[0]
        name = token[0].strip("`")
        return token[0].replace(name, rename(name))

    return _TOKEN.sub(renamed, formula)
