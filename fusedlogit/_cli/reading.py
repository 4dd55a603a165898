"""Reading the files that the flags name, and matching what was typed with what they hold."""

from argparse import Namespace
from collections import defaultdict
from collections.abc import Collection, Iterable
from functools import partial

from fusedlogit._data.files import tidy
from fusedlogit._data.files.sources import Sources, read_sources
from fusedlogit._data.syntax import is_formula, renamed

# Values of flags that are not the names of columns.
_WORDS = {"weights": ("balanced",), "folds": ("loo", "approx_loo")}


def read_files(
    arguments: Namespace, keep: Collection[str], phenotypes: Collection[str] = ()
) -> Sources:
    """Read DATA and --samples. The columns in `keep` are never taken for row names."""
    sources = read_sources(
        arguments.data,
        arguments.samples,
        worksheet=arguments.sheet,
        decimal=arguments.decimal,
        header=arguments.header,
        features_in_rows=arguments.features_in_rows or None,
        id_column=arguments.id,
        drop=arguments.drop,
        keep=keep,
        phenotypes=phenotypes,
        allow_absent="drop" in (arguments.missing, arguments.missing_response),
        duplicates=arguments.duplicates,
        columns_of=arguments.columns_of,
    )
    if arguments.min_maf is None and arguments.min_call_rate is None:
        return sources
    return sources.with_variants(arguments.min_maf or 0.0, arguments.min_call_rate or 0.0)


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


def columns_named(flags: Namespace, *keys: str) -> dict[str, str]:
    """The column that each of these flags names, if it names one."""
    given = {key: getattr(flags, key) for key in keys}
    return {k: v for k, v in given.items() if isinstance(v, str) and v not in _WORDS.get(k, ())}


def match_case(namespaces: Iterable[Namespace], sources: Sources) -> list[str]:
    """Respell, in place, each name that differs only in case from one column. Gives the notes."""
    spellings, notes = defaultdict(list), []
    for sheet in sources.sheets:
        for name in sheet.names:
            spellings[name.casefold()].append(name)

    def column(typed: str, dropped: list[str]) -> str:
        found = spellings.get(typed.casefold(), [])
        # A gene that was dropped must not bring in a clinical column that is spelled otherwise.
        if len(found) != 1 or found == [typed] or typed in dropped:
            return typed
        notes.append(f"{typed!r} is taken to mean the column {found[0]!r}.")
        return found[0]

    for flags in namespaces:
        respell, response = partial(column, dropped=flags.drop), tidy(flags.response)
        is_column = sources.has(response) or not is_formula(response)
        flags.response = respell(response) if is_column else renamed(flags.response, respell)
        for key, typed in columns_named(flags, "weights", "offset", "folds", "subjects").items():
            setattr(flags, key, respell(typed))
        flags.factors = list(map(respell, flags.factors))
        flags.unpenalized = list(map(respell, flags.unpenalized))
    return notes
