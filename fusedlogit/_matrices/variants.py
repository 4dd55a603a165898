"""The names of a .bim file's variants, and finding a model's variants in another such file."""

import re
from collections import defaultdict
from collections.abc import Mapping
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
from jaxtyping import Shaped

from .._errors import InputError

if TYPE_CHECKING:
    import pandas as pd

# PLINK writes 0 for an allele that no sample has.
UNKNOWN_ALLELE = "0"
_LOCUS = re.compile(r"(?P<chromosome>[^:]+):(?P<position>\d+):(?P<other>.+?)(#\d+)?")


class Match(NamedTuple):
    row: int
    is_swapped: bool  # the file counts the allele that the model does not


def variant_names(bim: "pd.DataFrame") -> Shaped[np.ndarray, " p"]:
    """`ID_ALLELE`, as from PLINK's `--recode A`. The locus stands in for a vague ID."""
    chromosome, ids, position, counted, other = (
        bim[name].to_numpy(object) for name in ("chromosome", "id", "position", "counted", "other")
    )
    ids = ids.copy()
    for j in np.flatnonzero((ids == ".") | _is_repeated(ids)):
        ids[j] = f"{chromosome[j]}:{position[j]}:{other[j]}"
    for j in np.flatnonzero(_is_repeated(ids + "_" + counted)):
        ids[j] += f"#{j + 1}"
    return ids + "_" + counted


def _is_repeated(names: np.ndarray) -> np.ndarray:
    import pandas as pd

    return pd.Index(names, object).duplicated(keep=False)


def match_variants(bim: "pd.DataFrame", wanted: Mapping[str, str], file: str) -> dict[str, Match]:
    """Where the file has each variant. `wanted` maps their names to their other alleles.

    A name whose site the file lacks is left out. A site with other alleles is refused.
    """
    stems = {name: name.rpartition("_")[0] for name in wanted}
    loci = {name: found for name, stem in stems.items() if (found := _LOCUS.fullmatch(stem))}
    positions = [int(locus["position"]) for locus in loci.values()]
    rows = np.flatnonzero(bim["id"].isin([*stems.values()]) | bim["position"].isin(positions))
    by_id, by_locus, alleles, names = defaultdict(list), defaultdict(list), {}, {}
    near = bim.iloc[rows][["id", "chromosome", "position", "counted", "other"]].itertuples()
    for row, (name, stem, chromosome, position, *pair) in zip(rows.tolist(), near, strict=True):
        by_id[stem].append(row)
        by_locus[chromosome, position].append(row)
        alleles[row], names[row] = tuple(pair), name

    matches, faults = {}, []
    for name, other in wanted.items():
        site, counted = by_id.get(stems[name], []), name.rpartition("_")[2]
        if not site and (locus := loci.get(name)):
            site = by_locus.get((locus["chromosome"], int(locus["position"])), [])
            other = locus["other"]
        # A site with three alleles is split over several lines, of which one should agree.
        ranked = {
            Match(row, is_swapped): (score, names[row] == name, not is_swapped)
            for row in site
            for is_swapped, pair in ((False, alleles[row]), (True, alleles[row][::-1]))
            if (score := _agreement((counted, other), pair))
        }
        best = [match for match, rank in ranked.items() if rank == max(ranked.values())]
        if len(best) == 1:
            matches[name] = best[0]
        elif site:
            found = " and ".join("/".join(alleles[row]) for row in site)
            faults.append(f"{name!r} ({counted}/{other} in training, {found} here)")
    if faults:
        raise InputError(
            f"{file} has other alleles, or several lines that fit, for {len(faults):,} of the "
            f"model's variants: {', '.join(faults[:3])}. Give a file with one line for each, on "
            "the strand used in training; plink --flip changes the strand."
        )
    return matches


def _agreement(wanted: tuple[str, str], found: tuple[str, ...]) -> int:
    """How many alleles are known and equal, or zero if one that is known differs."""
    unknown = (UNKNOWN_ALLELE, ".")
    pairs = [(a, b) for a, b in zip(wanted, found, strict=True) if not {a, b} & set(unknown)]
    return len(pairs) if all(a.upper() == b.upper() for a, b in pairs) else 0
