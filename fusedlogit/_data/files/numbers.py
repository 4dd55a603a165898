"""Numbers as they are written: decimal points or commas, and separators of thousands."""

import re

import numpy as np

from fusedlogit._errors import InputError

_SPACERS = " \u00a0\u202f\u2009'\u2019"
_SIGN, _EXPONENT = r"[-+\u2212]?", r"(?:[eE][-+\u2212]?\d+)?"
_OTHER = {".": ",", ",": "."}
_AMBIGUOUS = re.compile(rf"{_SIGN}[1-9]\d{{0,2}}[.,]\d{{3}}")
_ENOUGH_VOTES = 200
_WIDEST = 32  # characters of a plain number


def _grammar(decimal: str) -> str:
    whole = rf"(?:\d+|[1-9]\d{{0,2}}(?:[{_OTHER[decimal]}{_SPACERS}]\d{{3}})+)"
    return rf"{_SIGN}(?:{whole}(?:[{decimal}]\d*)?|[{decimal}]\d+){_EXPONENT}"


NUMBER = {mark: re.compile(_grammar(mark)) for mark in _OTHER}
_TO_PLAIN = {
    mark: str.maketrans({"\u2212": "-", mark: "."} | dict.fromkeys(_SPACERS + other))
    for mark, other in _OTHER.items()
}


def find_decimal(text: np.ndarray, delimiter: str | None, file: str) -> str:
    """The file's decimal mark, by a vote of the cells that can be read in only one way."""
    votes, doubtful = dict.fromkeys(_OTHER, 0), {}
    step = max(1, 20_000 // max(1, text.shape[1]))
    for start in range(0, len(text), step):
        block = text[start : start + step]
        marked = (np.strings.find(block, ".") >= 0) | (np.strings.find(block, ",") >= 0)
        for cell in block[marked].tolist():
            if _AMBIGUOUS.fullmatch(cell):
                doubtful.setdefault(cell[-4], cell)
                continue
            for mark in votes:
                votes[mark] += NUMBER[mark].fullmatch(cell) is not None
        if max(votes.values()) >= _ENOUGH_VOTES:
            break
    if any(votes.values()):
        return max(votes, key=votes.__getitem__)
    # Semicolons suggest a language in which 1.234 is more than a thousand.
    if example := doubtful.get(",") or (delimiter == ";" and doubtful.get(".")):
        raise _ambiguous(example, file)
    return "."


def _ambiguous(cell: str, file: str) -> InputError:
    return InputError(
        f"{file}: {cell!r} may be {cell.replace(',', '.')} or {re.sub('[.,]', '', cell)}. "
        "Name the decimal mark with --decimal point or --decimal comma."
    )


def parse_plain(text: np.ndarray, decimal: str) -> np.ndarray | None:
    """All cells as floats, or None unless every one is a plain finite number. The fast path."""
    import pyarrow as pa  # its parser is ten times as fast as NumPy's, and refuses "1_2"

    try:
        ascii_text = text.astype(f"S{_WIDEST}", order="C").ravel()
        codes = ascii_text.view(np.uint8)
        # A full cell may have been cut short, and beside decimal commas "1.234" is over a thousand.
        if codes[_WIDEST - 1 :: _WIDEST].any() or (decimal == "," and (codes == ord(".")).any()):
            return None
        if decimal == ",":
            codes[codes == ord(",")] = ord(".")
        values = np.array(pa.array(ascii_text).cast(pa.float64())).reshape(text.shape)
    except ValueError:
        return None
    return values if np.isfinite(values).all() else None


def parse_cell(cell: str, decimal: str) -> float:
    """One cell as a float; NaN if it is not a number."""
    if NUMBER[decimal].fullmatch(cell):
        return float(cell.translate(_TO_PLAIN[decimal]))
    return np.nan
