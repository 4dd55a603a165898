"""An account of what was read, so that a misreading shows before the fit starts."""

import numpy as np

from fusedlogit._data import Dataset
from fusedlogit._display.printout import counted, listed, number, shorten
from fusedlogit._views.describing import missing_values


def describe(dataset: Dataset) -> dict[str, str]:
    """Facts about the rows, the features and the response."""
    schema = dataset.schema
    kept = dataset.weights > 0 if schema.n_dropped else slice(None)
    y = dataset.y[kept]
    facts = {"rows": f"{len(dataset.weights):,}"}
    if unused := int((dataset.weights == 0).sum()) - schema.n_dropped:
        facts["rows"] += f", {unused:,} of them with weight zero"
    names = schema.feature_names
    facts["features"] = f"{len(names):,} ({listed(names, 3)})" if names else "none"
    facts |= missing_values(schema)
    factors = {p.variable.text: p.levels for p in schema.terms.parts if p.levels is not None}
    if factors:
        shown = [f"{shorten(name, 40)} ({listed(levels, 5)})" for name, levels in factors.items()]
        more = f"; and {len(shown) - 12:,} more" if len(shown) > 12 else ""
        facts["factors"] = "; ".join(shown[:12]) + more
    facts["response"] = str(schema.coding.name)
    if schema.classes is not None:
        counts = np.bincount(dataset.outcomes[kept], minlength=len(schema.classes))
        sizes = (f"{shorten(label, 45)} ({counts[k]:,})" for k, label in enumerate(schema.classes))
        facts["classes"] = listed(sizes, 30)
        if len(schema.classes) == 2:
            facts["positive class"] = shorten(schema.classes[-1], 60)
    elif isinstance(y, np.ndarray):
        facts["response"] += f", from {number(y.min())} to {number(y.max())}"
    else:
        facts["response"] += f", with {counted(int(y.event.sum()), 'event')}"
    return facts
