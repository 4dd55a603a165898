"""One shape for all small tables, so that a new one finds its programs already compiled.

Compiling takes about two seconds, and a small job a tenth of that. So such a job is padded to a
shape that most others share, and solved in the one way that suits them all. The padding costs a
little at every call. Once a process has lost as much by it on one size of table as compiling would
take, that size gets programs of its own. Nothing here depends on the clock, or on what is stored.
"""

import os
from collections import Counter
from dataclasses import replace

from .strategy import Strategy

_ROWS, _SLOTS = (640, 320, 160), (12_288, 32_768)
# Costs are in entries of `X` that a fit has in use, of which a second solves about 6e8. These are
# what one job may lose by padding, and what a compilation costs.
_MOST_LOST, _COMPILING = 2.7e8, 1e9
# What the empty slots cost each fit, and each job.
_OF_A_FIT, _OF_A_JOB = 2e4, 3e6

_lost: Counter[tuple[type, int, tuple[int, int]]] = Counter()


def common_shape(strategy: Strategy) -> tuple[int, int] | None:
    """The rows and slots to pad this job to, or None if it should keep nearly its own."""
    slots = next((size for size in _SLOTS if strategy.p + 2 <= size), None)
    if slots is None or os.environ.get("FUSEDLOGIT_PADDING") == "off" or not _may_share(strategy):
        return None
    costs = ((rows, _cost(strategy, rows)) for rows in _ROWS if rows >= strategy.n)
    rows, cost = next(((rows, cost) for rows, cost in costs if cost <= _MOST_LOST), (0, 0))
    size = type(strategy.loss), strategy.classes, strategy.shape
    if not rows or _lost[size] >= _COMPILING:
        return None
    _lost[size] += int(cost)
    return rows, slots


def _may_share(strategy: Strategy) -> bool:
    """Only coordinate descent on working sets leaves empty slots unread. A user's code is never
    stored, and on tall data the Cox loss needs a Gram matrix."""
    common = replace(strategy, is_common=True)
    is_stored = strategy.place == "memory" and strategy.loss._has_formulas
    needs_gram = strategy.is_tall and not strategy.loss._by_rows
    return is_stored and common.is_listed and strategy.terms.selects and not needs_gram


def _cost(strategy: Strategy, rows: int) -> float:
    entries = (rows - strategy.n) * min(strategy.n, strategy.p) * strategy.relative_effort
    fits = strategy.responses * strategy.n_folds * strategy.points
    return _OF_A_JOB + fits * strategy.classes * (entries + _OF_A_FIT)
