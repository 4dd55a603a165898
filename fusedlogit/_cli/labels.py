"""Class labels as they are typed on the command line."""

from collections.abc import Iterable

from fusedlogit._data.files import tidy


def match_label(text: str, labels: Iterable[object]) -> object:
    """The label that was typed as `text`: "1" may be a number, and "true" a boolean."""
    for label in labels:
        if isinstance(label, str):
            same = tidy(label) == tidy(text)
        else:
            same = text.lower().removesuffix(".0") == str(label).lower().removesuffix(".0")
        if same:
            return label
    return text
