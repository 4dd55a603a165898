"""Survival responses: checking times, and coding events and strata."""

import numpy as np

from fusedlogit._data.columns import NUMBER_KINDS, Column, label_array
from fusedlogit._data.labels import find_positive, non_negative
from fusedlogit._data.messages import in_row, listing
from fusedlogit._data.times import tie_close_times
from fusedlogit._errors import InputError
from fusedlogit._losses import Surv

ROLES = ("time", "event", "start", "strata")
_CENSORED = ("0", "0.0", "false", "censored")


def is_structured(y: object) -> bool:
    return isinstance(y, np.ndarray) and y.dtype.names is not None


def from_structured(y: np.ndarray) -> Surv:
    """scikit-survival's array has a boolean event and then a time, under any names."""
    fields = y.dtype.names or ()
    if set(fields) >= {"time", "event"} and set(fields) <= set(ROLES):
        return Surv(**{role: y[role] for role in fields})
    events = [name for name in fields if y.dtype[name].kind == "b"]
    if len(fields) != 2 or len(events) != 1:
        raise InputError(
            f"y is a structured array with the fields {listing(fields)}. Give a boolean event "
            "and a time, or pass Surv(time, event)."
        )
    return Surv(y[fields[1 - fields.index(events[0])]], y[events[0]])


def with_codes(y: Surv) -> Surv:
    """A result's own `y`, whose cause has been applied, as a user would write it."""
    if y._competing is None:
        return y
    return Surv(y.time, y.event + 2 * y._competing, y.start, y.strata, cause=1)


def find_events(
    column: Column, positive: object = None, used: np.ndarray | None = None
) -> tuple[np.ndarray, np.ndarray]:
    """The labels of an event column (the event last), and which rows have an event."""
    labels, codes = column.factorize(used)
    if len(labels) > 2:
        raise InputError(
            f"{column.what} must be two-valued, 1 for an event and 0 for a censored row, but has "
            f"{len(labels):,} values: {listing(labels)}. Recode it, and mind the order: "
            "Surv(time, event, start). For competing risks, name the cause to model, as in "
            "Surv(time, event, cause=1)."
        )
    numeric = labels.dtype.kind in NUMBER_KINDS
    if positive is not None:
        event = labels[find_positive(positive, labels, column)]
    elif numeric and np.isin(labels, (0, 1)).all():
        event = 1
    elif numeric and labels.tolist() == [1, 2]:
        event = 2  # R's convention
    else:
        raise InputError(
            f"{column.what} holds {listing(labels)}, so it is not clear which marks an event. "
            "Use 1 for an event and 0 for a censored row or, in a fit, name the event with "
            "positive=."
        )
    is_event = labels == event
    known = np.array([0, 1]) if labels.tolist() == [1] else labels[np.argsort(is_event)]
    return known, is_event[codes]


def find_causes(column: Column, cause: object) -> tuple[np.ndarray, np.ndarray]:
    """Which rows have an event of this cause, and which have one of another."""
    labels, codes = column.factorize()
    known = labels.tolist()
    is_censored = np.array([str(label).casefold() in _CENSORED for label in known])
    if str(cause).casefold() in _CENSORED:
        raise InputError(f"cause={cause!r} marks a censored row. Name a cause, such as 1.")
    if labels.dtype.kind not in NUMBER_KINDS and not is_censored.any():
        raise InputError(
            f"{column.what} holds {listing(known)}, so it is not clear which marks a censored row. "
            "Write 0 or 'censored' for that."
        )
    is_cause = np.array([label == cause or str(label) == str(cause) for label in known])
    return is_cause[codes], (~is_cause & ~is_censored)[codes]


def learn_survival(
    columns: dict[str, Column], positive: object, cause: object, used: np.ndarray | None
) -> tuple[np.ndarray, np.ndarray | None, Surv]:
    """The labels of the event column (the event last), those of the strata, and the response."""
    if cause is None:
        (known, is_event), others = find_events(columns["event"], positive, used), None
    else:
        known, (is_event, others) = label_array([cause]), find_causes(columns["event"], cause)
        if positive is not None:
            raise InputError("Surv's cause names the event, so leave out positive=.")
        if not (is_event if used is None else is_event[used]).any():
            found = listing(columns["event"].factorize(used)[0])
            raise InputError(f"{columns['event'].what} has no event of cause={cause!r}: {found}.")
    if not (is_event if used is None else is_event[used]).any():
        raise InputError(
            f"{columns['event'].what} has no events in the rows of positive weight: all are "
            "censored. A Cox model needs at least one row with event = 1."
        )
    strata, stratum = columns["strata"].factorize(used) if "strata" in columns else (None, None)
    return known, strata, _with_times(columns, is_event, others, stratum)


def last_follow_up(y: Surv, used: np.ndarray | None) -> np.ndarray:
    """The latest time of each stratum."""
    y = y if used is None else y[used]
    strata = np.zeros(len(y), np.intp) if y.strata is None else y.strata
    last = np.zeros(strata.max() + 1)
    np.maximum.at(last, strata, y.time)
    return last


def encode_survival(
    columns: dict[str, Column], events: np.ndarray, strata: np.ndarray | None, competing: str | None
) -> Surv:
    """A new response, coded as the training response was."""
    event = columns["event"]
    if event.values.dtype == bool and events.tolist() == [1, 2]:
        events = np.array([False, True])  # True equals 1, which there means censored
    if competing is None:
        is_event, others = event.codes(events, "value") == len(events) - 1, None
    else:
        is_event, others = find_causes(event, events.tolist()[-1])
        others = others if competing == "fine_gray" else None
    if strata is not None and "strata" not in columns:
        raise InputError("The model has strata, but y has none. Pass Surv(..., strata=...).")
    stratum = None
    if (given := columns.get("strata")) is not None:
        stratum = given.factorize()[1] if strata is None else given.codes(strata, "stratum")
    return _with_times(columns, is_event, others, stratum)


def _with_times(
    columns: dict[str, Column],
    is_event: np.ndarray,
    others: np.ndarray | None,
    stratum: np.ndarray | None,
) -> Surv:
    cure = "Measure times from the start of follow-up."
    time = non_negative(columns["time"], "time", cure)
    start = non_negative(columns["start"], "time", cure) if "start" in columns else None
    if start is not None and (start >= time).any():
        row = np.argmax(start >= time)
        raise InputError(
            f"The start time ({start[row]:g}) is not before the stop time ({time[row]:g}) "
            f"{in_row(row)}. Correct or remove that row, and mind the order: "
            "Surv(time, event, start)."
        )
    time, start = tie_close_times(time, start)
    competing = None if others is None else others.astype(np.float64)
    return Surv(time, is_event.astype(np.float64), start, stratum, _competing=competing)
