"""Features that a file names twice, as a gene is when several probes measure it."""

from collections import defaultdict
from dataclasses import replace

import numpy as np

from fusedlogit._data.files.columns import to_frame
from fusedlogit._data.files.matrices import MatrixSheet
from fusedlogit._data.files.sheet import Sheet
from fusedlogit._data.messages import listing
from fusedlogit._errors import InputError

RULES = ("number", "mean", "most_variable")


def collapsed(sheet: Sheet, names: list[str], rule: str) -> Sheet:
    """One column for each of `names`, which `sheet` has with its repeats numbered.

    A mean is over the values that are there. Neither rule looks at the response.
    """
    places = defaultdict[str, list[int]](list)
    for j, name in enumerate(names):
        places[name].append(j)
    if not (repeated := {name: own for name, own in places.items() if len(own) > 1}):
        return sheet
    if isinstance(sheet, MatrixSheet):
        raise InputError(
            f"{sheet.file} repeats {listing(repeated)}, but its matrix stays as it is stored. "
            "Use --duplicates number."
        )
    numbered = [sheet.names[j] for own in repeated.values() for j in own]
    table = to_frame(sheet, numbered, optional=numbered)
    if text := [name for name, dtype in table.dtypes.items() if dtype.kind not in "fb"]:
        raise InputError(
            f"{sheet.file} has several columns named like {text[0]!r}, which hold no numbers and "
            "so cannot be collapsed. Rename them, or leave them out with --drop."
        )
    cells, lines = sheet.cells.places.copy(), sheet.lines.copy()
    means, stored = list[np.ndarray](), len(sheet.cells.stored)
    for first, *rest in repeated.values():
        block = table[[sheet.names[j] for j in (first, *rest)]].astype(float)
        if rule == "most_variable":
            best = (first, *rest)[int(np.argmax(np.nan_to_num(block.var(ddof=0), nan=-1)))]
            cells[:, first] = cells[:, best]
            lines[first * sheet.transposed] = lines[best * sheet.transposed]
            continue
        # Negative places count from the end of the stored numbers, so new ones go in front.
        means.insert(0, mean := np.asarray(block.mean(axis=1)))
        stored += len(mean)
        cells[:, first] = np.where(np.isnan(mean), 0, np.arange(len(mean)) - stored)
    grid = replace(sheet.cells, places=cells, stored=np.concatenate([*means, sheet.cells.stored]))
    later = [sheet.names[j] for own in repeated.values() for j in own[1:]]
    how = "their mean" if rule == "mean" else "the most variable of them"
    sheet = replace(sheet, cells=grid, lines=lines).without(later)
    return sheet.noting(f"repeats of {listing(repeated, 3)} are replaced by {how}.")
