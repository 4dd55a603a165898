"""What results with intervals and p-values share."""

from numbers import Real

from fusedlogit._errors import InputError


def check_level(level: object) -> None:
    if not (isinstance(level, Real) and 0 < float(level) < 1):
        raise InputError(f"level={level!r} must lie between 0 and 1, such as 0.95.")


def rounded_p(p_value: float) -> float:
    """Rounded to the two digits that a p-value deserves, unless that would carry it over 0.05."""
    rounded = float(f"{p_value:.2g}")
    return p_value if rounded == 0.05 else rounded
