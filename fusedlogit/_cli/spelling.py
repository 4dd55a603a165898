"""Columns that were typed in another case than the file has them."""

from argparse import Namespace
from collections import defaultdict
from collections.abc import Iterable

from fusedlogit._cli.formulas import is_formula, with_columns_renamed
from fusedlogit._data.files import tidy
from fusedlogit._data.files.sources import Sources

# The flags that name one column, each with the words that mean something else.
_COLUMN_FLAGS = {
    "weights": ("balanced",),
    "offset": (),
    "folds": ("loo", "approx_loo"),
    "subjects": (),
}


def match_case(namespaces: Iterable[Namespace], sources: Sources) -> list[str]:
    """Respell, in place, each name that fits exactly one column. Gives a note for each."""
    spellings, notes = defaultdict(list), {}
    for sheet in (sources.data, *sources.samples):
        for name in sheet.names:
            spellings[name.casefold()].append(name)

    def column(typed: str) -> str:
        found = spellings.get(typed.casefold(), [])
        if len(found) != 1 or found == [typed]:
            return typed
        notes[typed] = f"{typed!r} is taken to mean the column {found[0]!r}."
        return found[0]

    for flags in namespaces:
        # A gene that was dropped must not bring in a clinical column that is spelled otherwise.
        def kept(typed: str, dropped: list[str] = flags.drop) -> str:
            return typed if typed in dropped else column(typed)

        response = tidy(flags.response)
        if is_formula(response) and not sources.has(response):
            flags.response = with_columns_renamed(flags.response, kept)
        else:
            flags.response = kept(response)
        for flag, words in _COLUMN_FLAGS.items():
            if isinstance(typed := getattr(flags, flag, None), str) and typed not in words:
                setattr(flags, flag, kept(typed))
        flags.factors = list(map(kept, flags.factors))
        flags.unpenalized = list(map(kept, flags.unpenalized))
    return list(notes.values())
