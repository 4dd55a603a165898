"""What results with intervals share."""

from numbers import Real

from fusedlogit._errors import InputError


def check_level(level: object) -> None:
    if not (isinstance(level, Real) and 0 < float(level) < 1):
        raise InputError(f"level={level!r} must lie between 0 and 1, such as 0.95.")
