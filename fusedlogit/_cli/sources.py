"""The files that a command reads its rows from."""

from argparse import Namespace
from collections.abc import Collection

from fusedlogit._data.files import sources


def read_sources(
    arguments: Namespace, keep: Collection[str], phenotypes: Collection[str] = ()
) -> sources.Sources:
    """Read DATA and --samples. The columns in `keep` are never taken for row names."""
    return sources.read_sources(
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
        allow_absent=getattr(arguments, "missing", None) == "drop",
    )
