"""The values that flags take. Each function reads one kind for argparse."""

import csv
import math
import os
import re
import shlex
from argparse import ArgumentTypeError

from fusedlogit._errors import InputError

AUTO = "auto"
FULL_REFIT = "fully"


def number(text: str) -> float:
    try:
        value = float(text)
    except ValueError:
        value = math.nan
    if math.isnan(value):
        raise ArgumentTypeError(f"{text!r} is not a number; write it like 0.01 or 1e-3")
    return value


def numbers(text: str) -> list[float]:
    if re.search(r"\d,0\d", text):
        raise ArgumentTypeError(f"commas separate values, so write {text!r} with a decimal point")
    values = [number(item) for item in text.split(",")]
    if not all(0 <= value < math.inf for value in values):
        raise ArgumentTypeError(f"{text!r} must be finite and not negative")
    return values


def time(text: str) -> float:
    if not 0 < number(text) < math.inf:
        raise ArgumentTypeError(f"{text!r} must be a time above 0")
    return number(text)


def probability(text: str) -> float:
    if not 0 <= number(text) <= 1:
        raise ArgumentTypeError(f"{text!r} must be between 0 and 1")
    return number(text)


def relaxation(text: str) -> bool | float:
    if text != FULL_REFIT and not 0 < number(text) < 1:
        raise ArgumentTypeError(
            f"{text!r} must be above 0 and below 1; give no number to refit fully"
        )
    return text == FULL_REFIT or number(text)


def model(text: str) -> tuple[str, list[str]]:
    """A model's name, and its flags as a shell would split them."""
    name, equals, flags = text.partition("=")
    if not (equals and name.strip()):
        raise ArgumentTypeError(f'{text!r} needs a name and flags, such as lasso="--l1 auto"')
    words = shlex.shlex(flags, posix=True)
    words.whitespace_split, words.commenters, words.escape = True, "", ""  # Windows paths stay
    try:
        return name.strip(), list(words)
    except ValueError:
        raise ArgumentTypeError(f"the flags of {name!r} lack a closing quotation mark") from None


def strength(text: str) -> str | list[float]:
    return AUTO if text.lower() == AUTO else numbers(text)


def share(text: str) -> str | list[float]:
    return text if text == "estimate" else numbers(text)


def bounds(text: str) -> tuple[float, float]:
    lower, comma, upper = text.partition(",")
    if not comma:
        raise ArgumentTypeError("give a lower and an upper bound, such as 0,inf or -1,1")
    return number(lower or "-inf"), number(upper or "inf")


def whole(text: str) -> int:
    if not text.isdecimal():
        raise ArgumentTypeError(f"{text!r} is not a whole number, zero or more")
    return int(text)


def folds(text: str) -> int | str:
    return int(text) if re.fullmatch(r"-?\d+", text) else text


def names(text: str) -> list[str]:
    """Names separated by commas. One that holds a comma goes in double quotes, as in CSV."""
    row = next(csv.reader([" ".join(text.split())], skipinitialspace=True), [])
    return [name.strip() for name in row if name.strip()]


def files(words: list[str], what: str) -> str | dict[str, str]:
    """One file, or the files of blocks by their names. A file's name may hold an equals sign."""
    blocks = [None if os.path.exists(word) else re.fullmatch(r"(\w+)=(.+)", word) for word in words]
    if blocks == [None]:
        return words[0]
    named = {block[1]: os.path.expanduser(block[2]) for block in blocks if block}
    if len(named) < len(words):
        raise InputError(
            f"{what} has several files, so each needs a name of its own, as in mrna={words[0]}. "
            "A table of the samples' responses goes after --samples."
        )
    return named


def paths(*given: str | dict[str, str] | None) -> list[str]:
    """All the files that some flags name."""
    return [
        path
        for each in filter(None, given)
        for path in ([each] if isinstance(each, str) else each.values())
    ]


def top_features(text: str) -> tuple[int, str]:
    if not (found := re.fullmatch(r"(variance|score):([1-9]\d*)", text)):
        raise ArgumentTypeError(f"{text!r} must be like variance:2000 or score:100")
    return int(found[2]), found[1]


def decimal(text: str) -> str:
    marks = {"point": ".", ".": ".", "comma": ",", ",": ","}
    if text not in marks:
        raise ArgumentTypeError("say point or comma")
    return marks[text]
