"""The rule by which the manual's printed results are checked."""

import pytest

from docs.run_examples import agree


@pytest.mark.parametrize(
    ("shown", "printed", "expected"),
    [
        ("auc  0.991 (9 features)", "auc 0.992 (9 features)\n", True),
        ("optimality 1.4e-10", "optimality 3e-12", True),
        ("error 0.05", "error 0.08", False),
        ("9 features", "10 features", False),
        ("array([2., 6.])", "array([3., 6.])", False),
        ("['M', 'B']", "['M', 'M']", False),
        ("0.5", "", False),
    ],
)
def test_only_rounding_may_differ(shown, printed, expected):
    assert agree(shown, printed) is expected
